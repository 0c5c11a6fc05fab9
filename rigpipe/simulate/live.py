"""A simulated live camera, with the faults of a real one."""

import itertools
import math
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.core.errors import InputError
from rigpipe.raw.frame import Cfa, FrameInfo, NoiseModel, RawFrame
from rigpipe.rig.sensors import Sensor
from rigpipe.simulate.scene import RaysOf, demo_scene_for
from rigpipe.simulate.sensor import (
    DIM_LIGHT,
    daylight,
    read_out,
    render_mosaic,
    typical_info,
)
from rigpipe.sources.base import Source
from rigpipe.sources.simulated import SimulateSpec

# Frames that the camera holds for a reader who is late. Older ones are overwritten.
_BUFFERS = 16


@dataclass(frozen=True)
class SimulatedCamera:
    """A `Source` that fires on the wall clock's multiples of its period, as if on a trigger wire.

    So cameras in separate processes fire together, whenever each was started.
    """

    render: Callable[[], tuple[Float32, FrameInfo]]  # the clean mosaic; called once, at the start
    rate: float = 5.0  # frames a second
    jitter: float = 0.0  # standard deviation of the timestamps, in seconds
    drift: float = 0.0  # how fast the camera's clock runs, in parts per million
    drop: float = 0.0  # the chance that a frame is lost with no word
    seed: int = 0
    limit: int | None = None  # triggers before the camera ends, the lost ones among them

    def __post_init__(self) -> None:
        for name, fine, wanted in (
            ("rate", 0 < self.rate < math.inf, "above 0"),
            ("jitter", 0 <= self.jitter < math.inf, "0 or more"),
            ("drift", abs(self.drift) < 1e6, "within a million parts per million"),
            ("drop", 0 <= self.drop <= 1, "from 0 to 1"),
            ("seed", self.seed >= 0, "0 or more"),
        ):
            if not fine:
                value = getattr(self, name)
                raise InputError(f"simulated camera: {name} = {value} should be {wanted}.")

    @classmethod
    def of(
        cls,
        rays_of: RaysOf,
        size: tuple[int, int],
        *,
        rate: float = 5.0,
        jitter: float = 0.0,
        drift: float = 0.0,
        drop: float = 0.0,
        noise: NoiseModel | None = DIM_LIGHT,
        seed: int = 0,
        frames: int | None = None,
        cfa: Cfa = "RGGB",
    ) -> "SimulatedCamera":
        """A camera that looks at the demo scene."""

        def render() -> tuple[Float32, FrameInfo]:
            info = typical_info(cfa, noise)
            return render_mosaic(demo_scene_for(rays_of, size), rays_of, size, info), info

        return cls(render, rate, jitter, drift, drop, seed, frames)

    def frames(self, stop: threading.Event) -> Iterator[RawFrame]:
        clean, info = self.render()
        period = max(round(1e9 / self.rate), 1)
        first = time.time_ns() // period + 1
        for count in itertools.count() if self.limit is None else range(self.limit):
            fired = (first + count) * period
            if stop.wait(max(fired - time.time_ns(), 0) / 1e9):
                return
            random = np.random.default_rng([self.seed, count])
            if random.random() < self.drop or time.time_ns() - fired > max(_BUFFERS * period, 1e9):
                continue
            # Bounded, so that timestamps never run backwards.
            shake = min(max(random.normal() * self.jitter * 1e9, -0.45 * period), 0.45 * period)
            stamp = fired + round(shake + count * period * self.drift * 1e-6)
            samples = read_out(clean * daylight(fired / 1e9), info, info.noise, random)
            yield RawFrame(samples, info, stamp)


def open_camera(sensor: Sensor) -> Source:
    """Opens a sensor's live source. A simulated one sees the demo scene through its own lens."""
    if not isinstance(sensor.source, SimulateSpec):
        return sensor.source.open_live()
    return SimulatedCamera.of(
        sensor.cameras[0].unproject,
        sensor.size,
        seed=zlib.crc32(sensor.name.encode()),
        **sensor.source.table.model_dump(exclude={"simulate"}),
    )
