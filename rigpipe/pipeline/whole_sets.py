"""Stored sets from raws to views in one process, by the same steps as the nodes take."""

import logging
from pathlib import Path

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.output.folder import OutputFolder
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.plan import plan_sets
from rigpipe.pipeline.render import paste_tile, render_tile
from rigpipe.pipeline.sets import FrameSet, SetResult
from rigpipe.sources.noise_tracking import NoiseTrackedReplay
from rigpipe.tiling.tile import Tile

log = logging.getLogger(__name__)


def plan_stored(job: Job) -> list[FrameSet]:
    entries = {}
    for sensor in job.sensors:
        replay = sensor.open_replay()
        entries[sensor.name] = replay.entries()
        replay.close()
    return plan_sets(job.rig, job.sensors, entries, job.settings.frames)


class SetRenderer:
    """For one thread."""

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
            camera: [Tile.from_bytes(geometry.read(entry)) for entry in geometry.tiles]
            for camera, geometry in job.geometry.items()
        }
        self._canvases = {camera: job.blank_views(camera) for camera in job.sensor_of}
        self.output: OutputFolder = job.output_folder(folder)

    def render(self, frame_set: FrameSet) -> tuple[SetResult, dict[str, Array]]:
        """Writes the set's stills. The views that it returns are good until the next call."""
        job, outcome = self._job, self._job.outcome(frame_set)
        samples, views = self._read(outcome), {}
        for camera, recipe in job.balancer.render_params(outcome.infos).items():
            canvases = self._canvases[camera]
            for tile in self._tiles[camera]:
                crop = tile.crop_of_frame(samples[job.sensor_of[camera]])
                pixels = render_tile(job.method, tile, crop, recipe.within(tile.box))
                paste_tile(canvases, tile.places, pixels)
            for view, canvas in zip(job.views_of([camera]), canvases, strict=True):
                self.output.write_view(frame_set.frame, view.name, canvas)
                views[view.name] = canvas
            outcome.written.append(camera)
        return outcome, {view.name: views[view.name] for view in job.views_of(outcome.written)}

    def _read(self, outcome: SetResult) -> dict[str, Array]:
        samples = {}
        for name, member in outcome.set.members.items():
            replay = self._replays[name]
            try:
                if [e.name for e in replay.entries()[member.index : member.index + 1]] != [
                    member.name
                ]:
                    raise InputError(
                        f"{member.name}: the files changed during the run. Run it again."
                    )
                frame = replay.read(member.index)
                self._sensors[name].check_frame(frame)
            except InputError as error:
                outcome.errors.update(dict.fromkeys(outcome.cameras_of(name), str(error)))
            else:
                samples[name], outcome.infos[name] = frame.samples, frame.info
        return samples
