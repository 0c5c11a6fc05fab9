"""Renders whole stored sets in one process, as Dask does, by the same steps as the nodes take."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.output import layout
from rigpipe.output.folder import OutputFolder
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.picture_shots import picture_shots
from rigpipe.pipeline.render import LoadedInput, render_tile
from rigpipe.pipeline.tasks import Task, render_task
from rigpipe.raw.frame import RawFrame
from rigpipe.render.encoding import yuv
from rigpipe.sync.plan import SetReader
from rigpipe.sync.sets import FrameSet, SetResult
from rigpipe.tiling.cache import TileEntry
from rigpipe.tiling.tile import Tile, patch_regions

log = logging.getLogger(__name__)


class SetRenderer:
    """Reads, renders and writes one set at a time. It is for one thread only."""

    def __init__(self, job: Job, folder: Path) -> None:
        job.prepare(log.info)
        self._job, self._reader = job, SetReader(job.sensors, job.settings.noise is None)
        self._tiles: dict[TileEntry, Tile] = {}
        self._frames: dict[tuple[str, int], RawFrame] = {}  # by sensor and index
        self._canvases = {camera: job.blank_views(camera) for camera in job.sensor_of}
        self.output: OutputFolder = job.output_folder(folder)

    def render(self, frame_set: FrameSet) -> tuple[SetResult, dict[str, Array]]:
        """Writes the set's stills, and returns its pictures, which the next call may overwrite."""
        job, result = self._job, self._job.new_result(frame_set)
        frames, errors = self._reader.read(frame_set, self._frames if frame_set.neighbors else {})
        result.infos = {sensor: frame.info for sensor, frame in frames.items()}
        result.errors = {
            c: errors[sensor] for c, sensor in job.sensor_of.items() if sensor in errors
        }
        self._hold(result, frames)
        joined = job.joined_cameras(result.usable_cameras)
        seams = [self._render(task) for task in job.seam_tasks(result, joined)]
        tasks = job.view_tasks(result) + (job.joined_tasks(result, joined, seams) if joined else [])
        for task in (task for task in tasks if task.kind == "view"):
            regions = patch_regions(task.placements, self._canvases[task.camera])
            render_tile(job.method, self._load(task), regions)
        result.written = result.usable_cameras
        views = job.named_views({camera: self._canvases[camera] for camera in result.written})
        shots = picture_shots(job, result)
        for name, pixels in views.items():
            self.output.write_view(frame_set.label, name, pixels, shots[name])
        if job.panorama and (cameras := job.shown_cameras(result.written)):
            views[layout.PANORAMA] = picture = job.panorama.blank()
            for task in (task for task in tasks if task.kind == "region"):
                yuv.paste(picture, task.placements[0, 1:], self._render(task))
            job.panorama.cover_nadir(picture, cameras)
            self.output.write_panorama(frame_set.label, picture, cameras, shots[layout.PANORAMA])
        return result, views

    def _hold(self, result: SetResult, own: Mapping[str, RawFrame]) -> None:
        """Keeps a set's frames, and those of its neighbours that can be read."""
        before, members = self._frames, result.set.members
        self._frames = {(sensor, members[sensor].index): frame for sensor, frame in own.items()}
        for sensor in own:
            for neighbor in result.set.neighbors.get(sensor, ()):
                key = sensor, neighbor.position
                with suppress(InputError):  # its own set reports it
                    self._frames[key] = frame = before.get(key) or self._reader.read_one(*key)
                    result.borrowed.setdefault(sensor, {})[neighbor] = frame.info

    def _render(self, task: Task) -> Array:
        pixel_format = self._job.pixel_formats[task.kind]
        return render_task(self._job.method, task.kind, self._load(task), pixel_format)

    def _load(self, task: Task) -> list[LoadedInput]:
        loaded = []
        for each in task.inputs:
            if (tile := self._tiles.get(each.tile)) is None:
                tile = self._tiles[each.tile] = Tile.from_bytes(each.tile.read())
            loaded.append(
                LoadedInput(
                    tile,
                    tile.crop_of_frame(self._frames[each.sensor, each.index].samples),
                    each.params,
                )
            )
        return loaded
