"""Finds the stray copies that file managers, browsers and editors leave beside raws."""

import filecmp
import re
from collections.abc import Sequence
from pathlib import Path

from rigpipe.calibration.init.layout import names_a_camera, side_of

_COPY_WORD = re.compile(r"(?i)(?<![a-z])([ck]opi[aeo]|copy|cópia|duplicate|backup)(?![a-z])")
_COUNTER = re.compile(r" ?\([0-9]{1,2}\)$| [0-9]$")
_MARK = re.compile(rf"(?i){_COUNTER.pattern}|[-_ (]+copy( [0-9]+| \([0-9]+\))?\)?$|^copy of ")


def without_copy_mark(stem: str) -> str:
    """Returns a numbered frame's name without the " (1)" or " copy" that it may have got."""
    plain = _MARK.sub("", stem)
    return plain if re.search("[0-9]{3}", plain) else stem


def stray_copies(files: Sequence[Path]) -> dict[Path, Path]:
    """Maps each of one folder's files that is a copy to its original.

    A copy's name is its original's with something added. If most files have such a twin, with other
    bytes, the twins are a second camera's, whose names clashed with the first's.
    """
    by_stem = {file.stem.casefold(): file for file in files}
    twins = {file: found for file in files if (found := _original(file.stem, by_stem))}
    few = 2 * len(twins) <= len(files) - len(twins)
    copies = {}
    for file, (original, added) in twins.items():
        marked = _COUNTER.fullmatch(added) or re.search("[0-9]{3}", original.stem)
        stray = marked and (few or names_a_camera(file.parent.name) or side_of(original.stem))
        if stray or _COPY_WORD.search(added) or _same_bytes(file, original):
            copies[file] = original
    return copies


def is_copied_folder(folder: Path, files: Sequence[Path]) -> bool:
    """Tells whether a folder with these raws is a copy, such as `front (1)`, of one beside it."""
    plain = _MARK.sub("", folder.name)
    if plain in ("", folder.name):
        return False
    return _same_bytes(files[0], folder.parent / plain / files[0].relative_to(folder))


def _original(stem: str, by_stem: dict[str, Path]) -> tuple[Path, str] | None:
    """Finds the file whose whole name starts or ends this one, and returns what was added too."""
    for cut in (match.start() for match in re.finditer(r"[-_ .(]", stem)):
        for kept, added in ((stem[:cut], stem[cut:]), (stem[cut + 1 :], stem[: cut + 1])):
            camera = side_of(added) or re.search(r"(?i)cam|lens", added)
            if (original := by_stem.get(kept.casefold())) and not camera:
                return original, added
    return None


def _same_bytes(one: Path, other: Path) -> bool:
    try:
        return filecmp.cmp(one, other, shallow=False)
    except OSError:
        return False
