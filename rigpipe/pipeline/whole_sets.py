"""Renders whole stored sets in one process, as Dask does, by the same steps as the nodes take."""

import logging
from pathlib import Path

from rigpipe.core.arrays import Array
from rigpipe.output.folder import OutputFolder
from rigpipe.pipeline.job import Job, TaskInput
from rigpipe.pipeline.plan import SetReader
from rigpipe.pipeline.render import LoadedInput, render_tile
from rigpipe.pipeline.sets import FrameSet, SetResult
from rigpipe.tiling.tile import Tile, patch_regions

log = logging.getLogger(__name__)


class SetRenderer:
    """Reads, renders and writes one set at a time. It is for one thread only."""

    def __init__(self, job: Job, folder: Path) -> None:
        job.prepare(log.info)
        self._job, self._reader = job, SetReader(job.sensors, job.settings.noise is None)
        self._tiles = {
            entry: Tile.from_bytes(tiles.read(entry))
            for tiles in job.tiles.values()
            for entry in tiles.entries
        }
        self._canvases = {camera: job.blank_views(camera) for camera in job.sensor_of}
        self.output: OutputFolder = job.output_folder(folder)

    def render(self, frame_set: FrameSet) -> tuple[SetResult, dict[str, Array]]:
        """Writes the set's stills, and returns its views. The next call overwrites those."""
        job, result = self._job, self._job.new_result(frame_set)
        frames, errors = self._reader.read(frame_set)
        result.infos = {sensor: frame.info for sensor, frame in frames.items()}
        result.errors = {
            c: errors[sensor] for c, sensor in job.sensor_of.items() if sensor in errors
        }
        for task in job.tasks(result):
            inputs = [self._load(each, frames[each.sensor].samples) for each in task.inputs]
            regions = patch_regions(task.tile.placements, self._canvases[task.camera])
            render_tile(job.method, inputs, regions)
        result.written = result.usable_cameras
        views = job.named_views({camera: self._canvases[camera] for camera in result.written})
        for name, pixels in views.items():
            self.output.write_view(frame_set.frame, name, pixels)
        return result, views

    def _load(self, wanted: TaskInput, samples: Array) -> LoadedInput:
        tile = self._tiles[wanted.tile]
        return LoadedInput(tile, tile.crop_of_frame(samples), wanted.params)
