"""The numbers that alignment may change in each camera, and how far each is expected to be off."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto

import numpy as np

from rigpipe.calibration.align.eyes import angle_at, axis_of, pixels_per_radian, rim_radius
from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.lenses.radial import KannalaBrandt
from rigpipe.geometry.pose import angles
from rigpipe.rig.camera import Camera

# The columns of a camera's row of changes.
TURN = slice(0, 3)  # a rotation vector in the rig's frame
SHIFT = slice(3, 5)  # of the lens's centre, in focal lengths
ZOOM = 5  # the logarithm of the picture's growth at its rim
BEND = slice(6, 8)  # added to the curve's θ³ and θ⁵ terms, as shares of the radius at the rim
PLACE = slice(8, 11)  # where the lens stands, on any scale: it gives parallax its direction
COLUMNS = 11

_IDEAL = ("equidistant", "equisolid", "stereographic", "orthographic")


class Freedom(Flag):
    """What may change besides the poses."""

    NONE = 0
    CENTER = auto()
    FOCAL = auto()
    CURVE = auto()


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Turns a (cameras, COLUMNS) array of changes into cameras, whose lenses have no `fov`."""

    start: Sequence[Camera]
    allowed: Sequence[Freedom]
    rims: Sequence[float]  # pixels from each lens's centre that it must still reach
    rim_angles: Sequence[float]

    @classmethod
    def of(
        cls, cameras: Sequence[Camera], allowed: Sequence[Freedom], rims: Sequence[float]
    ) -> "Unknowns":
        rim_angles = [angle_at(c.lens, rim) for c, rim in zip(cameras, rims, strict=True)]
        return cls(cameras, allowed, rims, rim_angles)

    def unchanged(self) -> Float64:
        return np.zeros((len(self.start), COLUMNS))

    def cameras(self, changes: Float64) -> list[Camera]:
        return [self.camera(index, row) for index, row in enumerate(changes)]

    def camera(self, index: int, row: Float64) -> Camera:
        camera = self.start[index]
        if row[TURN].any():
            from scipy.spatial.transform import Rotation

            camera = posed(
                camera, Rotation.from_rotvec(row[TURN]).as_matrix() @ camera.rig_from_camera
            )
        lens = replace(camera.lens, fov=None)
        zoom = math.exp(row[ZOOM])
        if row[BEND].any():
            lens, zoom = _bent(lens, row[BEND], self.rim_angles[index], zoom)
        (fx, fy), (sx, sy) = lens.focal, lens.skew
        lens = replace(lens, focal=(fx * zoom, fy * zoom), skew=(sx * zoom, sy * zoom))
        return replace(camera, lens=lens.shifted(*row[SHIFT] * camera.lens.focal[0]))

    def places(self, changes: Float64) -> Float64:
        """Lenses look outwards from the rig's middle, and those that look alike stand in a row."""
        row = 0.02 * np.arange(len(self.start))[:, None] * self.start[0].rig_from_camera[:, 0]
        return np.asarray([axis_of(camera) for camera in self.start] + row + changes[:, PLACE])

    def folds(self, changes: Float64) -> bool:
        """Whether a curve has been bent so far that it turns back inside its image circle."""
        return any(
            row[BEND].any()
            and rim_radius(replace(self.camera(i, row).lens, size=None)) < self.rims[i]
            for i, row in enumerate(changes)
        )

    def prior(self, freedom: Freedom, fixed: Sequence[int]) -> Float64:
        """L, such that the flattened changes are L @ z for standard normal z."""
        count, columns = len(self.start), []

        def add(cameras: Sequence[int], which: slice | int, spreads: Sequence[float]) -> None:
            for column, spread in zip(
                np.atleast_1d(np.arange(COLUMNS)[which]), spreads, strict=True
            ):
                columns.append(np.zeros((count, COLUMNS)))
                columns[-1][list(cameras), column] = spread

        free = [freedom & allowed for allowed in self.allowed]
        for index in range(count):
            add([index], PLACE, [0.5] * 3)
            if index not in fixed:
                add([index], TURN, [0.5] * 3)
            if Freedom.CENTER in free[index]:
                add([index], SHIFT, [0.01] * 2)
            if Freedom.FOCAL in free[index]:
                add([index], ZOOM, [0.002])
        for group in alike([camera.lens for camera in self.start]):
            if zooming := [index for index in group if Freedom.FOCAL in free[index]]:
                add(zooming, ZOOM, [0.1])
            if bending := [index for index in group if Freedom.CURVE in free[index]]:
                add(bending, BEND, [0.12, 0.03])
        return np.reshape(columns, (len(columns), -1)).T


def is_ideal(lens: Lens) -> bool:
    return lens.model in _IDEAL


def can_bend(lens: Lens) -> bool:
    return is_ideal(lens) or isinstance(lens, KannalaBrandt)


def posed(camera: Camera, rig_from_camera: Float64) -> Camera:
    yaw, pitch, roll = angles(rig_from_camera)
    return replace(camera, yaw=yaw, pitch=pitch, roll=roll)


def alike(lenses: Sequence[Lens]) -> list[list[int]]:
    """Groups of lenses that seem to be of one make."""
    groups: list[list[int]] = []
    for index, lens in enumerate(lenses):
        for group in groups:
            first = lenses[group[0]]
            ratio = pixels_per_radian(lens) / pixels_per_radian(first)
            if lens.model == first.model and abs(ratio - 1) < 0.04:
                group.append(index)
                break
        else:
            groups.append([index])
    return groups


def _bent(lens: Lens, bend: Float64, rim: float, zoom: float) -> tuple[Lens, float]:
    """The lens with another curve, and the zoom that keeps its rim where it was."""
    if isinstance(lens, KannalaBrandt):
        k = np.pad(lens.k, (0, max(2 - len(lens.k), 0)))
    else:
        theta = np.linspace(0.05, 1, 20) * rim
        rays = np.stack([np.sin(theta), 0 * theta, np.cos(theta)], axis=-1)
        radius = (lens.project(rays)[:, 0] - lens.center[0]) / lens.focal[0]
        terms = 2 if lens.model == "equidistant" else 4
        k = np.linalg.lstsq(theta[:, None] ** (2 * np.arange(1, terms + 1)), radius / theta - 1)[0]
    powers = rim ** (2 * np.arange(1, len(k) + 1))
    before = 1 + k @ powers
    k[:2] += bend * before / powers[:2]
    bent = KannalaBrandt(
        size=lens.size, focal=lens.focal, center=lens.center, skew=lens.skew, k=tuple(k.tolist())
    )
    return bent, float(zoom / max(1 + bend.sum(), 0.1))
