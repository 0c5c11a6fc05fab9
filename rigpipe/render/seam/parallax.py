"""Finds how near things are along a seam, from its two cameras' strips.

A camera is taken to stand out from the rig's centre along its own axis, at a position p, and so
to see the centre's direction d at d - nearness · p. No length is needed: nearness is in units of
that distance. Arrays are (columns, rows), and lengths are pixels of the strip.

Every step is continuous in the pictures, so that noise cannot make a seam jump between frames.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.render.seam.strip import BAND_ROWS, MAX_NEARNESS, ROWS, STEP
from rigpipe.render.seam.sweep import smoothed, sweep

_MAX_LEVELS, _LEVELS_BELOW_ZERO = 32, 2  # a level is a pixel; those below allow for a rough pose
_DETAIL_SIZE = 13  # of the mean that is taken out, with any flare or difference in brightness
_FAINT = 0.02  # detail, in the square root of light, that counts for half
_WORST = 0.2  # the cost of a mismatch, which a thing that only one camera sees has at every level
_EVIDENCE, _FAR = 4.0, 0.01  # the weight of the costs, and the price of each level from 0
_STEP_COST, _JUMP_COST = 1.0, 20.0
_ACROSS = 0.3  # the weight of the paths along the seam, in those across it
_STEEP, _SPREAD = 6.0, 4.0  # steps of so many levels are blurred by so many cells, or they'd tear
_RIM_ROWS = 7.0  # in which a depth would win only by bringing more rows into sight
_STIFFNESS = 1e-4
_UNCERTAIN = 0.15  # pixels between the cameras; less is mostly left alone
_SIDEWAYS = np.arange(-0.75, 0.76, 0.125)  # of the distance between two cameras
_OFFSETS = np.stack(np.meshgrid(*[np.arange(-0.75, 0.76, 0.0625)] * 2), axis=-1).reshape(-1, 2)
_OFFSET_COLUMNS, _OFFSET_COST, _OFFSET_SHARPNESS = 32, 0.15, 50.0
_SEAM = np.zeros(1, np.float32)  # its latitude


@dataclass(frozen=True, eq=False)
class CameraPair:
    """Holds where a seam's cameras stand, from the `column_table` of each."""

    tables: Float32  # (2, 4, columns)
    offset: tuple[float, float] = 0.0, 0.0  # of the first from the second, square to the pole

    @property
    def apart(self) -> float:
        return 2 * math.sin(self.tables[0, 2, 0])

    @property
    def unit(self) -> float:
        """The nearness that puts the cameras' pictures one pixel apart."""
        return STEP / self.apart

    def positions(self, latitudes: Array, sideways: float = 0.0, columns_apart: int = 1) -> Float32:
        """Returns `sweep`'s positions at (..., columns) latitudes from the seam, as (2, 3, ...)."""
        around, middle = self.tables[0, :2]
        cos, sin, side = np.cos(around), np.sin(around), np.array([[1], [-1]], np.float32)
        half = side * np.float32(self.apart / 2)
        x, y = np.cos(self.tables[:, 2]) + half * self.offset[0], half * self.offset[1]
        outward, along = x * cos + y * sin, y * cos - x * sin + half * sideways
        shape = 2, *[1] * (latitudes.ndim - 1), -1
        outward, along, up = (each.reshape(shape) for each in (outward, along, half))
        level, rise = np.cos(middle + latitudes), np.sin(middle + latitudes)
        along = -along / np.maximum(level, 0.2) / STEP
        across = (outward * rise - up * level) / STEP - along * np.gradient(middle) / (
            columns_apart * STEP
        )
        return np.stack([along, across, outward * level + up * rise], axis=1, dtype=np.float32)


def shifts_of(positions: Float32, nearness: Array, slip: Array) -> Float32:
    """Returns (2, 2, ...): how far along and across the strip each camera sees a direction.

    `slip` is by how much the first camera's picture lies further along than `nearness` explains.
    """
    shifts = positions[:, :2] * (nearness / (1 - nearness * positions[:, 2:]))
    shifts[0, 0] += slip / 2
    shifts[1, 0] -= slip / 2
    return np.asarray(shifts, np.float32)


