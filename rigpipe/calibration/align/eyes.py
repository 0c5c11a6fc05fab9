"""A camera together with its frames: what it saw in any direction."""

import math
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from rigpipe.calibration.align.shots import Shot
from rigpipe.calibration.circles import Circle, find_circles
from rigpipe.core.arrays import Array, Float32, Float64, Mask
from rigpipe.geometry.image_circle import image_circle_mask
from rigpipe.geometry.lenses import Lens
from rigpipe.rig.camera import Camera


@dataclass(eq=False)
class Eye:
    """Which pixels show the scene is settled here once, whatever becomes of the camera's lens."""

    shots: dict[int, Shot]  # by the number of the set
    circle: Circle | None
    depth: Float32  # on the grey pictures: how many sensor pixels inside the usable area
    scale: int
    _pyramids: dict[int, list[Array]] = field(default_factory=dict)

    @classmethod
    def of(cls, lens: Lens, shots: dict[int, Shot]) -> "Eye":
        if not shots:
            return cls(shots, None, np.zeros((2, 2), np.float32), 1)
        greys, scale = [shot.grey for shot in shots.values()], next(iter(shots.values())).grey_scale
        circle = _own_circle(lens, find_circles(greys, scale))
        height, width = greys[0].shape
        if circle:
            rows, columns = np.ogrid[:height, :width]
            x, y = circle.center
            lit = np.hypot(columns * scale - x, rows * scale - y) < circle.clear
            # A stated field of view may keep out the rig's own body, and its centre may be rough.
            lens = lens.shifted(x - lens.center[0], y - lens.center[1])
        else:
            lit = np.ones((height, width), bool)
        lit &= image_circle_mask(lens, (height * scale, width * scale))[::scale, ::scale]
        depth = cv2.distanceTransform(np.pad(lit, 1).astype(np.uint8), cv2.DIST_L2, 5)[1:-1, 1:-1]
        return cls(shots, circle, np.asarray(depth * scale, np.float32), scale)

    def sees(self, pixels: Array, margin: float = 0.5) -> Mask:
        """Whether (rows, columns, 2) sensor pixels lie over `margin` inside the usable area."""
        return np.asarray(look_up(self.depth, pixels / self.scale, cv2.INTER_NEAREST) > margin)

    def look(self, number: int, pixels: Array, stride: float) -> tuple[Float32, Mask]:
        """A set's grey picture at `pixels`, about `stride` apart, and where it is sound."""
        level = max(round(math.log2(stride / self.scale)), 0)
        pyramid = self._pyramids.setdefault(number, [self.shots[number].grey])
        while len(pyramid) <= level:
            pyramid.append(cv2.pyrDown(pyramid[-1]))
        scale = self.scale * 2**level
        picture = look_up(pyramid[level], pixels / scale, cv2.INTER_CUBIC)
        return picture, self.sees(pixels, 2.2 * scale)


def look_up(picture: Array, pixels: Array, interpolation: int = cv2.INTER_LINEAR) -> Float32:
    """0 off the picture, and where `pixels` is NaN."""
    places = np.nan_to_num(pixels.astype(np.float32), copy=False, nan=-9).clip(-9, 32_000)
    return np.asarray(cv2.remap(picture, places[..., 0], places[..., 1], interpolation))


def axis_of(camera: Camera) -> Float64:
    return camera.rig_from_camera[:, 2]


def radius_at(lens: Lens, angle: float) -> float:
    """How many pixels from the centre a ray lands, at the furthest."""
    around = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    sine = math.sin(angle)
    rays = np.stack(
        [sine * np.cos(around), sine * np.sin(around), np.full(16, math.cos(angle))], -1
    )
    return float(np.nan_to_num(np.hypot(*(lens.project(rays) - lens.center).T)).max())


def rim_radius(lens: Lens) -> float:
    """Pixels from the centre to the end of the field, or to the frame's furthest corner."""
    radius = radius_at(lens, lens.max_angle - 1e-6)
    if lens.size is None:
        return radius
    return min(
        radius, float(np.hypot(*np.maximum(lens.center, np.subtract(lens.size, lens.center))))
    )


def angle_at(lens: Lens, radius: float) -> float:
    """The widest angle whose rays all land within `radius` of the centre, whatever `fov` says."""
    lens = replace(lens, fov=None)
    low, high = 0.0, lens.max_angle - 1e-6
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if radius_at(lens, middle) < radius else (low, middle)
    return low


def pixels_per_radian(lens: Lens) -> float:
    """On the axis. In some models `focal` is something else."""
    return radius_at(lens, 1e-3) / 1e-3


def _own_circle(lens: Lens, circles: list[Circle]) -> Circle | None:
    near = (c for c in circles if math.dist(c.center, lens.center) < 0.2 * c.radius)
    return next(near, None)
