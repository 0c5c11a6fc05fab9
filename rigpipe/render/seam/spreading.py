"""Turns the results of a set's seam tasks into each camera's gains and shifts over the sphere."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64, Mask
from rigpipe.geometry.views import Equirect
from rigpipe.render.seam.fields import SeamFields
from rigpipe.render.seam.strip import FIELD_ANGLES, STEP, SeamStrip, max_shift
from rigpipe.render.seam.tiles import SeamTiles
from rigpipe.rig.camera import Camera

# Of the shifts' grid. Gains are smoother, and have only a share of its points each way.
_MIN_COLUMNS, _MAX_COLUMNS, _PIXELS_APART, _GAINS_SHARE = 256, 512, 4, 3 / 8
_NEAR = np.radians(2)  # within about this of two seams, a direction follows both
_PROBE = 0.02  # radians between the rays that measure a lens's slope and curvature
_ROW = 256  # cv2.remap takes no long lines


@dataclass(frozen=True, eq=False)
class _Points:
    """Holds the points of a grid that one seam affects, for one of its cameras."""

    mask: Mask
    places: Float32  # (2, n / _ROW, _ROW): x and y in the seam's fields
    weights: Float32  # (n,)

    def add(self, fields: Float32, planes: Float32, first: bool) -> None:
        """Adds each field's values to its plane. The `first` seam finds the planes blank."""
        x, y = self.places
        for field, plane in zip(fields, planes, strict=True):
            values = cv2.remap(field, x, y, cv2.INTER_LINEAR).ravel()[: len(self.weights)]
            values *= self.weights
            plane[self.mask] = values if first else values + plane[self.mask]


class SeamSpreader:
    """Spreads the fields of a camera's seams, by their pairs of cameras, over an equirect grid.

    The grid is as fine as a picture of this `width` needs.
    """

    def __init__(self, seams: SeamTiles, rig_from_grid: Float64, width: int) -> None:
        self._seams, self._rig_from_grid = seams, rig_from_grid
        self._columns = min(max(width // _PIXELS_APART // 16 * 16, _MIN_COLUMNS), _MAX_COLUMNS)
        self._points = lru_cache(2 * 2 * len(seams.cameras))(self._find_points)
        self._slopes = lru_cache(None)(
            lambda c, pair: _slopes(seams.cameras[c], seams.strips[pair])
        )

    def gains(self, name: str, fields: Mapping[tuple[str, ...], SeamFields]) -> Float32 | None:
        if not any(cv2.hasNonZero(each.logs.ravel()) for each in fields.values()):
            return None
        own = {pair: each.logs * (pair.index(name) - 0.5) for pair, each in fields.items()}
        logs = self._spread(name, own, round(self._columns * _GAINS_SHARE))
        return np.exp(logs, out=logs)

    def shifts(self, name: str, fields: Mapping[tuple[str, ...], SeamFields]) -> Float32 | None:
        if not any(
            cv2.hasNonZero(f.shifts[pair.index(name)].ravel()) for pair, f in fields.items()
        ):
            return None
        own, limit = {}, max_shift(self._seams.cameras[name])
        for pair, each in fields.items():
            (along, across), slopes = each.shifts[pair.index(name)], self._slopes(name, pair)
            on_sensor = slopes[0] * along + (slopes[1] + slopes[2] * across) * across
            own[pair] = on_sensor.clip(-limit, limit, out=on_sensor)
        return self._spread(name, own, self._columns)

    def _spread(
        self, name: str, fields: Mapping[tuple[str, ...], Float32], columns: int
    ) -> Float32:
        count = len(next(iter(fields.values())))
        planes = np.zeros((count, columns // 2 + 2, columns + 2), np.float32)
        seams = zip(fields.values(), self._points(name, tuple(fields), columns), strict=True)
        for index, (field, points) in enumerate(seams):
            points.add(field, planes, index == 0)
        return planes

    def _find_points(
        self, name: str, pairs: tuple[tuple[str, ...], ...], columns: int
    ) -> list[_Points]:
        camera, strips = self._seams.cameras[name], [self._seams.strips[pair] for pair in pairs]
        grid = Equirect((columns, columns // 2))
        x, y = (np.arange(-1, side + 1) for side in grid.size)
        rays = grid.rays(x[None, :], y[:, None]) @ self._rig_from_grid.T
        # The points just past a camera's rim still count for the pixels inside it.
        reach = camera.lens.max_angle + max(0.05, 1.5 * np.pi / grid.size[1])
        near = rays @ camera.rig_from_camera[:, 2] > np.cos(min(reach, np.pi))
        angles = [strip.angles_of(rays[near]) for strip in strips]
        offsets = [
            latitude - np.interp(longitude, strip.around, strip.middle)
            for strip, (longitude, latitude) in zip(strips, angles, strict=True)
        ]
        # A camera's side is where it lies inside all of its seams. The nearest of them counts most.
        inside = np.array(
            [o * (1 - 2 * p.index(name)) for o, p in zip(offsets, pairs, strict=True)]
        )
        shares = np.where(inside > 0, _NEAR / (inside + _NEAR), 1 - inside / _NEAR)
        shares *= shares * shares
        shares /= shares.sum(axis=0)
        found = []
        for strip, (longitude, _), offset, share in zip(
            strips, angles, offsets, shares, strict=True
        ):
            column = (longitude - strip.around[0]) / STEP / 2 - 0.25
            used = (np.abs(offset) < FIELD_ANGLES[-1]) & (share > 1e-3)
            used &= (column > -1) & (column < len(strip.around) / 2)
            row = np.interp(offset[used], FIELD_ANGLES, np.arange(len(FIELD_ANGLES)))
            places = np.array([column[used], row], np.float32)
            places = np.pad(places, ((0, 0), (0, _ROW - len(row) % _ROW)))
            mask = near.copy()
            mask[near] = used
            found.append(_Points(mask, places.reshape(2, -1, _ROW), share[used].astype(np.float32)))
        return found


def _slopes(camera: Camera, strip: SeamStrip) -> Float32:
    """Returns the sensor's x and y that a hundredth of a radian moves each ray of a seam's fields.

    They are (3, 2, rows, columns): for a shift along, for one across, and for the square of that.
    """
    whole = replace(camera, lens=replace(camera.lens, fov=None), other_centers=())
    longitude, middle = (each.reshape(-1, 2).mean(axis=1) for each in (strip.around, strip.middle))
    latitude: Array = middle + FIELD_ANGLES[:, None]
    here, ahead, above, below = (
        np.moveaxis(whole.project(strip.rays_at(longitude + along, latitude + across)), -1, 0)
        for along, across in ((0, 0), (_PROBE / 10, 0), (0, _PROBE), (0, -_PROBE))
    )
    probe = 100 * _PROBE
    slopes = (ahead - here) * 10, (above - below) / 2, (above + below - 2 * here) / 2 / probe
    return np.ascontiguousarray(np.nan_to_num(np.array(slopes) / probe), np.float32)
