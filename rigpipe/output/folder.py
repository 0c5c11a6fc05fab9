"""Writes a run's output folder: stills or videos, the panorama, and the files for a stitcher."""

import logging
import shutil
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import cv2
import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.atomic import remove_unfinished, write_file
from rigpipe.core.errors import InputError
from rigpipe.geometry.coverage import RigViews
from rigpipe.output import layout
from rigpipe.output.export.description import describe, read_description
from rigpipe.output.export.hugin import HuginProject
from rigpipe.output.layout import Label
from rigpipe.output.manifest import Manifest, shot_of
from rigpipe.output.options import FORMATS, OutputOptions
from rigpipe.output.panorama import Panorama
from rigpipe.output.stills import write_still
from rigpipe.output.stills.damage import is_whole
from rigpipe.output.viewset import ViewSet
from rigpipe.raw.shot import NO_SHOT, Shot

if TYPE_CHECKING:
    from rigpipe.output.video.writer import VideoWriter

log = logging.getLogger(__name__)


class OutputFolder:
    """Writes, resumes and clears the files of one run.

    `write_view` and `write_panorama` may be called from any thread or process. Call the rest from
    one thread. `live` says that the sets cannot be made again.
    """

    def __init__(
        self,
        folder: Path,
        rig: RigViews,
        options: OutputOptions,
        panorama: Panorama | None = None,
        live: bool = False,
    ) -> None:
        self.folder, self.options, self._panorama = Path(folder), options, panorama
        self._rig, self._views, self._alphas = rig, rig.views, rig.alphas
        self._videos: VideoWriter | None = None
        self._project_set: Label | None = None  # that stitch.pto was last written for
        self._has_poster, self._live = False, live

    def write_handoff(self) -> None:
        """Writes stitch.pto, views.json and, for formats with no alpha, each view's mask."""
        self._write(layout.DESCRIPTION, describe(self._rig, self.options).encode())
        if not self.options.has_alpha:
            for view in self._views:
                alpha = np.ascontiguousarray(self._alphas[view.name]).view(np.uint8)
                _, png = cv2.imencode(".png", alpha, (cv2.IMWRITE_PNG_BILEVEL, 1))
                self._write(layout.mask(view.name), png.tobytes())
        if self._views:
            self._write_project(self._first_whole_set() or 0)

    def write_view(self, label: Label, name: str, pixels: Array, shot: Shot = NO_SHOT) -> None:
        """Writes a still from (h, w, 3) RGB of `options.dtype`, zero where it is not seen."""
        if not self.options.is_video:
            self._write_still(label, name, pixels, shot)

    def write_panorama(
        self, label: Label, pixels: Array, cameras: tuple[str, ...], shot: Shot = NO_SHOT
    ) -> None:
        """Writes the photos of the panorama that these cameras made."""
        if self._panorama and not self.options.is_video:
            self._panorama.write_photos(self.folder, label, pixels, cameras, shot)

    def write_set(self, viewset: ViewSet, shots: Mapping[str, Shot] | None = None) -> None:
        """Adds to the videos, the panorama's too. Give it every set, in order."""
        if self.options.is_video:
            for name in viewset.views.keys() - {layout.PANORAMA}:
                self._check(name, viewset.views[name])
            self._write_poster(viewset, shots or {})
            self._open_videos().add(viewset.frame, viewset.timestamp_ns, viewset.views)

    def has_frame(self, label: Label, names: Iterable[str]) -> bool:
        """Says whether every still of these pictures of the set is on disk."""
        return all(path.is_file() for name in names for path in self._stills(label, name))

    def damaged(
        self, label: Label, names: Iterable[str], cameras: tuple[str, ...], since: float
    ) -> list[Path]:
        """Lists those of a set's stills that are on disk, but not whole.

        `cameras` made its panorama. Only files newer than the time `since` are read in full.
        """
        found = []
        for name in names:
            for path in filter(Path.is_file, self._stills(label, name)):
                thorough, alpha = path.stat().st_mtime >= since, self._alphas.get(name)
                if thorough and name == layout.PANORAMA and self._panorama:
                    alpha = self._panorama.alpha(cameras)
                found += [] if is_whole(path, thorough, alpha) else [path]
        return found

    def remove_others(self, label: Label, names: Container[str]) -> None:
        """Deletes the stills that an interrupted run left under this label, of another set."""
        for name in (layout.PANORAMA, *(view.name for view in self._views)):
            if name not in names and not self.options.is_video:
                for path in self._stills(label, name):
                    path.unlink(missing_ok=True)

    def resume(self) -> int | None:
        """Removes unfinished files. For video, returns the set from which `write_set` goes on."""
        with layout.writing(self.folder):
            for name in ("", layout.PANORAMA, *(view.name for view in self._views)):
                remove_unfinished(self.folder / name)
            return self._open_videos().sets if self.options.is_video else None

    def clear(self, shots: Mapping[int, str] | None = None) -> None:
        """Removes what an earlier run wrote, whatever its views and format, and nothing else.

        `shots` has the names that its manifest gave to sets.
        """
        names = {layout.PANORAMA, layout.STITCHED, *(view.name for view in self._views)}
        with suppress(InputError):
            names.update(read_description(self.folder)[1])
        with layout.writing(self.folder):
            for name in names:
                self._clear_view(name, shots or {})
            shutil.rmtree(self.folder / layout.VIDEO_PARTS, ignore_errors=True)
            for name in (layout.VIDEO_INDEX, layout.PROJECT, layout.DESCRIPTION):
                (self.folder / name).unlink(missing_ok=True)
            remove_unfinished(self.folder)
            if not self.options.place:
                self._warn_of_leftovers(names)
        self._videos, self._project_set, self._has_poster = None, None, False

    def close(self) -> None:
        """Finishes the videos. If set 0 lacks a view, the project moves to a set that has all."""
        videos, self._videos = self._videos, None
        if videos:
            # From the manifest, which also has the sets of earlier runs.
            times = (shot_of(record).time for record in Manifest(self.folder).read())
            videos.close(next(filter(None, times), ""))
        if self._project_set is not None:
            label = self._first_whole_set()
            if label is not None and label != self._project_set:
                self._write_project(label)

    @cached_property
    def _project(self) -> HuginProject:
        return HuginProject(self._rig, self.options)

    def _stills(self, label: Label, name: str) -> list[Path]:
        if name == layout.PANORAMA:
            panorama = None if self.options.is_video else self._panorama
            return panorama.photo_paths(self.folder, label) if panorama else []
        return [self.folder / layout.still(name, label, self.options.still_suffix)]

    def _open_videos(self) -> "VideoWriter":
        from rigpipe.output.video.encoder import FrameFormat
        from rigpipe.output.video.track import Track
        from rigpipe.output.video.writer import VideoWriter

        if self._videos is None:
            options, tracks = self.options, {}
            for view in self._views:
                path = self.folder / layout.video(view.name, options.format)
                alpha = np.ascontiguousarray(self._alphas[view.name])
                tracks[view.name] = Track(path, FrameFormat(alpha, options.color), options.rate)
            if self._panorama:
                path = self.folder / layout.video(layout.PANORAMA, "mp4")
                everywhere = np.broadcast_to(True, self._panorama.size[::-1])
                frame_format = FrameFormat(everywhere, "srgb", sphere=True)
                tracks[layout.PANORAMA] = Track(path, frame_format, options.rate)
            self._videos = VideoWriter(self.folder, tracks, options.rate, self._live)
        return self._videos

    def _write_poster(self, viewset: ViewSet, shots: Mapping[str, Shot]) -> None:
        """Keeps the first set that Hugin can stitch as stills too, since Hugin reads no video."""
        if (
            self._views
            and not self._has_poster
            and viewset.views.keys() >= set(self._project.names)
        ):
            if self._first_whole_set() is None:
                for name in viewset.views.keys() - {layout.PANORAMA}:
                    shot = shots.get(name, NO_SHOT)
                    self._write_still(viewset.frame, name, viewset.views[name], shot)
            self._has_poster = True

    def _write_still(self, label: Label, name: str, pixels: Array, shot: Shot) -> None:
        self._check(name, pixels)
        path = self.folder / layout.still(name, label, self.options.still_suffix)
        write_still(path, pixels, self._alphas[name], self.options.color, shot=shot)

    def _check(self, name: str, pixels: Array) -> None:
        # Compiled kernels read these arrays unchecked.
        if pixels.shape != (*self._alphas[name].shape, 3) or pixels.dtype != self.options.dtype:
            raise ValueError(f'view "{name}" cannot be {pixels.dtype} {pixels.shape}')

    def _first_whole_set(self) -> Label | None:
        suffix, names = self.options.still_suffix, self._project.names
        shots = Manifest(self.folder).shots() if self.options.name_by == "shot" else {}
        frames = (layout.frames_on_disk(self.folder, name, suffix, shots) for name in names)
        first = min(set.intersection(*frames), default=None)
        return None if first is None else shots.get(first, first)

    def _write_project(self, label: Label) -> None:
        self._write(layout.PROJECT, self._project.text(label).encode())
        self._project_set = label

    def _write(self, name: str, data: bytes) -> None:
        with layout.writing(self.folder / name):
            write_file(self.folder / name, data)

    def _warn_of_leftovers(self, names: Iterable[str]) -> None:
        """Warns of pictures that `clear` kept, such as those of shots whose raws are gone."""
        paths = (path for name in sorted(names) for path in (self.folder / name).glob("*"))
        if kept := next((path for path in paths if path.suffix[1:] in FORMATS), None):
            log.warning(
                "%s is not of this run, and may state its place in spite of --no-place. Look "
                "through the folder before you share it.",
                kept,
            )

    def _clear_view(self, name: str, shots: Mapping[int, str]) -> None:
        ours = [layout.mask(name)]
        for suffix in FORMATS:
            if OutputOptions(suffix).is_video:
                ours.append(layout.video(name, suffix))
            else:
                frames = layout.frames_on_disk(self.folder, name, suffix, shots)
                ours += (layout.still(name, shots.get(frame, frame), suffix) for frame in frames)
        for relative in ours:
            (self.folder / relative).unlink(missing_ok=True)
        remove_unfinished(self.folder / name)
        with suppress(OSError):  # it holds files that are not ours, or is not there
            (self.folder / name).rmdir()
