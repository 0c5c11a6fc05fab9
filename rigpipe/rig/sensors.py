"""A rig's sensors: each is one stream of frames, and holds the image circle of one or more cameras."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from rigpipe.arrays import Mask
from rigpipe.errors import InputError
from rigpipe.geometry.rim import lit_by_lens
from rigpipe.limits import MAX_SENSOR_PIXELS
from rigpipe.raw.frame import RawFrame
from rigpipe.raw.steady import SteadyReplay
from rigpipe.rig.model import Camera, Rig
from rigpipe.sources.base import Replay
from rigpipe.sources.spec import SourceSpec

_FRAMES_TO_TRY = 8


@dataclass(frozen=True)
class Sensor:
    """Cameras that name the same source. It goes by the name of the first."""

    rig_path: Path
    cameras: tuple[Camera, ...]
    source: SourceSpec

    @property
    def name(self) -> str:
        return self.cameras[0].name

    @property
    def offset_ns(self) -> int:
        return round(self.cameras[0].time_offset * 1e9)

    @cached_property
    def size(self) -> tuple[int, int]:
        """Width and height, from a lens, the source's table or, failing those, the first frame."""
        stated = [camera.lens.size for camera in self.cameras if camera.lens.size]
        size = stated[0] if stated else self.source.size or self.source.probe_size()
        if size is None or math.prod(size) > MAX_SENSOR_PIXELS:
            raise InputError(
                f'{self.rig_path}: camera "{self.name}": its lens does not say what size the '
                "frames are, and no frame is at hand to tell. Set lens.size."
            )
        self._check_lenses(self.source.size or size, "its source")
        return size

    @property
    def shape(self) -> tuple[int, int]:
        return self.size[1], self.size[0]

    def lit(self, shape: tuple[int, int]) -> Mask:
        """The samples inside any of its image circles."""
        return np.asarray(np.any([lit_by_lens(c.lens, shape) for c in self.cameras], axis=0))

    def check_size(self, size: tuple[int, int], what: str) -> None:
        self._check_lenses(size, what)
        if size != self.size:
            raise InputError(
                f'{self.rig_path}: camera "{self.name}": {what} is {size[0]}x{size[1]}, but the '
                f"frames before it are {self.size[0]}x{self.size[1]}. Move it out of the sequence."
            )

    def check_frame(self, frame: RawFrame) -> None:
        height, width = frame.samples.shape
        self.check_size((width, height), frame.name or "its frame")

    def open_replay(self, estimate_noise: bool = True) -> Replay:
        replay = self.source.open_replay()
        return SteadyReplay(replay, self.lit) if estimate_noise else replay

    def check_replay(self, replay: Replay) -> None:
        """Raises the first frame's fault unless one of the first few is usable."""
        if self.source.layout is None and self.source.probe_size() == self._stated_size():
            return None
        faults = []
        for index in range(min(len(replay.entries()), _FRAMES_TO_TRY)):
            try:
                return self.check_frame(replay.read(index))
            except InputError as fault:
                faults.append(fault)
        raise faults[0] if faults else self.source.error("it holds no frame. Check the source.")

    def _stated_size(self) -> tuple[int, int] | bool:
        """False, which equals no size, where the rig file states none or several."""
        sizes = {camera.lens.size for camera in self.cameras if camera.lens.size}
        return len(sizes) == 1 and sizes.pop()

    def _check_lenses(self, size: tuple[int, int], what: str) -> None:
        for camera in self.cameras:
            if (stated := camera.lens.size) and stated != size:
                raise InputError(
                    f'{self.rig_path}: camera "{camera.name}": the lens is {stated[0]}x{stated[1]} '
                    f"but {what} is {size[0]}x{size[1]}. Set lens.size, or calibrate at this size."
                )


def sensors_of(rig: Rig) -> list[Sensor]:
    """Every camera's sensor, once each."""
    sources: list[SourceSpec] = []
    for camera in rig.cameras:
        if camera.source is None:
            raise InputError(
                f'{rig.path}: camera "{camera.name}" has no source. Add one, such as '
                f'source = "raws/*.dng".'
            )
        if camera.source not in sources:
            sources.append(camera.source)
    return [
        Sensor(rig.path, tuple(c for c in rig.cameras if c.source == source), source)
        for source in sources
    ]


def sensor_names(rig: Rig) -> dict[str, str]:
    """Each camera's sensor."""
    return {camera.name: sensor.name for sensor in sensors_of(rig) for camera in sensor.cameras}


def sensor_named(rig: Rig, camera: str | None) -> Sensor:
    """The sensor of that camera, or the rig's only one."""
    sensors = sensors_of(rig)
    if camera is None and len(sensors) > 1:
        names = ", ".join(f'"{sensor.name}"' for sensor in sensors)
        raise InputError(f"{rig.path}: it has several cameras. Pass --camera with one of {names}.")
    wanted = rig.camera(camera or sensors[0].name)
    return next(sensor for sensor in sensors if sensor.source == wanted.source)
