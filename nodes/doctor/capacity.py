"""The cores and bandwidth that a frame rate needs, from timing some of the rig's tiles here."""

import math
import tempfile
import time
from pathlib import Path

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.render import paste_tile, render_tile, warm_up
from rigpipe.raw.frame import FrameInfo, NoiseModel, RawFrame
from rigpipe.rig.sensors import Sensor
from rigpipe.sources.noise_tracking import NoiseTrackedReplay
from rigpipe.tiling.tile import Tile, pixel_count

from .findings import Findings

_TIMED_SECONDS = 2.0
_HEADROOM = 0.7  # live sets queue unless the pool is this much used, or less


def estimate(job: Job, rate: float, findings: Findings) -> None:
    job.prepare(findings.note)
    tiles = [tile for geometry in job.geometry.values() for tile in geometry.tiles]
    if not tiles:
        return
    pixels = sum(pixel_count(tile.places) for tile in tiles)
    frames = {sensor.name: _frame(sensor) for sensor in job.sensors}
    decode = sum(seconds for _, seconds in frames.values())
    solve, write = _time_one_camera(job, {name: frame for name, (frame, _) in frames.items()})
    parts = {"decoding": decode, "solving": solve * pixels, "writing": write * pixels}
    shares = ", ".join(f"{seconds * rate:.2g} {what}" for what, seconds in parts.items() if seconds)
    cores = math.ceil(sum(parts.values()) * rate / _HEADROOM)
    workers = math.ceil(parts["solving"] * rate / _HEADROOM)
    findings.note(
        f"{rate:g} sets a second need about {cores} cores like this one's, with {workers} workers "
        f"(busy all the time: {shares})"
    )
    for sensor in job.sensors:
        samples = sum(t.samples for c in sensor.cameras for t in job.geometry[c.name].tiles)
        sent = samples * frames[sensor.name][0].samples.itemsize
        findings.note(f'camera "{sensor.name}" sends {_megabits(sent, rate)}')
    received = pixels * 3 * job.settings.output.dtype.itemsize
    findings.note(f"the collector takes in {_megabits(received, rate)}")


def _megabits(size: int, rate: float) -> str:
    return f"{size / 1e6:.3g} MB a set, {size * rate * 8 / 1e6:.0f} Mbit/s"


def _frame(sensor: Sensor) -> tuple[RawFrame, float]:
    """Its first frame and the time to decode it or, where there is none here, a stand-in."""
    if not sensor.source.live:
        try:
            replay = NoiseTrackedReplay(sensor.source.open_replay(), sensor.usable_mask)
            replay.read(0)
            began = time.process_time()
            frame, seconds = replay.read(0), time.process_time() - began
            replay.close()
            sensor.check_frame(frame)
            return frame, seconds
        except InputError:
            pass  # the check of its source has said why
    samples = np.random.default_rng(0).integers(900, 1100, sensor.shape, np.uint16)
    return RawFrame(samples, FrameInfo("RGGB", (0, 0, 0, 0), 4095, noise=NoiseModel(0, 2e-4))), 0


def _time_one_camera(job: Job, frames: dict[str, RawFrame]) -> tuple[float, float]:
    """Seconds a pixel, to solve and to write a still."""
    camera = max(job.geometry, key=lambda name: len(job.geometry[name].tiles))
    geometry, frame = job.geometry[camera], frames[job.sensor_of[camera]]
    recipe = job.balancer.render_params({name: each.info for name, each in frames.items()})[camera]
    warm_up(job.method, recipe.color, recipe.dtype)
    canvases, solving, solved = job.blank_views(camera), 0.0, 0
    for entry in geometry.tiles:
        if solving < _TIMED_SECONDS:
            tile, began = Tile.from_bytes(geometry.read(entry)), time.process_time()
            result = render_tile(job.method, tile, tile.crop_of_frame(frame.samples), recipe)
            solving, solved = solving + time.process_time() - began, solved + len(result)
        # The rest is filled with like pixels, since a blank view would be too quick to compress.
        paste_tile(canvases, entry.places, np.resize(result, (pixel_count(entry.places), 3)))
    with tempfile.TemporaryDirectory() as folder:
        output = job.output_folder(Path(folder))
        for _ in range(2):  # the first time loads the writer
            began = time.process_time()
            for view, canvas in zip(geometry.views, canvases, strict=True):
                output.write_view(0, view.name, canvas)
            writing = 0.0 if job.settings.output.is_video else time.process_time() - began
    return solving / solved, writing / sum(pixel_count(entry.places) for entry in geometry.tiles)
