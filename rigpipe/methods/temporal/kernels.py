"""Splits mosaics into cells, and merges shifted neighbours into them where they match.

Cells are (rows, 4, columns), with the phases in the sensor's order and a border of zeros.
"""

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel, subroutine
from rigpipe.methods.simd import LANES, Vector, fma, larger, load, load_float, splat, store
from rigpipe.methods.temporal.motion import BLOCK
from rigpipe.methods.temporal.shift_filters import STEPS, TAPS

ROWS = BLOCK[1]
BORDER = 2 * LANES  # cells, for MAX_SHIFT and the windows
RADIUS = 2  # of the window of cells in which frames are compared
_WINDOW = (2 * RADIUS + 1) ** 2
_MAX_SAMPLE = 1e6
_UNUSED = 1e12  # a ratio of variances that leaves a neighbour no weight
_SHOT, _READ, _CLIPS, _BLACK, _SCALE = range(5)  # the rows of a sensor's numbers, each by phase
# Up to what size noise explains the window's mean square, and the square of its mean. Then the
# weight of any more.
_FINE, _COARSE = (1.05, 2.2), (0.06, 8.0)
NOISE_KEPT = 0.7  # of a neighbour's variance, for the solver: shifting smooths some of it away


@kernel
def split_cells(
    samples: Array, sensor: Float32, line: Float32, cells: Float32, grey: Float32
) -> None:
    """Fills the inside of `cells` with the levelled samples, and `grey` with the cells' means.

    A crop has 0 where it has no sample, and so do the cells.
    """
    height, width = samples.shape
    for row in range(len(grey)):
        for half in range(2):
            length = width if 2 * row + half < height else 0
            for x in range(length):
                line[x] = samples[2 * row + half, x]
            for x in range(length, len(line)):
                line[x] = 0
            for x in range(0, grey.shape[1], LANES):
                pair = simd.deinterleave(load(line, (2 * x,)), load(line, (2 * x + LANES,)))
                total = load(grey, (row, x)) if half else splat(0)
                for side in range(2):
                    phase, size = 2 * half + side, simd.absolute(pair[side])
                    value = (pair[side] - sensor[_BLACK, phase]) * sensor[_SCALE, phase]
                    value = simd.if_positive(size * (_MAX_SAMPLE - size), value, 0)
                    store(cells, (BORDER + row, phase, BORDER + x), value)
                    total = fma(value, 0.25, total)
                store(grey, (row, x), total)


@kernel
def merge_cells(
    cells: Float32,
    motion: Float32,
    filters: Float32,
    sensors: Float32,
    differences: Float32,
    sums: Float32,
    merged: Float32,
    noise_left: Float32,
) -> None:
    """Merges all other frames' `cells` into the first's, a row of blocks at a time.

    `merged` gets the mosaic at the first frame's own levels, and `noise_left` each cell's share of
    its variance. `differences` and `sums` are scratch.
    """
    columns = noise_left.shape[1]
    for strip in range(motion.shape[1]):
        for at in range(0, sums.size, LANES):
            store(sums, (at,), splat(0))
        for frame in range(1, len(cells)):
            for block in range(motion.shape[2]):
                moved = motion[frame - 1, strip, block]
                _compare_block(
                    cells, frame, moved, filters, sensors, strip * ROWS, block * LANES, differences
                )
            _accumulate(differences, columns, sums)
        for y in range(ROWS):
            row = strip * ROWS + y
            for x in range(0, columns, LANES):
                share = 1 / (1 + load(sums, (y, 4, x)))
                store(noise_left, (row, x), (1 + load(sums, (y, 5, x))) * share * share)
                for half in range(2):
                    pair = simd.interleave(
                        _sample(cells, sensors, sums, share, row, 2 * half, x),
                        _sample(cells, sensors, sums, share, row, 2 * half + 1, x),
                    )
                    store(merged, (2 * row + half, 2 * x), pair[0])
                    store(merged, (2 * row + half, 2 * x + LANES), pair[1])


@inlined
def _sample(
    cells: Float32, sensors: Float32, sums: Float32, share: Vector, row: int, phase: int, x: int
) -> Vector:
    own = load(cells, (0, BORDER + row, phase, BORDER + x))
    mean = fma(load(sums, (row % ROWS, phase, x)), share, own)
    return fma(mean, 1 / sensors[0, _SCALE, phase], sensors[0, _BLACK, phase])


