"""Names a set's stills after its shot, for `--name-by shot`."""

import re
from collections.abc import Iterable

from rigpipe.core.names import folded
from rigpipe.output import layout

_MAX_BYTES = 200  # file systems take 255, and a number and a suffix are added
# What Windows, a memory card or a Hugin project cannot hold in a name.
_UNSAFE = re.compile(r'[/\\:*?"<>|]')
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)")
_SUFFIX = re.compile(r"\.[A-Za-z0-9]{1,5}(?:#(\d+))?$")  # "clip.raw#3" is a frame within a file


class ShotNames:
    """Gives out names that differ from each other and from `taken`, even with case ignored."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(map(folded, taken))

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and folded(name) in self._taken

    def add(self, frame: int, file_name: str) -> str:
        """Returns set `frame`'s name: the file's, with the set's number if that one is taken."""
        stem = _SUFFIX.sub(lambda found: f"_{found[1]}" if found[1] else "", file_name)
        name = stem = _safe(stem) or layout.stem(frame)
        attempt = 0
        while name in self:
            name = f"{stem}_{layout.stem(frame)}" + (f"_{attempt}" if attempt else "")
            attempt += 1
        self._taken.add(folded(name))
        return name


def is_shot_name(name: object) -> bool:
    """Says whether a name from a manifest could be one of ours, and so stays within its folder."""
    return (
        isinstance(name, str)
        and 0 < len(name.encode(errors="replace")) < 250
        and name.isprintable()
        and not (_UNSAFE.search(name) or name.startswith("."))
    )


def _safe(text: str) -> str:
    text = _UNSAFE.sub("_", "".join(c if c.isprintable() else "_" for c in text))
    text = text.encode()[:_MAX_BYTES].decode(errors="ignore").strip(". ")
    return f"_{text}" if _DEVICE.match(text) else text
