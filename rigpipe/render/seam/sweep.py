"""Scores trial shifts of a seam's two strips against each other, at each place along it."""

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.simd import LANES, Vector, fma, load, splat, store
from rigpipe.render.seam.strip import BAND_ROWS, ROWS

# Two values count as a match if they differ by less than this share of their sizes' sum.
_ALIKE = 0.5
_FIRST_ROW = (ROWS - BAND_ROWS) // 2
_previous_lanes = simd.shuffle([LANES, *range(LANES - 1)])
_next_lanes = simd.shuffle(range(1, LANES + 1))


def sweep(contrast: Float32, shifts: Float32, group: int) -> Float32:
    """Returns (columns / group, trials, 16) costs: below 0 for a match, 0 for no evidence.

    `contrast` is both cameras' (columns, ROWS) strips, with NaN where one does not see. `shifts`
    is as `CameraPair` gives it, with a row for each trial, for evenly spaced columns. Those in each
    `group` of columns, and each two rows, are averaged.
    """
    columns, (_, _, trials, compared) = contrast.shape[1], shifts.shape
    if contrast.shape != (2, columns, ROWS) or columns % compared or compared % (columns // group):
        raise ValueError("a strip does not fit its seam")
    costs = np.empty((columns // group, trials, LANES), np.float32)
    _sweep(contrast, shifts, costs)
    return costs


@kernel
def _sweep(contrast: Float32, shifts: Float32, costs: Float32) -> None:
    stride, count = contrast.shape[1] // shifts.shape[3], shifts.shape[3] // len(costs)
    weight, zeros = splat(1 / count / 8), splat(0)
    for block in range(len(costs)):
        for trial in range(costs.shape[1]):
            upper = lower = zeros
            for index in range(block * count, (block + 1) * count):
                a = _moved(contrast, shifts, 0, trial, index, stride)
                b = _moved(contrast, shifts, 1, trial, index, stride)
                upper, lower = upper + _cost(a[0], b[0]), lower + _cost(a[1], b[1])
            even, odd = simd.deinterleave(upper, lower)
            outer = _previous_lanes(odd, zeros)[0] + _next_lanes(even, zeros)[0]
            store(costs, (block, trial, 0), fma(even + odd, 3, outer) * weight)


@inlined
def _moved(
    contrast: Float32, shifts: Float32, camera: int, trial: int, index: int, stride: int
) -> tuple[Vector, Vector]:
    """Returns a column of the band, as a camera sees it in a trial."""
    x, across = _split(shifts[camera, 0, trial, index], index * stride, contrast.shape[1] - 1)
    y, down = _split(shifts[camera, 1, trial, index], _FIRST_ROW, 2 * _FIRST_ROW)
    at = (camera * contrast.shape[1] + x) * ROWS + y
    return _bilinear(contrast, at, across, down), _bilinear(contrast, at + LANES, across, down)


@inlined
def _split(shift: np.float32, start: int, end: int) -> tuple[int, Vector]:
    """Returns a place's whole part, from 0 to below `end` even for NaN, and its fraction."""
    place, last = np.float32(start) + shift, np.float32(end - 0.002)
    place = place if place > 0 else np.float32(0)
    place = place if place < last else last
    return int(place), splat(place - np.floor(place))


@inlined
def _bilinear(contrast: Float32, at: int, across: Vector, down: Vector) -> Vector:
    a, b = load(contrast, (at,)), load(contrast, (at + ROWS,))
    a, b = (
        fma(load(contrast, (at + 1,)) - a, down, a),
        fma(load(contrast, (at + ROWS + 1,)) - b, down, b),
    )
    return fma(b - a, across, a)


@inlined
def _cost(a: Vector, b: Vector) -> Vector:
    size = simd.absolute(a) + simd.absolute(b)
    return simd.if_positive(size, fma(size, -_ALIKE, simd.absolute(a - b)), 0)
