"""Scores a range of depths at each place of a strip, and smooths the scores semi-globally."""

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.simd import LANES, Vector, fma, load, splat, store
from rigpipe.render.seam.strip import BAND_ROWS, ROWS

# Two values count as a match if they differ by less than this share of their sizes' sum.
_ALIKE = 0.5
_FIRST_ROW = (ROWS - BAND_ROWS) // 2


def sweep(detail: Float32, positions: Float32, levels: Float32, stride: int, group: int) -> Float32:
    """Returns (columns / group, levels, 16) costs: below 0 for a match, 0 for no evidence.

    `detail` is both cameras' (columns, ROWS) strips, with NaN where one does not see. `positions`
    is (2, 3, columns): the pixels that a camera's picture moves along and across the strip for each
    unit of nearness, and the share by which its distance shrinks. `levels` are the nearnesses.
    Every `stride`-th column is compared. Each `group` of columns, and each two rows, are averaged.
    """
    columns = detail.shape[1]
    if detail.shape != (2, columns, ROWS) or positions.shape != (2, 3, columns):
        raise ValueError("a strip does not fit its seam")
    costs = np.empty((columns // group, len(levels), LANES), np.float32)
    line = np.zeros(BAND_ROWS + 2, np.float32)
    _sweep(detail, np.nan_to_num(positions), levels, stride, group, line, costs)
    return costs


@kernel
def _sweep(
    detail: Float32,
    positions: Float32,
    levels: Float32,
    stride: int,
    group: int,
    line: Float32,
    costs: Float32,
) -> None:
    for block in range(len(costs)):
        for level in range(len(levels)):
            upper = lower = splat(0)
            for column in range(block * group, (block + 1) * group, stride):
                a, b = (
                    _moved(detail, positions, 0, column, levels[level]),
                    _moved(detail, positions, 1, column, levels[level]),
                )
                upper, lower = upper + _cost(a[0], b[0]), lower + _cost(a[1], b[1])
            store(line, (1,), upper)
            store(line, (1 + LANES,), lower)
            before, first = simd.deinterleave(load(line, (0,)), load(line, (LANES,)))
            second, after = simd.deinterleave(load(line, (2,)), load(line, (2 + LANES,)))
            mean = fma(first + second, 3, before + after) * (stride / group / 8)
            store(costs, (block, level, 0), mean)


@inlined
def _moved(
    detail: Float32, positions: Float32, camera: int, column: int, nearness: float
) -> tuple[Vector, Vector]:
    """Returns a column of the band, as a camera sees things of that nearness."""
    scale = nearness / max(1 - nearness * positions[camera, 2, column], 0.5)
    x = min(max(column + scale * positions[camera, 0, column], 0), detail.shape[1] - 1.001)
    y = min(max(_FIRST_ROW + scale * positions[camera, 1, column], 0), 2 * _FIRST_ROW - 0.001)
    at = (camera * detail.shape[1] + int(x)) * ROWS + int(y)
    across, down = splat(x - int(x)), splat(y - int(y))
    return _bilinear(detail, at, across, down), _bilinear(detail, at + LANES, across, down)


@inlined
def _bilinear(detail: Float32, at: int, across: Vector, down: Vector) -> Vector:
    a, b = load(detail, (at,)), load(detail, (at + ROWS,))
    a, b = (
        fma(load(detail, (at + 1,)) - a, down, a),
        fma(load(detail, (at + ROWS + 1,)) - b, down, b),
    )
    return fma(b - a, across, a)


@inlined
def _cost(a: Vector, b: Vector) -> Vector:
    size = simd.absolute(a) + simd.absolute(b)
    return simd.if_positive(size, fma(size, -_ALIKE, simd.absolute(a - b)), 0)


def smoothed(costs: Float32, step_cost: float, jump_cost: float) -> Float32:
    """Adds to (places, levels, lanes) costs those of the best paths there from either end.

    A path pays `step_cost` for each level that it changes by, up to `jump_cost`, as in
    Hirschmüller's semi-global matching. The lanes are a multiple of 16.
    """
    costs = np.ascontiguousarray(costs)
    totals, path = costs.copy(), np.empty((costs.shape[1], LANES), np.float32)
    _add_paths(costs, step_cost, jump_cost, path, totals)
    return totals


@kernel
def _add_paths(
    costs: Float32, step_cost: float, jump_cost: float, path: Float32, totals: Float32
) -> None:
    places, levels, lanes = costs.shape
    for scan in range(2 * (lanes // LANES)):
        x, least = scan // 2 * LANES, splat(0)
        for level in range(levels):
            store(path, (level, 0), least)
        for step in range(places):
            place, offset = places - 1 - step if scan % 2 else step, least
            best = least = splat(1e30)
            for level in range(levels):
                arriving = simd.smaller(load(path, (level, 0)) - offset, jump_cost)
                store(totals, (place, level, x), load(totals, (place, level, x)) + arriving)
                best = simd.smaller(arriving + load(costs, (place, level, x)), best + step_cost)
                least = simd.smaller(best, least)
                store(path, (level, 0), best)
            for level in range(levels - 2, -1, -1):
                best = simd.smaller(load(path, (level, 0)), best + step_cost)
                store(path, (level, 0), best)
