"""Points a rig file's relative sources at another folder of shots, for `--source`."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from rigpipe.core.errors import InputError
from rigpipe.core.names import locate
from rigpipe.sources.listing import find_files, is_glob, is_raw_name
from rigpipe.sources.stored.bag import is_bag

log = logging.getLogger(__name__)

_PATH_KEYS = "files", "bag", "stream", "watch"


class SourceFolder:
    """Finds the sources of the rig file at `rig`, whose tables are `document`, in `folder`.

    They are looked for as written, and then without the leading folders that they all share, so
    "monday/front" is found as tuesday/monday/front or as tuesday/front. The attribute `document`
    has the tables with the paths that were found.
    """

    def __init__(self, document: Mapping[str, Any], rig: Path, folder: Path) -> None:
        self._rig, self._given = rig, folder
        self._home, self._folder = rig.absolute().parent.resolve(), folder.resolve()
        self._written: dict[str, Path] = {}  # each relative source, by its text
        self._watched: set[str] = set()
        cameras: Any = document.get("camera")
        if not (isinstance(cameras, list) and all(isinstance(each, dict) for each in cameras)):
            cameras = []  # the rig's loader says what is wrong
        self._unmoved = [c.get("name") for c in cameras if not self._collect(c.get("source"))]
        # A ".." would lead out of the folder, and may well lead back to the rig's own shots.
        parts = [
            [part for part in Path(os.path.normpath(path)).parts if part != ".."]
            for path in self._written.values()
        ]
        self._candidates = [
            {
                name: self._folder.joinpath(*own[skipped:])
                for name, own in zip(self._written, parts, strict=True)
            }
            for skipped in range(self._shared_folders(parts) + 1)
        ]
        self._found = [sum(map(self._exists, each, each.values())) for each in self._candidates]
        # Not all need be there: on a cluster, each host holds only its own cameras' files.
        self._places = self._candidates[self._found.index(max(self._found))]
        moved = [{**c, "source": _map_paths(c.get("source"), self._place_of)} for c in cameras]
        self.document = {**document, "camera": moved} if moved else dict(document)

    def check(self) -> None:
        """Raises InputError if the shots are not there. Warns where other shots may be meant."""
        where = f"--source {self._given}"
        if not (self._written or self._unmoved):
            return  # there is no camera, which the rig's loader reports
        if not self._written:
            raise InputError(
                f"{where}: no camera of {self._rig} has a relative path as its source, so nothing "
                "would be read there. Write the sources as relative paths, or leave out --source."
            )
        if not self._folder.exists():
            raise InputError(f"{where}: there is no such folder. Check the path.")
        if not any(self._found):
            tried = " or ".join(str(_first(each)) for each in self._candidates)
            raise InputError(
                f"{where}: none of the sources of {self._rig} is there, such as {tried}. "
                "Name the folder that holds the shots."
            )
        if len(set(self._places.values())) < len(set(self._written.values())):
            raise InputError(
                f'{where}: two sources of {self._rig} differ only by "..", and would be the same '
                "there. Put the cameras' folders side by side."
            )
        for name in self._unmoved:
            log.warning('%s: camera "%s" keeps its source, which is no relative path.', where, name)
        own = (self._home / path for path in self._written.values())
        if self._folder == self._home and self._first in own:  # as from an empty shell variable
            log.warning("%s is the rig file's own folder, so its usual shots are read.", where)
        for other, found in zip(self._candidates, self._found, strict=True):
            if found == max(self._found) and _first(other) not in (self._folder, self._first):
                log.warning("%s: %s is read, and not %s.", where, self._first, _first(other))

    @property
    def _first(self) -> Path:
        return _first(self._places)

    def _collect(self, source: object) -> bool:
        """Notes a source's relative paths, and says whether it has such paths and no others."""
        names: list[str] = []
        _map_paths(source, names.append)
        for name in names:
            if not (path := locate(name, Path())).is_absolute():
                self._written[name] = path
                if isinstance(source, Mapping) and "watch" in source:
                    self._watched.add(name)
        return bool(names) and all(name in self._written for name in names)

    def _shared_folders(self, parts: Sequence[list[str]]) -> int:
        """Counts the leading parts of the sources that the given folder may stand for."""
        levels = takewhile(lambda level: len(set(level)) == 1, zip(*parts, strict=False))
        shared = [level[0] for level in levels]
        if "**" in shared:
            return shared.index("**")
        if shared and shared in parts:  # a whole source: its last part may name files
            old = self._home / list(self._written.values())[parts.index(shared)]
            is_file = not old.is_dir() and (old.exists() or is_raw_name(old.name) or is_bag(old))
            if is_glob(self._folder / shared[-1]) or is_file != self._folder.is_file():
                shared.pop()
        return len(shared)

    def _exists(self, name: str, path: Path) -> bool:
        if name in self._watched and "*" in path.name:
            path = path.parent  # its files are yet to come
        with suppress(InputError):
            return path.exists() or bool(find_files(path, bool, bool, "files"))
        return False

    def _place_of(self, name: str) -> str:
        return str(self._places.get(name, name))


def _first(places: Mapping[str, Path]) -> Path:
    return next(iter(places.values()))


def _map_paths(source: object, change: Callable[[str], object]) -> object:
    """Returns a `source` value with `change` applied to each path in it."""
    if isinstance(source, Mapping):
        return {k: _map_paths(v, change) if k in _PATH_KEYS else v for k, v in source.items()}
    if isinstance(source, list):
        return [_map_paths(each, change) for each in source]
    return change(source) if isinstance(source, str) and source not in ("", "-") else source
