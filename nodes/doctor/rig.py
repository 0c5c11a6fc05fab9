"""Checks a rig's coverage, sources and settings, and estimates the cores that a rate needs."""

import math
import tempfile
import time
from collections.abc import Collection
from pathlib import Path

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.render import LoadedInput, paste_tile, render_packed, warm_up
from rigpipe.pipeline.settings import RunSettings
from rigpipe.raw.frame import FrameInfo, NoiseModel, RawFrame
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor, sensors_of
from rigpipe.sources.noise_tracking import NoiseTrackedReplay
from rigpipe.tiling.tile import Tile, pixel_count

from .findings import Findings

_TIMED_SECONDS = 2.0
_HEADROOM = 0.7  # live sets queue unless the pool is this much used, or less


def check_rig(
    rig: Rig,
    settings: RunSettings,
    cameras: Collection[str] | None,
    rate: float | None,
    findings: Findings,
) -> None:
    """Checks a rig. Only the sources of `cameras` are opened, where those are given."""
    findings.ok(f"{rig.path} has {len(rig.cameras)} cameras and {len(rig.views)} views")
    findings.note(f"its lenses take in {_coverage(rig):.0%} of the sphere")
    for sensor in sensors_of(rig):
        if cameras is None or any(camera.name in cameras for camera in sensor.cameras):
            with findings.checking():
                found = sensor.source.check()
                sensor.check_source()
                findings.ok(f'camera "{sensor.name}": {found}')
    with findings.checking():
        job = Job(rig, settings)
        if rate is not None:
            estimate(job, rate, findings)


def _coverage(rig: Rig) -> float:
    rays = np.random.default_rng(0).normal(size=(20_000, 3))
    seen = np.zeros(len(rays), bool)
    for camera in rig.cameras:
        pixels, size = camera.project(rays), camera.lens.size or (np.inf, np.inf)
        seen |= ((pixels >= -0.5) & (pixels <= np.array(size) - 0.5)).all(axis=1)
    return float(seen.mean())


def estimate(job: Job, rate: float, findings: Findings) -> None:
    job.prepare(findings.note)
    tiles = [tile for each in job.tiles.values() for tile in each.entries]
    if not tiles:
        return
    pixels = sum(pixel_count(tile.placements) for tile in tiles)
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
        samples = sum(t.samples for c in sensor.cameras for t in job.tiles[c.name].entries)
        sent = samples * frames[sensor.name][0].samples.itemsize
        findings.note(f'camera "{sensor.name}" sends {_megabits(sent, rate)}')
    received = pixels * 3 * job.settings.output.dtype.itemsize
    findings.note(f"the collector takes in {_megabits(received, rate)}")


def _megabits(size: int, rate: float) -> str:
    return f"{size / 1e6:.3g} MB a set, {size * rate * 8 / 1e6:.0f} Mbit/s"


def _frame(sensor: Sensor) -> tuple[RawFrame, float]:
    """Returns a sensor's first frame and the seconds to decode it, or else a made-up one."""
    if not sensor.source.live:
        try:
            replay = NoiseTrackedReplay(sensor.source.open_replay(), sensor.usable_mask)
            replay.read(0)
            began = time.process_time()
            frame, seconds = replay.read(0), time.process_time() - began
            replay.close()
            return sensor.check_frame(frame), seconds
        except InputError:
            pass  # the check of its source has said why
    samples = np.random.default_rng(0).integers(900, 1100, sensor.shape, np.uint16)
    return RawFrame(samples, FrameInfo("RGGB", (0, 0, 0, 0), 4095, noise=NoiseModel(0, 2e-4))), 0


def _time_one_camera(job: Job, frames: dict[str, RawFrame]) -> tuple[float, float]:
    """Measures the seconds a pixel to solve, and to write a still."""
    camera = max(job.tiles, key=lambda name: len(job.tiles[name].entries))
    tiles, frame = job.tiles[camera], frames[job.sensor_of[camera]]
    params = job.balancer.render_params({name: each.info for name, each in frames.items()})[camera]
    dtype = job.settings.output.dtype
    warm_up(job.method, dtype)
    canvases, solving, solved = job.blank_views(camera), 0.0, 0
    for entry in tiles.entries:
        if solving < _TIMED_SECONDS:
            tile, began = Tile.from_bytes(tiles.read(entry)), time.process_time()
            inputs = [LoadedInput(tile, tile.crop_of_frame(frame.samples), params)]
            result = render_packed(job.method, inputs, dtype)
            solving, solved = solving + time.process_time() - began, solved + len(result)
        # The rest is filled with like pixels, since a blank view would be too quick to compress.
        paste_tile(
            canvases, entry.placements, np.resize(result, (pixel_count(entry.placements), 3))
        )
    with tempfile.TemporaryDirectory() as folder:
        output = job.output_folder(Path(folder))
        for _ in range(2):  # the first time loads the writer
            began = time.process_time()
            for view, canvas in zip(tiles.views, canvases, strict=True):
                output.write_view(0, view.name, canvas)
            writing = 0.0 if job.settings.output.is_video else time.process_time() - began
    return solving / solved, writing / sum(pixel_count(entry.placements) for entry in tiles.entries)
