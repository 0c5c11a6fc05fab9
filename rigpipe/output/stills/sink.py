"""Writes each set's pictures as stills, and finds which of an earlier run's are whole."""

import logging
import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from rigpipe.core.atomic import unfinished
from rigpipe.output import layout
from rigpipe.output.folder import OutputFolder
from rigpipe.output.options import OutputOptions
from rigpipe.output.sink import FolderSink, Picture, PictureSet, RecordedSet
from rigpipe.output.stills.damage import is_whole
from rigpipe.output.stills.files import load_writer, write_still
from rigpipe.render.encoding.display import for_display
from rigpipe.render.stage import PictureSpec
from rigpipe.sync.sets import Label

log = logging.getLogger(__name__)

# How much of the last run's end is read in full. Linux may keep a file off the disk for 35 s.
_SECONDS_AFTER_BOOT, _SECONDS_OTHERWISE = 120, 5
_LIVE_SETS_CHECKED = 4096  # the last ones: frames wait meanwhile, and such a run has no end
_STRIP_ROWS = 32


class StillSink(FolderSink):
    """Writes each picture under a hidden name, and renames a set's together, in their turn.

    So a killed run leaves hardly a picture that its manifest lacks. The panorama is also written
    as an 8-bit sRGB JPEG, as viewers expect.
    """

    prepares = True

    def __init__(
        self, folder: OutputFolder, specs: Mapping[str, PictureSpec], options: OutputOptions
    ) -> None:
        self._folder, self._specs, self._suffix = folder, specs, options.still_suffix
        self._by_shot = options.name_by == "shot"

    def load(self) -> None:
        for spec in list(self._specs.values())[:1]:
            load_writer(self._suffix, spec.encoding)

    def prepare(self, label: Label, name: str, picture: Picture) -> None:
        spec, pixels = self._specs[name], picture.pixels
        spec.check(pixels)
        alpha, color = spec.alpha(picture.cameras), spec.encoding.color
        for path in self._paths(label, name):
            if path.suffix[1:] != self._suffix:  # the JPEG, which comes last
                pixels = np.empty(pixels.shape, np.uint8)
                for top in range(0, len(pixels), _STRIP_ROWS):
                    rows = slice(top, top + _STRIP_ROWS)
                    pixels[rows] = for_display(picture.pixels[rows], color)
                color = "srgb"
            write_still(path, pixels, alpha, color, spec.is_sphere, picture.shot, unfinished(path))

    def write(self, made: PictureSet) -> None:
        if self._by_shot and isinstance(made.label, int):
            return  # it was dropped before it had a name, and a shot may be named like its number
        for name in self._specs:
            for path in self._paths(made.label, name):
                with layout.writing(path):
                    if name in made.pictures:
                        self._folder.put(unfinished(path), path)
                    else:  # a still of that name would pass for this set's
                        self._folder.set_aside(path)

    def resume_stored(self, recorded: Sequence[RecordedSet]) -> set[int]:
        damaged = self.find_damage(recorded)
        for each in recorded:
            if each.state == "renamed":
                self.write(PictureSet(each.frame, each.label, each.status, None, {}))
        return {each.frame for each in recorded if each.frame not in damaged and self._has(each)}

    def resume_live(self, recorded: Iterable[RecordedSet]) -> tuple[int, dict[int, str]]:
        damaged = self.find_damage(deque(recorded, _LIVE_SETS_CHECKED))
        stems = (path.stem for path in self._folder.stills())
        last = max((int(stem) for stem in stems if layout.is_number(stem)), default=-1)
        return last + 1, dict.fromkeys(damaged, "a picture is damaged, as by a power cut")

    def find_damage(self, recorded: Iterable[RecordedSet]) -> set[int]:
        """Returns the sets that have a still on disk which is not whole, and warns of them."""
        manifest, booted = self._folder.path / layout.MANIFEST, time.time() - time.monotonic()
        ended = manifest.stat().st_mtime if manifest.exists() else 0
        since = ended - (_SECONDS_AFTER_BOOT if booted > ended else _SECONDS_OTHERWISE)
        damaged: dict[int, Path] = {}
        for each in recorded:
            for name, cameras in each.pictures.items():
                for path in filter(Path.is_file, self._paths(each.label, name)):
                    thorough = path.stat().st_mtime >= since
                    alpha = self._specs[name].alpha(cameras) if thorough else None
                    if not is_whole(path, thorough, alpha):
                        damaged.setdefault(each.frame, path)
        if damaged:
            more = f" So are pictures of {len(damaged) - 1} more sets." if len(damaged) > 1 else ""
            log.warning("%s is damaged, as by a power cut.%s", damaged[min(damaged)], more)
        return set(damaged)

    def _has(self, recorded: RecordedSet) -> bool:
        if recorded.state != "current":
            return recorded.state == "unplanned"
        paths = (path for name in recorded.pictures for path in self._paths(recorded.label, name))
        return recorded.status in ("complete", "partial") and all(map(Path.is_file, paths))

    def _paths(self, label: Label, name: str) -> list[Path]:
        if name not in self._specs:
            return []
        suffixes = dict.fromkeys([self._suffix, *["jpg"] * self._specs[name].is_sphere])
        return [self._folder.path / layout.still(name, label, suffix) for suffix in suffixes]
