"""Finds how near things are along a seam, from its two cameras' strips.

Lengths are pixels of the strip. Every step is continuous in the pictures, so that noise cannot make
a seam jump between frames.
"""

from functools import lru_cache

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.render.seam.features import StripFeatures
from rigpipe.render.seam.pair import CameraPair
from rigpipe.render.seam.refining import refined
from rigpipe.render.seam.semi_global import likeliest
from rigpipe.render.seam.strip import BAND_ROWS, MAX_NEARNESS, STEP
from rigpipe.render.seam.sweep import sweep

_MAX_LEVELS, _LEVELS_BELOW_ZERO = 32, 2  # a level is a pixel; those below allow for a rough pose
_STEEP, _SPREAD = 6.0, 4.0  # steps of so many levels are blurred by so many cells, or they'd tear
_RIM_ROWS = 7.0  # in which a depth would win only by bringing more rows into sight
_UNCERTAIN = 0.15  # pixels between the cameras; less is mostly left alone
_SIDEWAYS = np.arange(-0.75, 0.76, 0.125)  # of the distance between two cameras
_OFFSETS = np.stack(np.meshgrid(*[np.arange(-0.75, 0.76, 0.0625)] * 2), axis=-1).reshape(-1, 2)
_OFFSET_PRICES, _OFFSET_SHARPNESS = 0.15 * np.hypot(*_OFFSETS.T), 50.0
_OFFSET_COLUMNS, _OFFSET_STRIDE = 32, 8  # that share a depth, and between those that are compared


def match(strips: StripFeatures, pair: CameraPair) -> tuple[CameraPair, Float32, Float32]:
    """Returns the pair with its sideways offset, and the band's nearness and slip.

    Those are (rows, columns) at half the resolution, and 0 where nothing matches. The slip is by
    how much the first camera's picture lies further along than the nearness explains.
    """
    count = min(_MAX_LEVELS, int(MAX_NEARNESS / pair.unit) + _LEVELS_BELOW_ZERO + 1)
    levels = np.arange(count, dtype=np.float32) - _LEVELS_BELOW_ZERO
    if count <= 2 * _LEVELS_BELOW_ZERO:  # such nearly parallel axes do not tell where cameras are
        nothing = np.zeros((BAND_ROWS // 2, pair.tables.shape[2] // 2), np.float32)
        return pair, nothing, nothing
    offset = _sideways_offset(strips.contrast, pair, levels[levels >= 0][::2])
    pair = pair.offset_by(*offset)
    costs = sweep(strips.contrast, pair.shifts(levels[:, None] * pair.unit), 2)
    # Of a near thing, the cameras both see only a few rows, and those must speak for all.
    disparity = likeliest(costs, _overlap(pair, levels, 2) ** np.float32(-0.7), levels)
    disparity, slip = refined(
        strips.detail, pair, _spread_steps(_from_shared_rows(disparity, pair))
    )
    squared = cv2.blur(disparity**2 + slip**2, (5, 5))
    kept = np.clip(squared / _UNCERTAIN**2 - 1, 0, 3) / np.float32(3)
    return pair, disparity * kept * pair.unit, slip * kept


def _sideways_offset(contrast: Float32, pair: CameraPair, levels: Float32) -> tuple[float, float]:
    """Finds by how much the lenses stand beside each other, as a GoPro Fusion's do."""
    nearness = np.repeat(levels * pair.unit, len(_SIDEWAYS))[:, None]
    shifts = pair.shifts(nearness, sideways=np.tile(_SIDEWAYS, len(levels)), stride=_OFFSET_STRIDE)
    fits = sweep(contrast, shifts, _OFFSET_COLUMNS)
    means = np.einsum("btr->bt", fits).reshape(len(fits), len(levels), -1) / fits.shape[2]
    costs = (means / _overlap(pair, levels, _OFFSET_COLUMNS)[..., None]).min(axis=1, initial=0)
    around = pair.tables[0, 0, _OFFSET_COLUMNS // 2 :: _OFFSET_COLUMNS]
    before, share = _sideways_places(tuple(around.tolist()))
    low, high = costs.take(before), costs.take(before + 1)
    totals = (low + (high - low) * share).sum(axis=0) + _OFFSET_PRICES
    weights = np.exp((totals.min() - totals) * _OFFSET_SHARPNESS)
    x, y = ((_OFFSETS.T * weights).sum(axis=1) / weights.sum()).tolist()
    return x, y


@lru_cache(64)
def _sideways_places(around: tuple[float, ...]) -> tuple[Array, Float32]:
    """Finds each offset, at each of these longitudes, among flat (longitudes, _SIDEWAYS) costs."""
    wanted = np.outer(np.cos(around), _OFFSETS[:, 1]) - np.outer(np.sin(around), _OFFSETS[:, 0])
    place = np.interp(wanted, _SIDEWAYS, np.arange(len(_SIDEWAYS))).clip(0, len(_SIDEWAYS) - 1.001)
    rows = np.arange(len(around))[:, None] * len(_SIDEWAYS)
    return place.astype(np.intp) + rows, (place % 1).astype(np.float32)


def _overlap(pair: CameraPair, levels: Float32, group: int) -> Float32:
    """Returns (columns / group, levels): the share of the band's rows that both cameras see."""
    rows = pair.tables[:, 3, ::group].sum(axis=0)[:, None] / STEP - levels
    return np.asarray((rows / BAND_ROWS).clip(0.2, 1))


def _from_shared_rows(disparity: Float32, pair: CameraPair) -> Float32:
    """Gives the rows that a camera barely sees the disparity of the nearest that both see well."""
    places: Array = np.indices(disparity.shape, np.float32)
    middle = (len(disparity) - 1) / 2
    seen = pair.tables[:, 3, ::2] / STEP - _RIM_ROWS - disparity[int(middle)].clip(0) / 2
    before, after = np.maximum(seen / 2, 0)
    rows = places[0].clip(middle - before, middle + after)
    return np.asarray(cv2.remap(disparity, places[1], rows, cv2.INTER_LINEAR))


def _spread_steps(disparity: Float32) -> Float32:
    wide = cv2.GaussianBlur(disparity, (0, 0), _SPREAD)
    steepness = cv2.GaussianBlur(np.abs(disparity - wide), (0, 0), _SPREAD) / np.float32(_STEEP)
    return np.asarray(disparity + np.minimum(steepness, 1) ** 2 * (wide - disparity))
