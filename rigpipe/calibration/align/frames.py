"""Reads the frames that alignment uses, reduces them, and samples them at any sensor position."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from rigpipe.calibration.circles import Circle
from rigpipe.calibration.lens_metrics import rim_radius
from rigpipe.core.arrays import Array, Float32, Mask
from rigpipe.core.errors import InputError
from rigpipe.raw.frame import FrameInfo, Gravity, RawFrame, sites
from rigpipe.raw.sensor.preview import grey_picture, normalized_samples
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor
from rigpipe.sync.reader import SetReader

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
    gravity: Gravity | None

    @classmethod
    def of(cls, frame: RawFrame) -> "ReducedFrame":
        return cls(frame.info, *grey_picture(frame), *_colour_picture(frame), frame.gravity)

    def seen_by(self, camera: Camera, frame: RawFrame) -> "ReducedFrame":
        """Reduces the frame again if another circle cuts the camera's: blurring would mix them."""
        if not any(
            math.dist(c, camera.lens.center) < 2 * rim_radius(camera.lens)
            for c in camera.other_centers
        ):
            return self
        own = replace(camera, lens=replace(camera.lens, fov=None)).usable_mask(frame.samples.shape)
        black = frame.samples.dtype.type(max(min(frame.info.black), 0))
        return self.of(replace(frame, samples=np.where(own, frame.samples, black)))


@dataclass(eq=False)
class CameraFrames:
    """Holds one camera's frames and usable area, which stays fixed while its lens is refined."""

    by_set: dict[int, ReducedFrame]
    circle: Circle | None
    margins: Float32  # on the grey pictures: how many sensor pixels inside the usable area
    scale: int
    _pyramids: dict[int, list[Array]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, camera: Camera, by_set: dict[int, ReducedFrame], circles: Sequence[Circle]
    ) -> "CameraFrames":
        """Finds the usable area, given all the image circles in the camera's frames."""
        if not by_set:
            return cls(by_set, None, np.zeros((2, 2), np.float32), 1)
        first = next(iter(by_set.values()))
        (height, width), scale = first.grey.shape, first.grey_scale
        circle = next((c for c in circles if c.belongs_to(camera.lens)), None)
        if circle:
            rows, columns = np.ogrid[:height, :width]
            x, y = circle.center
            usable = np.hypot(columns * scale - x, rows * scale - y) < circle.usable_radius
            # A stated field of view may keep out the rig's own body, and its centre may be rough.
            others = (*camera.other_centers, *(c.center for c in circles if c is not circle))
            camera = replace(camera, lens=circle.centered(camera.lens), other_centers=others)
        else:
            usable = np.ones((height, width), bool)
        usable &= camera.usable_mask((height * scale, width * scale))[::scale, ::scale]
        padded = np.pad(usable, 1).astype(np.uint8)
        margins = cv2.distanceTransform(padded, cv2.DIST_L2, 5)[1:-1, 1:-1]
        return cls(by_set, circle, np.asarray(margins * scale, np.float32), scale)

    def sees(self, pixels: Array, margin: float = 0.5) -> Mask:
        """Marks the (rows, columns, 2) sensor pixels that are over `margin` inside the area."""
        return np.asarray(remap(self.margins, pixels / self.scale, cv2.INTER_NEAREST) > margin)

    def grey_at(self, number: int, pixels: Array, stride: float) -> tuple[Float32, Mask]:
        """Samples a set's grey picture at `pixels`, about `stride` apart. Marks the valid ones."""
        level = max(round(math.log2(stride / self.scale)), 0)
        pyramid = self._pyramids.setdefault(number, [self.by_set[number].grey])
        while len(pyramid) <= level:
            pyramid.append(cv2.pyrDown(pyramid[-1]))
        scale = self.scale * 2**level
        picture = remap(pyramid[level], pixels / scale, cv2.INTER_CUBIC)
        return picture, self.sees(pixels, 2.2 * scale)


def set_numbers(frames: Sequence[CameraFrames]) -> set[int]:
    return {number for own in frames for number in own.by_set}


def remap(picture: Array, pixels: Array, interpolation: int = cv2.INTER_LINEAR) -> Float32:
    """Samples a picture at `pixels`. Gives 0 off the picture, and for NaN."""
    places = np.nan_to_num(pixels.astype(np.float32), copy=False, nan=-9).clip(-9, 32_000)
    return np.asarray(cv2.remap(picture, places[..., 0], places[..., 1], interpolation))


def read_sets(
    rig: Rig, sensors: Sequence[Sensor], max_sets: int, read_errors: list[str]
) -> Iterator[Mapping[str, RawFrame]]:
    """Yields sets, by sensor, from all over the sequence. Adds failed reads to `read_errors`."""
    reader, usable = SetReader(sensors), 0
    planned = reader.plan(rig, slice(None))
    for stretch in np.array_split(np.arange(len(planned)), min(max_sets, len(planned))):
        # The very first frames are often taken before the exposure has settled.
        order = np.roll(stretch, -(len(stretch) // 2))
        for index in sorted(order, key=lambda index: -len(planned[index].members))[:3]:
            result, read = reader.read(planned[index])
            frames = {sensor: frame for (sensor, _), frame in read.items()}
            read_errors += dict.fromkeys(result.errors.values())
            present = sum(len(sensor.cameras) for sensor in sensors if sensor.name in frames)
            if present >= min(len(rig.cameras), 2):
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
