"""Turns the results of a set's seam tasks into each camera's gains and shifts over the sphere."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64
from rigpipe.geometry.views import Equirect
from rigpipe.render.seam.strip import FIELD_ANGLES, STEP, SeamStrip, max_shift
from rigpipe.render.seam.tiles import SeamTiles
from rigpipe.render.sharing import GRID
from rigpipe.rig.camera import Camera

_SHIFT_GRID = Equirect((512, 256))
_NEAR = np.radians(2)  # within about this of two seams, a direction follows both
_PROBE = 0.02  # radians between the rays that measure a lens's slope and curvature
_ROW = 256  # cv2.remap takes no long lines


@dataclass(frozen=True, eq=False)
class _Points:
    """Holds the points of a grid that one seam affects, for one of its cameras."""

    indices: Array  # flat
    places: Float32  # (n / _ROW, _ROW, 2) in the seam's fields
    weights: Float32  # (n,), or for shifts (3, 2, n): along, across, and across squared

    def read(self, field: Float32) -> Float32:
        """Returns the field's (3, n) values."""
        values = cv2.remap(field, self.places, None, cv2.INTER_LINEAR)
        return np.array([each.ravel()[: len(self.indices)] for each in cv2.split(values)])


class SeamSpreader:
    """Spreads the fields of a camera's seams, by their pairs of cameras, over an equirect grid."""

    def __init__(self, seams: SeamTiles, rig_from_grid: Float64) -> None:
        self._seams, self._rig_from_grid = seams, rig_from_grid
        self._points = lru_cache(2 * 2 * len(seams.cameras))(self._find_points)

    def gains(self, name: str, fields: Mapping[tuple[str, ...], Float32]) -> Float32 | None:
        if not any(each[2].any() for each in fields.values()):
            return None
        logs = _blank(3, GRID)
        for (pair, each), points in zip(
            fields.items(), self._points(name, tuple(fields), GRID), strict=True
        ):
            _add_at(
                logs,
                points.indices,
                points.read(each[2]) * (points.weights * (pair.index(name) - 0.5)),
            )
        return np.exp(logs, out=logs)

    def shifts(self, name: str, fields: Mapping[tuple[str, ...], Float32]) -> Float32 | None:
        own = [each[pair.index(name)] for pair, each in fields.items()]
        if not any(each.any() for each in own):
            return None
        shifts, limit = _blank(2, _SHIFT_GRID), max_shift(self._seams.cameras[name])
        for field, points in zip(own, self._points(name, tuple(fields), _SHIFT_GRID), strict=True):
            (along, across, _), weights = points.read(field), points.weights
            _add_at(
                shifts,
                points.indices,
                weights[0] * along + (weights[1] + weights[2] * across) * across,
            )
        return shifts.clip(-limit, limit, out=shifts)

    def _find_points(
        self, name: str, pairs: tuple[tuple[str, ...], ...], grid: Equirect
    ) -> list[_Points]:
        camera, strips = self._seams.cameras[name], [self._seams.strips[pair] for pair in pairs]
        x, y = (np.arange(-1, side + 1) for side in grid.size)
        rays = grid.rays(x[None, :], y[:, None]).reshape(-1, 3) @ self._rig_from_grid.T
        near = rays @ camera.rig_from_camera[:, 2] > np.cos(
            min(camera.lens.max_angle + 0.05, np.pi)
        )
        indices, rays = np.flatnonzero(near), rays[near]
        angles = [strip.angles_of(rays) for strip in strips]
        offsets = [
            latitude - np.interp(longitude, strip.around, strip.middle)
            for strip, (longitude, latitude) in zip(strips, angles, strict=True)
        ]
        # A camera's side is where it lies inside all of its seams. The nearest of them counts most.
        inside = np.array(
            [o * (1 - 2 * p.index(name)) for o, p in zip(offsets, pairs, strict=True)]
        )
        shares = (np.where(inside > 0, _NEAR / (inside + _NEAR), 1 - inside / _NEAR)) ** 3
        shares /= shares.sum(axis=0)
        found = []
        for strip, (longitude, latitude), offset, share in zip(
            strips, angles, offsets, shares, strict=True
        ):
            column = (longitude - strip.around[0]) / STEP / 2 - 0.25
            used = (np.abs(offset) < FIELD_ANGLES[-1]) & (share > 1e-3)
            used &= (column > -1) & (column < len(strip.around) / 2)
            row = np.interp(offset[used], FIELD_ANGLES, np.arange(len(FIELD_ANGLES)))
            places = np.pad(
                np.column_stack([column[used], row]), ((0, _ROW - len(row) % _ROW), (0, 0))
            )
            weights = share[used]
            if grid is _SHIFT_GRID:
                weights = weights * _slopes(camera, strip, longitude[used], latitude[used])
            places, weights = places.astype(np.float32), weights.astype(np.float32)
            found.append(_Points(indices[used], places.reshape(-1, _ROW, 2), weights))
        return found


def _slopes(camera: Camera, strip: SeamStrip, longitude: Array, latitude: Array) -> Array:
    """Returns the sensor pixels that a hundredth of a radian moves a ray, as `_Points` has them."""
    whole = replace(camera, lens=replace(camera.lens, fov=None), other_centers=())
    here, ahead, above, below = (
        whole.project(strip.rays_at(longitude + along, latitude + across)).T
        for along, across in ((0, 0), (_PROBE / 10, 0), (0, _PROBE), (0, -_PROBE))
    )
    probe = 100 * _PROBE
    slopes = (ahead - here) * 10, (above - below) / 2, (above + below - 2 * here) / 2 / probe
    return np.nan_to_num(np.array(slopes) / probe)


def _blank(planes: int, grid: Equirect) -> Float32:
    return np.zeros((planes, grid.size[1] + 2, grid.size[0] + 2), np.float32)


def _add_at(planes: Float32, indices: Array, values: Float32) -> None:
    for plane, added in zip(planes, values, strict=True):
        plane.ravel()[indices] += added