def match(greys: Float32, pair: CameraPair) -> tuple[CameraPair, Float32, Float32]:
    """Matches (2, columns, ROWS) strips of linear light, with NaN where a camera does not see.

    Returns the pair with its sideways offset, and the band's nearness and slip, as (rows, columns)
    at half the resolution. Where nothing matches, both are 0.
    """
    detail, contrast = (np.stack(each) for each in zip(*map(_detail, greys), strict=True))
    count = min(_MAX_LEVELS, int(MAX_NEARNESS / pair.unit) + _LEVELS_BELOW_ZERO + 1)
    levels = np.arange(count, dtype=np.float32) - _LEVELS_BELOW_ZERO
    if count <= 2 * _LEVELS_BELOW_ZERO:  # such nearly parallel axes do not tell where cameras are
        nothing = np.zeros((BAND_ROWS // 2, greys.shape[1] // 2), np.float32)
        return pair, nothing, nothing
    pair = CameraPair(pair.tables, _sideways_offset(contrast, pair, levels[levels >= 0][::2]))
    likeliest = _from_shared_rows(_likeliest(contrast, pair, levels), pair)
    disparity, slip = _refined(detail, pair, _spread_steps(likeliest))
    squared = cv2.blur(disparity**2 + slip**2, (5, 5))
    kept = np.clip(squared / _UNCERTAIN**2 - 1, 0, 3) / np.float32(3)
    return pair, disparity * kept * pair.unit, slip * kept


def _detail(grey: Float32) -> tuple[Float32, Float32]:
    """Returns a strip's fine detail, and the same scaled to an even contrast."""
    seen = np.isfinite(grey)
    share = _blurred(seen.astype(np.float32)) + np.float32(1e-3)
    tones = np.sqrt(np.fmax(grey, 0) + np.float32(0.003)) * seen
    detail = (tones - _blurred(tones) / share) * seen
    size = _blurred(np.abs(detail)) / share + np.float32(_FAINT)
    detail[~seen] = np.nan
    return detail, detail / size


def _blurred(strip: Float32) -> Float32:
    return np.asarray(cv2.blur(strip, (_DETAIL_SIZE, _DETAIL_SIZE)))


def _sideways_offset(contrast: Float32, pair: CameraPair, levels: Float32) -> tuple[float, float]:
    """Finds by how much the lenses stand beside each other, as a GoPro Fusion's do."""
    shared = _overlap(pair, levels, _OFFSET_COLUMNS)
    fits = [
        sweep(contrast, pair.positions(_SEAM, sideways), levels * pair.unit, 8, _OFFSET_COLUMNS)
        for sideways in _SIDEWAYS.tolist()
    ]
    costs = np.minimum((np.mean(fits, axis=3) / shared).min(axis=2), 0)
    around = pair.tables[0, 0, _OFFSET_COLUMNS // 2 :: _OFFSET_COLUMNS]
    wanted = _OFFSETS[:, 1:] * np.cos(around) - _OFFSETS[:, :1] * np.sin(around)
    place = np.interp(wanted, _SIDEWAYS, np.arange(len(_SIDEWAYS))).clip(0, len(_SIDEWAYS) - 1.001)
    before, blocks = place.astype(int), np.arange(len(around))
    low, high = costs[before, blocks], costs[before + 1, blocks]
    totals = (low + (high - low) * (place - before)).sum(axis=1) + _OFFSET_COST * np.hypot(
        *_OFFSETS.T
    )
    weights = np.exp((totals.min() - totals) * _OFFSET_SHARPNESS)
    x, y = np.average(_OFFSETS, 0, weights).tolist()
    return x, y


def _overlap(pair: CameraPair, levels: Float32, group: int) -> Float32:
    """Returns (columns / group, levels): the share of the band's rows that both cameras see."""
    rows = pair.tables[:, 3, ::group].sum(axis=0)[:, None] / STEP - levels
    return np.asarray((rows / BAND_ROWS).clip(0.2, 1))


def _likeliest(contrast: Float32, pair: CameraPair, levels: Float32) -> Float32:
    """Returns the band's (rows, columns) disparity: the levels' mean, weighted by their costs."""
    costs = sweep(contrast, pair.positions(_SEAM), levels * pair.unit, 1, 2)
    blurred = cv2.sepFilter2D(
        costs.reshape(len(costs), -1), -1, np.ones(1), np.array([1, 2, 1]) / 4
    )
    costs = blurred.reshape(costs.shape).astype(np.float32, copy=False)
    # Of a near thing, the cameras both see only a few rows, and those must speak for all.
    scale = _overlap(pair, levels, 2)[..., None] ** -0.7
    priced = np.minimum(costs * scale, _WORST) * _EVIDENCE + _FAR * np.abs(levels)[:, None]
    along = smoothed(np.asarray(priced, np.float32), _STEP_COST, _JUMP_COST)
    totals = smoothed(along.transpose(2, 1, 0) * np.float32(_ACROSS), _STEP_COST, _JUMP_COST)
    weights = np.exp(np.maximum(totals.min(axis=1, keepdims=True) - totals, -30))
    return np.asarray(np.einsum("rlc,l->rc", weights, levels) / weights.sum(axis=1))


def _from_shared_rows(disparity: Float32, pair: CameraPair) -> Float32:
    """Gives the rows that a camera barely sees the disparity of the nearest that both see well."""
    rows, columns = np.indices(disparity.shape)
    middle = (len(disparity) - 1) / 2
    seen = pair.tables[:, 3, ::2] / STEP - _RIM_ROWS - disparity[int(middle)].clip(0) / 2
    before, after = np.maximum(seen / 2, 0)
    places = np.dstack([columns, rows.clip(middle - before, middle + after)])
    return np.asarray(cv2.remap(disparity, places.astype(np.float32), None, cv2.INTER_LINEAR))


def _spread_steps(disparity: Float32) -> Float32:
    wide = cv2.GaussianBlur(disparity, (0, 0), _SPREAD)
    steepness = cv2.GaussianBlur(np.abs(disparity - wide), (0, 0), _SPREAD) / np.float32(_STEEP)
    return np.asarray(disparity + np.minimum(steepness, 1) ** 2 * (wide - disparity))


def _refined(detail: Float32, pair: CameraPair, disparity: Float32) -> tuple[Float32, Float32]:
    """Improves the disparity, and finds the slip, by one step of Lucas and Kanade's method."""
    columns = detail.shape[1]
    rows = np.arange(BAND_ROWS, dtype=np.float32)[:, None] + (ROWS - BAND_ROWS) / 2
    positions = pair.positions((rows + 0.5 - ROWS / 2) * np.float32(STEP))
    nearness = cv2.resize(disparity * pair.unit, (columns, BAND_ROWS))
    a, b = (
        cv2.remap(strip, rows + across, np.arange(columns, dtype=np.float32) + along, 1)
        for strip, (along, across) in zip(
            detail, shifts_of(positions, nearness, np.zeros(1)), strict=True
        )
    )
    gx, gy = (cv2.Sobel(a + b, -1, dx, 1 - dx, ksize=1, scale=0.25) for dx in (1, 0))
    error = a - b
    weight = 1 / (1 + error**2 * np.float32(1 / 0.03**2))
    terms = gx * gx, gx * gy, gy * gy, gx * error, gy * error, error * error
    unseen = np.isnan(gx + gy + error)
    xx, xy, yy, ex, ey, ee = (_pooled(term * weight, unseen) for term in terms)
    stiffness = ee + np.float32(_STIFFNESS)
    xx, yy = xx + 4 * stiffness, yy + stiffness
    determinant = xx * yy - xy * xy
    slip = ((xy * ey - yy * ex) / determinant).clip(-1, 1)
    disparity = disparity + ((xx * ey - xy * ex) / determinant).clip(-1, 1)
    return disparity, slip


def _pooled(values: Float32, unseen: Array) -> Float32:
    values[unseen] = 0
    half = cv2.resize(values, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.GaussianBlur(half, (5, 5), 1))
