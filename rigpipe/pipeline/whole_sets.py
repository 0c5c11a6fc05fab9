"""Renders whole stored sets in one process, as Dask does, by the same steps as the nodes take."""

import logging
from pathlib import Path

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.output.folder import OutputFolder
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.render import LoadedInput, render_tile
from rigpipe.pipeline.sets import FrameSet, SetResult
from rigpipe.pipeline.tasks import TaskInput
from rigpipe.sources.noise_tracking import NoiseTrackedReplay
from rigpipe.tiling.tile import Tile, patch_regions

log = logging.getLogger(__name__)


class SetRenderer:
    """Reads, renders and writes one set at a time. It is for one thread only."""

    def __init__(self, job: Job, folder: Path) -> None:
        job.prepare(log.info)
        self._job, self._sensors = job, {sensor.name: sensor for sensor in job.sensors}
        self._replays = {sensor.name: sensor.open_replay() for sensor in job.sensors}
        if job.settings.noise is None:
            self._replays = {
                s.name: NoiseTrackedReplay(self._replays[s.name], s.usable_mask)
                for s in job.sensors
            }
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
        frames = self._read(result)
        for task in job.tasks(result):
            inputs = [self._load(each, frames[each.sensor, each.index]) for each in task.inputs]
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

    def _read(self, result: SetResult) -> dict[tuple[str, int], Array]:
        """Returns the set's samples by sensor and index, and notes each frame's info or error."""
        frames = {}
        for name, ref in result.set.members.items():
            replay = self._replays[name]
            try:
                if [e.name for e in replay.entries()[ref.index : ref.index + 1]] != [ref.name]:
                    raise InputError(f"{ref.name}: the files changed during the run. Run it again.")
                frame = self._sensors[name].check_frame(replay.read(ref.index))
            except InputError as error:
                result.errors.update(dict.fromkeys(result.cameras_of(name), str(error)))
            else:
                frames[name, ref.index], result.infos[name] = frame.samples, frame.info
        return frames