@subroutine
def _compare_block(
    cells: Float32,
    frame: int,
    motion: Float32,
    filters: Float32,
    sensors: Float32,
    top: int,
    x: int,
    differences: Float32,
) -> None:
    """Fills a block of `differences`, with the window's rows above and below.

    Planes 0 to 3 are the shifted neighbour less the frame. 4 to 7 are the same over the noise's
    standard deviation, 8 is their mean square, and 9 the neighbour's variance over the frame's.
    """
    dx, dy = motion[0], motion[1]
    if not motion[2] > 0:
        for y in range(len(differences)):
            for plane in range(10):
                store(differences, (y, plane, LANES + x), splat(_UNUSED if plane == 9 else 0))
        return
    across, down, gain = int(np.floor(dx / 2 + 0.5)), int(np.floor(dy / 2 + 0.5)), motion[2]
    taps = filters[int((dy - 2 * down + 1) * STEPS + 0.5), int((dx - 2 * across + 1) * STEPS + 0.5)]
    passed = load_float(taps, (TAPS,))
    for y in range(len(differences)):
        row, column = BORDER + top + y - RADIUS, BORDER + x
        shifted = _filtered(cells[frame], taps, row + down - 1, column + across - 1)
        squares = ratio = splat(0)
        clipped = splat(-1)
        for phase in range(4):
            own, other = load(cells, (0, row, phase, column)), shifted[phase] * gain
            clipped = larger(
                clipped,
                larger(
                    own - sensors[0, _CLIPS, phase], shifted[phase] - sensors[frame, _CLIPS, phase]
                ),
            )
            level = larger((own + other) * 0.5, 0)
            ours = fma(level, sensors[0, _SHOT, phase], sensors[0, _READ, phase])
            theirs = fma(
                level,
                sensors[frame, _SHOT, phase] * gain,
                sensors[frame, _READ, phase] * gain * gain,
            )
            scaled = (other - own) / simd.sqrt(fma(theirs, passed, ours))
            scaled = simd.smaller(larger(scaled, -100), 100)
            squares = fma(scaled, scaled, squares)
            if phase == 1:
                ratio = theirs / ours
            store(differences, (y, phase, LANES + x), other - own)
            store(differences, (y, 4 + phase, LANES + x), scaled)
        store(differences, (y, 8, LANES + x), squares * 0.25)
        store(differences, (y, 9, LANES + x), simd.if_positive(clipped, _UNUSED, ratio))


@inlined
def _filtered(cells: Float32, taps: Float32, top: int, left: int) -> tuple[Vector, ...]:
    a = b = c = d = splat(0)
    for row in range(3):
        for column in range(3):
            for phase in range(4):
                value, at = (
                    load(cells, (top + row, phase, left + column)),
                    48 * row + 16 * column + 4 * phase,
                )
                a, b = (
                    fma(value, load_float(taps, (at,)), a),
                    fma(value, load_float(taps, (at + 1,)), b),
                )
                c, d = (
                    fma(value, load_float(taps, (at + 2,)), c),
                    fma(value, load_float(taps, (at + 3,)), d),
                )
    return a, b, c, d


@subroutine
def _accumulate(differences: Float32, columns: int, sums: Float32) -> None:
    """Adds a neighbour's weighted differences, its weights, and the variance that it brings."""
    for y in range(len(differences)):
        for plane in range(4, 9):
            total = _row_sum(differences, y, plane, LANES)
            for x in range(LANES, LANES + columns, LANES):
                following = _row_sum(differences, y, plane, x + LANES)  # before this is overwritten
                store(differences, (y, plane, x), total)
                total = following
    for y in range(ROWS):
        for x in range(0, columns, LANES):
            coarse = splat(0)
            for phase in range(4):
                mean = _column_mean(differences, y, 4 + phase, LANES + x)
                coarse = fma(mean, mean * 0.25, coarse)
            fine = _column_mean(differences, y, 8, LANES + x)
            mismatch = fma(
                larger(fine - _FINE[0], 0), _FINE[1], larger(coarse - _COARSE[0], 0) * _COARSE[1]
            )
            ratio = load(differences, (y + RADIUS, 9, LANES + x))
            error = fma(fma(mismatch, mismatch, mismatch), ratio + 1, ratio)
            weight = 1 / error
            for phase in range(4):
                change = load(differences, (y + RADIUS, phase, LANES + x))
                store(sums, (y, phase, x), fma(weight, change, load(sums, (y, phase, x))))
            store(sums, (y, 4, x), load(sums, (y, 4, x)) + weight)
            store(sums, (y, 5, x), fma(weight, NOISE_KEPT, load(sums, (y, 5, x))))


@inlined
def _row_sum(planes: Float32, row: int, plane: int, x: int) -> Vector:
    total = splat(0)
    for step in range(-RADIUS, RADIUS + 1):
        total += load(planes, (row, plane, x + step))
    return total


@inlined
def _column_mean(planes: Float32, top: int, plane: int, x: int) -> Vector:
    total = splat(0)
    for row in range(top, top + 2 * RADIUS + 1):
        total += load(planes, (row, plane, x))
    return total * (1 / _WINDOW)
