"""The frames that alignment looks at, cut down to what it needs of them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.errors import InputError
from rigpipe.pipeline.plan import plan_sets
from rigpipe.raw.frame import FrameInfo, RawFrame, sites
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor

_GREY_PIXELS = 5_000_000
_COLOUR_SIDE = 512
_CLIPPED = 0.97


@dataclass(frozen=True, eq=False)
class Shot:
    """One sensor's frame. A picture's (x, y) is the sensor's (x, y) divided by its scale."""

    info: FrameInfo
    grey: Float32  # linear
    grey_scale: int
    colours: Float32  # (height, width, 3), black 0 and white 1, with no gain; NaN near clipping
    colour_scale: int

    @classmethod
    def of(cls, frame: RawFrame) -> "Shot":
        grey, grey_scale = grey_picture(frame)
        return cls(frame.info, grey, grey_scale, *_colour_picture(frame))


def grey_picture(frame: RawFrame) -> tuple[Float32, int]:
    """A linear picture and its scale. Binomial filters take out the mosaic, and move nothing."""
    red, green, blue = frame.info.white_balance or (1.0, 1.0, 1.0)
    mosaic = _levelled(frame)
    for (x, y), gain in zip(sites(frame.info.cfa), (red, green, green, blue), strict=True):
        mosaic[y::2, x::2] *= gain
    np.minimum(mosaic, 1, out=mosaic)
    if mosaic.size <= _GREY_PIXELS:
        return np.asarray(cv2.GaussianBlur(mosaic, (3, 3), 0)), 1
    grey: Array = mosaic
    scale = 1
    while grey.size > _GREY_PIXELS:
        grey, scale = cv2.pyrDown(grey), scale * 2
    return grey, scale


def read_sets(
    rig: Rig, sensors: Sequence[Sensor], most: int, faults: list[str]
) -> Iterator[Mapping[str, RawFrame]]:
    """Up to `most` sets from all over the sequence, by sensor. Bad frames join `faults`."""
    with ExitStack() as stack:
        replays = {s.name: stack.enter_context(closing(s.source.open_replay())) for s in sensors}
        entries = {name: replay.entries() for name, replay in replays.items()}
        planned = plan_sets(rig, sensors, entries, slice(None))
        usable = 0
        for stretch in np.array_split(np.arange(len(planned)), min(most, len(planned))):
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
                            faults.append(str(error))
                if sum(len(sensor.cameras) for sensor in sensors if sensor.name in frames) > 1:
                    usable += 1
                    yield frames
                    break
    if not usable:
        raise InputError(
            faults[0]
            if faults
            else f"{rig.path}: no two cameras have a frame of the same moment. Check [sync]."
        )


def _levelled(frame: RawFrame) -> Float32:
    mosaic = frame.samples.astype(np.float32)
    for (x, y), black in zip(sites(frame.info.cfa), frame.info.black, strict=True):
        mosaic[y::2, x::2] -= black
        mosaic[y::2, x::2] /= frame.info.white - black
    return mosaic


def _colour_picture(frame: RawFrame) -> tuple[Float32, int]:
    mosaic = _levelled(frame)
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
