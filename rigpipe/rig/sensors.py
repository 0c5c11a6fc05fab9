"""Groups a rig's cameras into sensors. Each is one stream of frames, with one or more circles."""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rigpipe.core.arrays import Mask
from rigpipe.core.errors import InputError, NothingRecorded
from rigpipe.core.limits import MAX_SENSOR_PIXELS
from rigpipe.raw.frame import RawFrame
from rigpipe.raw.sensor.clipping import clipping_level
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig
from rigpipe.sources.base import Replay
from rigpipe.sources.listing import is_mosaic_name
from rigpipe.sources.live.command import CommandSpec
from rigpipe.sources.spec import ListedReplay, SourceSpec, first_usable


@dataclass(frozen=True)
class Sensor:
    """Holds the cameras that name the same source. It goes by the name of the first."""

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

    def usable_mask(self, shape: tuple[int, int]) -> Mask:
        """Returns the (height, width) mask of the samples inside any of its image circles."""
        return np.asarray(np.any([c.usable_mask(shape) for c in self.cameras], axis=0))

    def check_size(self, size: tuple[int, int], what: str) -> None:
        self._check_lenses(size, what)
        if size != self.size:
            raise InputError(
                f'{self.rig_path}: camera "{self.name}": {what} is {size[0]}x{size[1]}, but the '
                f"frames before it are {self.size[0]}x{self.size[1]}. Move it out of the sequence."
            )

    def check_frame(self, frame: RawFrame) -> RawFrame:
        """Returns `frame`, or raises InputError if it is not of this sensor's size."""
        height, width = frame.samples.shape
        self.check_size((width, height), frame.name or "its frame")
        return frame

    def accept_frame(self, frame: RawFrame) -> RawFrame:
        """Checks a frame that is to be rendered, and returns it with its clipping level."""
        level = clipping_level(self.check_frame(frame).samples, frame.info)
        return replace(frame, info=replace(frame.info, clipping_level=level))

    def open_replay(self) -> Replay:
        """Opens its stored frames. A camera that was dead throughout a recording has none."""
        try:
            return self.source.open_replay()
        except NothingRecorded:
            return ListedReplay()

    def check_source(self) -> None:
        """Raises InputError if the source is unusable, as far as shows without capturing."""
        if self.source.live:
            self.check_size(self.size, "its source")
        else:
            with closing(self.open_replay()) as replay:
                self.check_replay(replay)

    def check_replay(self, replay: Replay) -> None:
        """Raises the first frame's error unless one of the first few is usable."""
        stated = {camera.lens.size for camera in self.cameras if camera.lens.size}
        if not (entries := replay.entries()):
            return
        # A raw's header shows that it is usable, and its size, sooner than decoding it would.
        is_raw = not (self.source.layout or is_mosaic_name(entries[0].name))
        if not is_raw or stated != {self.source.probe_size()}:
            first_usable(replay, self.check_frame)

    def _check_lenses(self, size: tuple[int, int], what: str) -> None:
        for camera in self.cameras:
            if (stated := camera.lens.size) and stated != size:
                raise InputError(
                    f'{self.rig_path}: camera "{camera.name}": the lens is {stated[0]}x{stated[1]} '
                    f"but {what} is {size[0]}x{size[1]}. Set lens.size, or calibrate at this size."
                )


def sensors_of(rig: Rig) -> list[Sensor]:
    """Lists the rig's sensors, in the order of their first cameras."""
    sensors: list[Sensor] = []
    for camera in rig.cameras:
        if camera.source is None:
            raise InputError(
                f'{rig.path}: camera "{camera.name}" has no source. Add one, such as '
                f'source = "raws/*.dng".'
            )
        for number, sensor in enumerate(sensors):
            if _shares(camera, sensor):
                sensors[number] = replace(sensor, cameras=(*sensor.cameras, camera))
                break
        else:
            sensors.append(Sensor(rig.path, (camera,), camera.source))
    return sensors


def _shares(camera: Camera, sensor: Sensor) -> bool:
    if camera.source != sensor.source or not isinstance(sensor.source, CommandSpec):
        return camera.source == sensor.source
    # Camera boards all run the same command, so only a circle elsewhere in the frame shares one.
    apart = min(sensor.source.size or (0,)) / 4
    return all(math.dist(camera.lens.center, c.lens.center) > apart for c in sensor.cameras)


def sensor_names(rig: Rig) -> dict[str, str]:
    """Returns the name of each camera's sensor, by camera."""
    return {camera.name: sensor.name for sensor in sensors_of(rig) for camera in sensor.cameras}


def sensor_named(rig: Rig, camera: str | None) -> Sensor:
    """Returns the sensor of that camera or, for None, the rig's only one."""
    sensors = sensors_of(rig)
    if camera is None and len(sensors) > 1:
        names = ", ".join(f'"{sensor.name}"' for sensor in sensors)
        raise InputError(f"{rig.path}: it has several cameras. Pass --camera with one of {names}.")
    wanted = rig.camera(camera or sensors[0].name)
    return next(sensor for sensor in sensors if any(c is wanted for c in sensor.cameras))
