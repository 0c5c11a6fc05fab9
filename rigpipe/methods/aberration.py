"""Undoes lateral chromatic aberration, by moving a picture's red and blue onto its green.

The aberration is a scaling, so a coefficient's shift along each axis depends only on its place on
that axis, and one pass along each does it. A view then needs one look-up a pixel, and not three.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.base import Aberration
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.footprints import SHIFT_TAPS
from rigpipe.methods.mesh import cover_rows
from rigpipe.methods.simd import LANES, Vector, finite, fma, load, splat, store
from rigpipe.methods.workspace import Workspace

_MAX_SHIFT = 256.0  # samples; no lens comes near it
_RUN = 4 * LANES  # floats that are filtered at once


@lru_cache(256)  # every frame asks for the same
def shift_filters(aberration: Aberration, axis: int, start: int, count: int) -> tuple[Float32, int]:
    """Returns (taps, count, 4) weights for places along an axis, and the first tap's offset.

    Channels 1 and 3, of which the first is green, stay where they are. Down the sensor, a row's
    four weights are repeated to fill a vector.
    """
    with np.errstate(all="ignore"):
        distance = np.arange(start, start + count) - aberration.center[axis]
        shifts = np.outer(distance, [aberration.red - 1, 0, aberration.blue - 1, 0])
    shifts = np.nan_to_num(shifts).clip(-_MAX_SHIFT, _MAX_SHIFT).ravel()
    firsts = np.floor(shifts).astype(int) + 1 - SHIFT_TAPS // 2
    past, first = shifts - firsts, int(firsts.min())
    filters = Workspace().array("filters", (firsts.max() - first + SHIFT_TAPS, 4 * count))
    for tap in range(SHIFT_TAPS):
        others = [(past - other) / (tap - other) for other in range(SHIFT_TAPS) if other != tap]
        filters[firsts - first + tap, np.arange(4 * count)] = np.prod(others, axis=0)
    filters = filters.reshape(-1, count, 4)
    return np.tile(filters, LANES // 4) if axis else filters, first


def largest_shift(aberration: Aberration, boxes: Array) -> float:
    """Returns how far red or blue lies from green along an axis, in (n, 4) boxes on the sensor."""
    with np.errstate(all="ignore"):
        furthest = np.abs(boxes - aberration.center * 2).max()
        shift = furthest * max(abs(aberration.red - 1), abs(aberration.blue - 1))
    return float(np.fmin(shift, _MAX_SHIFT))


def shift_reach(aberration: Aberration, boxes: Array) -> int:
    """Returns how far away a coefficient in such boxes may read."""
    return int(largest_shift(aberration, boxes)) + 1 + SHIFT_TAPS // 2


def align_cells(
    cells: Float32,
    origin: tuple[int, int],
    boxes: Array,
    aberration: Aberration,
    workspace: Workspace,
) -> None:
    """Is `align_colors` for (n, 4) boxes of cells, the first of which starts at sensor `origin`."""
    cover_rows(boxes, 0, spans := np.zeros((len(cells), 2), np.int64))
    x, y = ((at + start % 2 - 0.5) / 2 for at, start in zip(aberration.center, origin, strict=True))
    first = (origin[0] + 1) // 2, (origin[1] + 1) // 2
    align_colors(cells, first, spans, replace(aberration, center=(x, y)), workspace)


def align_colors(
    coefficients: Float32,
    origin: tuple[int, int],
    spans: Array,
    aberration: Aberration,
    workspace: Workspace,
) -> None:
    """Shifts (height, width, 4) coefficients in place. `spans` has each row's columns."""
    height, width, _ = coefficients.shape
    across, left = shift_filters(aberration, 0, origin[0], width)
    down, top = shift_filters(aberration, 1, origin[1], height)
    recent = workspace.array("shifted rows", (len(down), width, 4))
    recent[:] = 0  # a weight of zero would not cancel a stale NaN
    _shift(coefficients, spans, across, left, down, top, recent)


@kernel
def _shift(
    coefficients: Float32,
    spans: Array,
    across: Float32,
    left: int,
    down: Float32,
    top: int,
    recent: Float32,
) -> None:
    """Filters each row into `recent`, and then the row whose last tap that is back into place."""
    height, width, _ = coefficients.shape
    lag, line = top + len(down) - 1, 4 * width
    for newest in range(height):
        # The outermost columns are a margin that nothing reads, so a run may leave them out.
        start, stop = max(spans[newest, 0], -left), spans[newest, 1]
        source, target = newest * line + 4 * left, newest % len(recent) * line
        for x in range(4 * start, 4 * min(stop, width - left - len(across)), _RUN):
            a = b = c = d = splat(0)
            for tap in range(len(across)):
                at, weights = source + x + 4 * tap, tap * line + x
                a = fma(load(coefficients, (at,)), load(across, (weights,)), a)
                b = fma(load(coefficients, (at + LANES,)), load(across, (weights + LANES,)), b)
                at, weights = at + 2 * LANES, weights + 2 * LANES
                c = fma(load(coefficients, (at,)), load(across, (weights,)), c)
                d = fma(load(coefficients, (at + LANES,)), load(across, (weights + LANES,)), d)
            for ahead in range(0, _RUN, LANES):
                simd.prefetch(coefficients, (source + 2 * line + x + ahead,))
            _store_run(recent, target + x, a, b, c, d)
        row = newest - lag
        if row < 0:
            continue
        oldest = (newest + 1) % len(recent) * line
        for x in range(4 * spans[row, 0], 4 * spans[row, 1], _RUN):
            a = b = c = d = splat(0)
            at = oldest + x
            for tap in range(len(down)):
                weight = load(down, (tap, row, 0))
                a, b = (
                    fma(load(recent, (at,)), weight, a),
                    fma(load(recent, (at + LANES,)), weight, b),
                )
                c = fma(load(recent, (at + 2 * LANES,)), weight, c)
                d = fma(load(recent, (at + 3 * LANES,)), weight, d)
                at = at + line if at + line < recent.size else x
            _store_run(coefficients, row * line + x, a, b, c, d)


@inlined
def _store_run(array: Float32, at: int, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    store(array, (at,), finite(a))
    store(array, (at + LANES,), finite(b))
    store(array, (at + 2 * LANES,), finite(c))
    store(array, (at + 3 * LANES,), finite(d))
