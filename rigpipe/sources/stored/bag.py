"""Opens stored frames in MCAP files: rigpipe's recordings and other ROS 2 bags."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.sources.base import Replay
from rigpipe.sources.checks import Levels
from rigpipe.sources.listing import find_files, is_raw_name, names_in
from rigpipe.sources.spec import SourceSpec

# Bags that cannot be read are found too, so that the message can say how to convert them.
_BAG_SUFFIXES = (".mcap", ".mcap.zstd", ".db3", ".db3.zstd", ".bag")


def is_bag(path: Path) -> bool:
    """Whether `path` names a bag, a glob of them, or a folder of bags and no raws."""
    if not os.path.isdir(path):
        return _is_bag_name(path.name)
    names = names_in(path)
    return any(map(_is_bag_name, names)) and not any(map(is_raw_name, names))


def _is_bag_name(name: str) -> bool:
    return name.lower().endswith(_BAG_SUFFIXES)


@dataclass(frozen=True, kw_only=True)
class BagSpec(SourceSpec):
    paths: tuple[Path, ...]
    topic: str | None = None
    levels: Levels = field(default_factory=Levels)

    live = False

    @property
    def by_name(self) -> bool:
        """A recording is matched as its source was."""
        from rigpipe.sources.recording.preamble import recorded_by_name

        try:
            return recorded_by_name(self._files()[0])
        except InputError:
            return False

    def describe(self) -> str:
        files = ", ".join(map(str, self.paths))
        return f"{self.topic} in {files}" if self.topic else files

    def open_replay(self) -> Replay:
        from rigpipe.sources.recording.replay import BagReplay

        with self.naming_errors():
            return BagReplay(self._files(), self.topic, self.levels.black, self.levels.white)

    def probe_size(self) -> tuple[int, int] | None:
        from rigpipe.sources.recording.catalog import first_size

        with self.naming_errors():
            return first_size(self._files(), self.topic)

    def _files(self) -> list[Path]:
        from rigpipe.sources.recording.parts import parts_of

        found = (
            part
            for path in self.paths
            for file in find_files(path, _is_bag_name, _is_bag_name, "MCAP files")
            for part in parts_of(file)
        )
        return list(dict.fromkeys(found))
