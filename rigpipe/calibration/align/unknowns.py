"""Defines the parameters that alignment may change in each camera, and their priors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto

import numpy as np
from scipy.spatial.transform import Rotation

from rigpipe.calibration.lens_metrics import pixels_per_radian, rim_radius
from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.lenses.curves import even_powers
from rigpipe.geometry.lenses.radial import KannalaBrandt
from rigpipe.rig.camera import Camera

# The columns of a camera's row of changes.
ROTATION = slice(0, 3)  # a rotation vector in the rig's frame
SHIFT = slice(3, 5)  # of the lens's centre, in focal lengths
ZOOM = 5  # the logarithm of the picture's growth at its rim
CURVE = slice(6, 8)  # added to the curve's θ³ and θ⁵ terms, as fractions of the rim's radius
POSITION = slice(8, 11)  # of the lens, on any scale: it gives parallax its direction
COLUMNS = 11


class Freedom(Flag):
    """Says what may change in a lens, besides its pose."""

    NONE = 0
    CENTER = auto()
    FOCAL = auto()
    CURVE = auto()
    # Like lenses change together, but for these.
    OWN_FOCAL = auto()  # by as much as lenses of one make differ
    OWN_CURVE = auto()  # by as much as any do


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Turns a (cameras, COLUMNS) array of changes into cameras, whose lenses have no `fov`."""

    start: Sequence[Camera]
    allowed: Sequence[Freedom]
    rims: Sequence[float]  # pixels from each lens's centre that it must still reach
    rim_angles: Sequence[float]  # radians off the axis at those rims, before any change
    pose_sigma: float = 0.5  # radians by which the poses in `start` may be off

    def unchanged(self) -> Float64:
        return np.zeros((len(self.start), COLUMNS))

    def zoomed(self, zoom: Float64) -> Float64:
        changes = self.unchanged()
        changes[:, ZOOM] = zoom
        return changes

    def cameras(self, changes: Float64) -> list[Camera]:
        return [self.camera(index, row) for index, row in enumerate(changes)]

    def camera(self, index: int, row: Float64) -> Camera:
        camera = self.start[index]
        if row[ROTATION].any():
            turn = Rotation.from_rotvec(row[ROTATION]).as_matrix()
            camera = camera.with_pose(turn @ camera.rig_from_camera)
        lens = replace(camera.lens, fov=None)
        zoom = math.exp(row[ZOOM])
        if row[CURVE].any():
            lens, zoom = _with_curve(lens, row[CURVE], self.rim_angles[index], zoom)
        (fx, fy), (sx, sy) = lens.focal, lens.skew
        lens = replace(lens, focal=(fx * zoom, fy * zoom), skew=(sx * zoom, sy * zoom))
        return replace(camera, lens=lens.shifted(*row[SHIFT] * camera.lens.focal[0]))

    def positions(self, changes: Float64) -> Float64:
        """Places lenses outwards from the rig's middle, and in a row where they look one way."""
        row = 0.02 * np.arange(len(self.start))[:, None] * self.start[0].rig_from_camera[:, 0]
        axes = [camera.rig_from_camera[:, 2] for camera in self.start]
        return np.asarray(axes + row + changes[:, POSITION])

    def folds(self, changes: Float64) -> bool:
        """Tells whether a changed curve turns back on itself inside its image circle."""
        return any(
            row[CURVE].any()
            and rim_radius(replace(self.camera(i, row).lens, size=None)) < self.rims[i]
            for i, row in enumerate(changes)
        )

    def prior(self, freedom: Freedom, fixed: Sequence[int]) -> Float64:
        """Returns L, such that the flattened changes are L @ z for standard normal z."""
        count, columns = len(self.start), []

        def add(cameras: Sequence[int], which: slice | int, sigmas: Sequence[float]) -> None:
            first = which.start if isinstance(which, slice) else which
            for column, sigma in enumerate(sigmas, first):
                columns.append(np.zeros((count, COLUMNS)))
                columns[-1][list(cameras), column] = sigma

        free = [freedom & allowed for allowed in self.allowed]
        for index in range(count):
            add([index], POSITION, [0.5] * 3)
            if index not in fixed:
                add([index], ROTATION, [self.pose_sigma] * 3)
            if Freedom.CENTER in free[index]:
                add([index], SHIFT, [0.01] * 2)
            if Freedom.FOCAL in free[index] and Freedom.OWN_FOCAL in freedom:
                add([index], ZOOM, [0.03 if Freedom.OWN_CURVE in freedom else 0.002])
            if Freedom.CURVE in free[index] and Freedom.OWN_CURVE in freedom:
                add([index], CURVE, [0.06, 0.015])
        for group in similar_lenses([camera.lens for camera in self.start]):
            if zooming := [index for index in group if Freedom.FOCAL in free[index]]:
                add(zooming, ZOOM, [0.1])
            if reshaping := [index for index in group if Freedom.CURVE in free[index]]:
                add(reshaping, CURVE, [0.12, 0.03])
        return np.reshape(columns, (len(columns), -1)).T


def similar_lenses(lenses: Sequence[Lens]) -> list[list[int]]:
    """Groups the lenses that have one model and nearly one resolution."""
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


def _with_curve(lens: Lens, change: Float64, rim: float, zoom: float) -> tuple[Lens, float]:
    """Returns the lens with another curve, and the zoom that keeps its rim where it was."""
    if isinstance(lens, KannalaBrandt):
        k = np.pad(lens.k, (0, max(2 - len(lens.k), 0)))
    else:
        theta = np.linspace(0.05, 1, 20) * rim
        rays = np.stack([np.sin(theta), 0 * theta, np.cos(theta)], axis=-1)
        radius = (lens.project(rays)[:, 0] - lens.center[0]) / lens.focal[0]
        terms = 2 if lens.model == "equidistant" else 4
        k = np.linalg.lstsq(even_powers(theta, terms), radius / theta - 1)[0]
    powers = rim ** (2 * np.arange(1, len(k) + 1))
    before = 1 + k @ powers
    k[:2] += change * before / powers[:2]
    changed = KannalaBrandt(
        size=lens.size, focal=lens.focal, center=lens.center, skew=lens.skew, k=tuple(k.tolist())
    )
    return changed, float(zoom / max(1 + change.sum(), 0.1))
