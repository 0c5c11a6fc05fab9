"""Finds the likeliest disparities from a sweep's costs, by Hirschmüller's semi-global matching."""

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel, subroutine
from rigpipe.methods.simd import LANES, fma, load, smaller, splat, store

WORST = 0.2  # the cost of a mismatch, which a thing that only one camera sees has at every level
EVIDENCE, FAR = 4.0, 0.01  # the weight of the costs, and the price of each level from 0
STEP_COST, JUMP_COST = 1.0, 20.0  # that a path pays for each level that it changes by, and at most
ACROSS = 0.3  # the weight of the paths along the seam, in those across it
_SQUARINGS, _LEAST_BASE = 8, 0.88  # (1 - x / 256) ** 256 stands for exp(-x), down to exp(-32)


def likeliest(costs: Float32, weights: Float32, levels: Float32) -> Float32:
    """Returns (16, columns) disparities: the levels' mean, weighted by their smoothed costs.

    `costs` is (columns, levels, 16), and is overwritten. `weights` is (columns, levels), and scales
    them. The columns are a multiple of 16.
    """
    columns = len(costs)
    if columns % LANES or costs.shape != (*weights.shape, LANES) or len(levels) != costs.shape[1]:
        raise ValueError("a sweep's costs do not fit their levels")
    block = np.empty((2, LANES, len(levels), LANES), np.float32)
    path = np.empty((max(len(levels), LANES), LANES), np.float32)
    disparity = np.empty((LANES, columns), np.float32)
    _match(costs, weights, levels, np.empty_like(costs), block, path, disparity)
    return disparity


@kernel
def _match(
    costs: Float32,
    weights: Float32,
    levels: Float32,
    totals: Float32,
    block: Float32,
    path: Float32,
    disparity: Float32,
) -> None:
    last = len(costs) - 1
    for x in range(last + 1):
        for level in range(len(levels)):
            here = load(costs, (x, level, 0))
            before = load(path, (level, 0)) if x else here
            total = fma(here, 2, before + load(costs, (min(x + 1, last), level, 0)))
            cost = smaller(total * weights[x, level], 4 * WORST)
            store(path, (level, 0), here)
            store(costs, (x, level, 0), fma(cost, EVIDENCE / 4, FAR * abs(levels[level])))
    _smooth(costs, path, totals)
    turned, both = block[0], block[1]
    for x in range(0, last, LANES):
        for level in range(len(levels)):
            _turn(totals, x, level, path, turned)
        _smooth(turned, path, both)
        for y in range(LANES):
            least, count, total = splat(1e30), splat(0), splat(0)
            for level in range(len(levels)):
                least = smaller(load(both, (y, level, 0)), least)
            for level in range(len(levels)):
                weight = fma(least - load(both, (y, level, 0)), 0.5**_SQUARINGS, 1)
                weight = simd.larger(weight, _LEAST_BASE)
                for _ in range(_SQUARINGS):
                    weight *= weight
                count, total = count + weight, fma(weight, levels[level], total)
            store(disparity, (y, x), total / count)


@inlined
def _turn(totals: Float32, x: int, level: int, spare: Float32, turned: Float32) -> None:
    """Transposes 16 columns of a level, so that paths can run across them, and weighs them."""
    for i in range(0, LANES, 4):
        a, b = load(totals, (x + i, level, 0)), load(totals, (x + i + 1, level, 0))
        c, d = load(totals, (x + i + 2, level, 0)), load(totals, (x + i + 3, level, 0))
        parts = simd.transpose_in_quarters(a, b, c, d)
        for j in range(4):
            store(spare, (i + j, 0), parts[j] * ACROSS)
    for i in range(4):
        a, b = load(spare, (i, 0)), load(spare, (i + 4, 0))
        parts = simd.transpose_quarters(a, b, load(spare, (i + 8, 0)), load(spare, (i + 12, 0)))
        for j in range(4):
            store(turned, (i + 4 * j, level, 0), parts[j])


@subroutine
def _smooth(costs: Float32, path: Float32, totals: Float32) -> None:
    """Sums (places, levels, 16) costs and those of the best paths there from either end."""
    places, levels, _ = costs.shape
    for backwards in range(2):
        least = splat(0)
        for level in range(levels):
            store(path, (level, 0), least)
        for step in range(places):
            place, offset = places - 1 - step if backwards else step, least
            best = least = splat(1e30)
            for level in range(levels):
                arriving = smaller(load(path, (level, 0)) - offset, JUMP_COST)
                own = load(costs, (place, level, 0))
                total = load(totals, (place, level, 0)) if backwards else own
                store(totals, (place, level, 0), total + arriving)
                best = smaller(arriving + own, best + STEP_COST)
                least = smaller(best, least)
                store(path, (level, 0), best)
            for level in range(levels - 2, -1, -1):
                best = smaller(load(path, (level, 0)), best + STEP_COST)
                store(path, (level, 0), best)
