"""Writes what a stitcher needs beside the views: views.json, masks, stitch.pto, and its stills."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import cv2
import numpy as np

from rigpipe.output import layout
from rigpipe.output.export.description import describe
from rigpipe.output.export.hugin import HuginProject
from rigpipe.output.export.stitched import keep_nadir
from rigpipe.output.folder import OutputFolder
from rigpipe.output.manifest import Manifest
from rigpipe.output.options import OutputOptions
from rigpipe.output.sink import FolderSink, PictureSet, RecordedSet
from rigpipe.output.stills.sink import StillSink
from rigpipe.render.stage import PictureSpec
from rigpipe.rig.layers import RigViews
from rigpipe.sync.sets import Label


class HandoffSink(FolderSink):
    """Writes those files when the run resumes. Hugin reads no video, so it gets one set as PNG."""

    def __init__(
        self,
        folder: OutputFolder,
        rig: RigViews,
        specs: Mapping[str, PictureSpec],
        options: OutputOptions,
    ) -> None:
        self._folder, self._rig, self._options = folder, rig, options
        posters = {view.name: specs[view.name] for view in rig.views if options.is_video}
        self._posters, self.wanted = StillSink(folder, posters, options), frozenset(posters)
        self._poster_set: Label | None = None
        self._project_set: Label | None = None  # that stitch.pto was last written for

    def load(self) -> None:
        self._posters.load()

    def resume_stored(self, recorded: Sequence[RecordedSet]) -> set[int]:
        self._write_files()
        return {each.frame for each in recorded} - self._posters.find_damage(recorded)

    def resume_live(self, recorded: Iterable[RecordedSet]) -> tuple[int, dict[int, str]]:
        self._write_files()
        return self._posters.resume_live(()) if self.wanted else (0, {})

    def write(self, made: PictureSet) -> None:
        if not self.wanted:
            return
        if self._poster_set is None and made.pictures.keys() >= set(self._project.names):
            on_disk = self._first_whole_set()
            self._poster_set = made.label if on_disk is None else on_disk
        if made.label == self._poster_set:
            for name in self.wanted & made.pictures.keys():
                self._posters.prepare(made.label, name, made.pictures[name])
            self._posters.write(made)

    def close(self) -> None:
        """If set 0 lacks a view, moves the project to a set that has all."""
        label = None if self._project_set is None else self._first_whole_set()
        if label is not None and label != self._project_set:
            self._write_project(label)

    @cached_property
    def _project(self) -> HuginProject:
        return HuginProject(self._rig, self._options)

    def _write_files(self) -> None:
        folder, rig, options = self._folder, self._rig, self._options
        folder.write_record(layout.DESCRIPTION, describe(rig, options).encode())
        for view in () if options.has_alpha else rig.views:
            alpha = np.ascontiguousarray(rig.alphas[view.name]).view(np.uint8)
            _, png = cv2.imencode(".png", alpha, (cv2.IMWRITE_PNG_BILEVEL, 1))
            folder.write_record(layout.mask(view.name), png.tobytes())
        if rig.views:
            self._write_project(self._first_whole_set() or 0)
        keep_nadir(folder.path, rig.panorama.nadir if rig.views and not options.is_video else None)

    def _first_whole_set(self) -> Label | None:
        path, suffix = self._folder.path, self._options.still_suffix
        shots = Manifest(path).shots() if self._options.name_by == "shot" else {}
        frames = (layout.frames_on_disk(path, name, suffix, shots) for name in self._project.names)
        first = min(set.intersection(*frames), default=None)
        return None if first is None else shots.get(first, first)

    def _write_project(self, label: Label) -> None:
        self._folder.write_record(layout.PROJECT, self._project.text(label).encode())
        self._project_set = label
