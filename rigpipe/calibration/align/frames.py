"""Reads the frame sets that alignment uses, and reduces each frame to two small pictures."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import cv2
import numpy as np

from rigpipe.calibration.grey import grey_picture, normalized_samples
from rigpipe.core.arrays import Array, Float32
from rigpipe.core.errors import InputError
from rigpipe.pipeline.plan import plan_sets
from rigpipe.raw.frame import FrameInfo, RawFrame, sites
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor

_COLOUR_SIDE = 512
_CLIPPED = 0.97


@dataclass(frozen=True, eq=False)
class ReducedFrame:
    """Holds a frame's grey and colour pictures. Their (x, y) times their scale is the sensor's."""

    info: FrameInfo
    grey: Float32  # linear
    grey_scale: int
    colours: Float32  # (height, width, 3), black 0 and white 1, with no gain; NaN near clipping
    colour_scale: int

    @classmethod
    def of(cls, frame: RawFrame) -> "ReducedFrame":
        return cls(frame.info, *grey_picture(frame), *_colour_picture(frame))


def read_sets(
    rig: Rig, sensors: Sequence[Sensor], max_sets: int, read_errors: list[str]
) -> Iterator[Mapping[str, RawFrame]]:
    """Yields sets, by sensor, from all over the sequence. Adds failed reads to `read_errors`."""
    with ExitStack() as stack:
        replays = {s.name: stack.enter_context(closing(s.source.open_replay())) for s in sensors}
        entries = {name: replay.entries() for name, replay in replays.items()}
        planned = plan_sets(rig, sensors, entries, slice(None))
        usable = 0
        for stretch in np.array_split(np.arange(len(planned)), min(max_sets, len(planned))):
            # The very first frames are often taken before the exposure has settled.
            order = np.roll(stretch, -(len(stretch) // 2))
            for index in sorted(order, key=lambda index: -len(planned[index].members))[:3]:
                frames = {}
                for sensor in sensors:
                    if member := planned[index].members.get(sensor.name):
                        try:
                            frame = replays[sensor.name].read(member.index)
                            sensor.check_frame(frame)
                            frames[sensor.name] = frame
                        except InputError as error:
                            read_errors.append(str(error))
                if sum(len(sensor.cameras) for sensor in sensors if sensor.name in frames) > 1:
                    usable += 1
                    yield frames
                    break
    if not usable:
        raise InputError(
            read_errors[0]
            if read_errors
            else f"{rig.path}: no two cameras have a frame of the same moment. Check [sync]."
        )


def _colour_picture(frame: RawFrame) -> tuple[Float32, int]:
    mosaic = normalized_samples(frame)
    mosaic[mosaic > _CLIPPED] = np.nan
    planes, scale = [], 1
    for x, y in sites(frame.info.cfa):
        plane: Array = np.zeros_like(mosaic)
        plane[y::2, x::2] = mosaic[y::2, x::2]
        plane, scale = 4 * cv2.pyrDown(plane), 2
        while min(plane.shape) > _COLOUR_SIDE:
            plane, scale = cv2.pyrDown(plane), scale * 2
        planes.append(plane)
    return np.stack([planes[0], (planes[1] + planes[2]) / 2, planes[3]], axis=-1), scale
