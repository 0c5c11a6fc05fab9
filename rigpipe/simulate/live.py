"""Simulates a live camera, with the jitter, drift and lost frames of a real one."""

import itertools
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.raw.buffers import empty_frame
from rigpipe.raw.frame import FrameInfo, RawFrame
from rigpipe.rig.sensors import Sensor
from rigpipe.simulate.scene import demo_scene_for
from rigpipe.simulate.sensor import (
    DIM_LIGHT,
    add_noise,
    daylight,
    quantise,
    render_mosaic,
    typical_info,
)
from rigpipe.sources.base import Source
from rigpipe.sources.live.simulated import SimulateSpec, SimulateTable

# Frames that the camera holds for a reader who is late. Older ones are overwritten.
_BUFFERS = 16
_STRIP = 2**16  # samples in the even rows of one


@dataclass(frozen=True)
class SimulatedCamera:
    """Yields frames on the wall clock's multiples of its period, as if on a trigger wire.

    So cameras in separate processes fire together, whenever each was started. In `settings`,
    `jitter` is the timestamps' standard deviation in seconds, `drift` is in parts per million,
    `drop` is the chance of losing a frame silently, and `frames` counts the lost ones too.
    """

    render: Callable[[], tuple[Float32, FrameInfo]]  # the clean mosaic; called once, at the start
    settings: SimulateTable
    seed: int = 0

    def frames(self, stop: threading.Event) -> Iterator[RawFrame]:
        clean, info = self.render()
        settings = self.settings
        # Drawing each frame's noise afresh would take a core from the pool that is being tried.
        normals = np.random.default_rng(self.seed).standard_normal(2 * clean.size, np.float32)
        period = max(round(1e9 / settings.rate), 1)
        first = time.time_ns() // period + 1
        for count in itertools.count() if settings.frames is None else range(settings.frames):
            fired = (first + count) * period
            if stop.wait(max(fired - time.time_ns(), 0) / 1e9):
                return
            random = np.random.default_rng([self.seed, count])
            overwritten = time.time_ns() - fired > max(_BUFFERS * period, 1e9)
            if random.random() < settings.drop or overwritten:
                continue
            # Bounded, so that timestamps never run backwards.
            jitter = random.normal() * settings.jitter * 1e9
            jitter = min(max(jitter, -0.45 * period), 0.45 * period)
            stamp = fired + round(jitter + count * period * settings.drift * 1e-6)
            own = normals[random.integers(clean.size) :][: clean.size].reshape(clean.shape)
            yield RawFrame(_exposed(clean, daylight(fired / 1e9), own, info), info, stamp)


def _exposed(clean: Float32, light: float, normals: Float32, info: FrameInfo) -> Array:
    """Returns a frame's samples. It works in strips, which stay in the processor's cache."""
    samples, height = empty_frame(clean.shape, np.uint16), 2 * (_STRIP // clean.shape[1] + 1)
    for rows in (slice(top, top + height) for top in range(0, len(clean), height)):
        signal = clean[rows] * light
        if info.noise:
            signal = add_noise(signal, info.noise, normals[rows])
        samples[rows] = quantise(signal, info)
    return samples


def open_camera(sensor: Sensor) -> Source:
    """Opens a sensor's live source. A simulated one sees the demo scene through its own lens."""
    if not isinstance(sensor.source, SimulateSpec):
        return sensor.source.open_live()

    def render() -> tuple[Float32, FrameInfo]:
        rays_of, size = sensor.cameras[0].unproject, sensor.size
        info = typical_info(noise=DIM_LIGHT)
        return render_mosaic(demo_scene_for(rays_of, size), rays_of, size, info), info

    return SimulatedCamera(render, sensor.source.table, zlib.crc32(sensor.name.encode()))
