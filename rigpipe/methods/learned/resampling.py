"""Evaluates the cubic B-spline at a table's entries, and antialiases where the view is coarse."""

import math

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.methods import simd
from rigpipe.methods.simd import LANES, Vector, fma, inlined, kernel, larger, load, splat, store

# Between these steps on the sensor, a pixel goes from the spline's value to its footprint's mean.
FILTERED_FROM, FILTERED_AT = 1.35, 1.7
MAX_STEP = 64.0
# The footprint's weight is (1 - q)³ (1 - LOBE q), q being the squared distance over RADIUS².
RADIUS, LOBE = 1.8, 2.65
ROUNDING = 2.0  # added to the footprint's squared axes, since the coefficients are sharpened
STRAIGHT = 0.8  # a table that turns by more than this cosine at a pixel is broken there

SCRATCH_PLANES = 10
_LOOK_AHEAD = 6  # rows

_by_pixel = simd.shuffle(*((i,) * 4 + (i + 1,) * 4 for i in range(0, LANES, 2)))


def radius(longest_step: float) -> int:
    """Returns how far from a table entry a coefficient can affect it, in samples."""
    if not longest_step > FILTERED_FROM - 0.01:
        return 2
    return math.ceil(RADIUS * math.sqrt(2 * min(longest_step, MAX_STEP) ** 2 + ROUNDING)) + 1


@kernel
def measure_table(table: Float32) -> tuple[float, float, float, float, float]:
    """Returns the minimum x and y, the maximum x and y, and the longest step between neighbours."""
    side = table.shape[2]
    left = top = splat(np.inf)
    right = bottom = splat(-np.inf)
    square = splat(0)
    for row in range(side):
        other_row = row - 1 if row else 1
        for start in range(0, side, LANES):
            at = min(start, side - LANES)
            x, y = _place(table, row, at)
            left, right = simd.smaller(x, left), larger(x, right)
            top, bottom = simd.smaller(y, top), larger(y, bottom)
            beside_x, beside_y = _place(table, row, at - 1 if at + LANES == side else at + 1)
            above_x, above_y = _place(table, other_row, at)
            across, down = _square(x - beside_x, y - beside_y), _square(x - above_x, y - above_y)
            square = larger(larger(across, down), square)
    step = math.sqrt(float(simd.max_lane(square)))
    return (
        -simd.max_lane(0 - left),
        -simd.max_lane(0 - top),
        simd.max_lane(right),
        simd.max_lane(bottom),
        step,
    )


@inlined
def _place(table: Float32, row: int, at: int) -> tuple[Vector, Vector]:
    return load(table, (0, row, at)), load(table, (1, row, at))


@inlined
def _square(x: Vector, y: Vector) -> Vector:
    return fma(x, x, y * y)


@kernel
def resample(
    coefficients: Float32, origin: tuple[int, int], table: Float32, scratch: Float32, nodes: Float32
) -> None:
    """Writes the spline's value at each entry to `nodes`. Entries outside it go to its edge.

    `origin` is the sensor (x, y) of the first coefficient, of which there are fewer than 2²⁴.
    `scratch` holds SCRATCH_PLANES times the grid's width.
    """
    height, width, _ = coefficients.shape
    side = table.shape[2]
    for row in range(side):
        for start in range(0, side, LANES):
            x, y = _place(table, row, min(start, side - LANES))
            column, across = _taps(x, origin[0], width)
            line, down = _taps(y, origin[1], height)
            across = simd.transpose_halves(across[0], across[1], across[2], across[3])
            at = start * SCRATCH_PLANES
            for tap in range(4):
                store(scratch, (at + tap * LANES,), across[tap])
                store(scratch, (at + (4 + tap) * LANES,), down[tap])
            simd.store_ints(scratch, (at + 8 * LANES,), fma(line, width, column) * 4)
            x, y = _place(table, min(row + _LOOK_AHEAD, side - 1), min(start, side - LANES))
            soon = fma(simd.floor(y) - origin[1], width, x - origin[0])
            simd.store_ints(
                scratch, (at + 9 * LANES,), simd.smaller(larger(soon, 0), width * height)
            )
        for start in range(0, side, LANES):
            at = start * SCRATCH_PLANES
            for half in range(2):
                simd.prefetch(table, (half, row + 2 * _LOOK_AHEAD, start))
                simd.prefetch(
                    coefficients, (4 * simd.load_int(scratch, (at + 9 * LANES + 4 * half,)),)
                )
            channels = simd.transpose_halves(
                _two_pixels(coefficients, scratch, at, 0),
                _two_pixels(coefficients, scratch, at, 1),
                _two_pixels(coefficients, scratch, at, 2),
                _two_pixels(coefficients, scratch, at, 3),
            )
            for channel in range(4):
                store(nodes, (row, channel, min(start, side - LANES)), channels[channel])


@inlined
def _taps(place: Vector, origin: int, count: int) -> tuple[Vector, tuple[Vector, ...]]:
    """Returns the first of four taps, and their weights, which must not depend on the origin."""
    whole = simd.floor(place)
    past = place - whole
    rest = 1 - past
    first, last = rest * rest * rest * (1 / 6), past * past * past * (1 / 6)
    second = fma(last, 3, fma(past, 0 - past, 2 / 3))
    weights = first, second, 1 - first - second - last, last
    return simd.smaller(larger(whole - (origin + 1), 0), count - 4), weights


@inlined
def _two_pixels(coefficients: Float32, scratch: Float32, at: int, pixel: int) -> Vector:
    """Returns the four channels of one pixel, then those of the pixel four further on."""
    across = load(scratch, (at + pixel * LANES,))
    weights = _by_pixel(across, across)
    near, far = _columns(coefficients, scratch, at + 4 * LANES + pixel)
    first = fma(near, weights[0], far * weights[1])
    near, far = _columns(coefficients, scratch, at + 4 * LANES + pixel + 4)
    low, high = simd.halves(first, fma(near, weights[2], far * weights[3]))
    return low + high


@inlined
def _columns(coefficients: Float32, scratch: Float32, at: int) -> tuple[Vector, Vector]:
    """Returns a pixel's four columns of four channels, each summed down its four taps."""
    corner, stride = simd.load_int(scratch, (at + 4 * LANES,)), 4 * coefficients.shape[1]
    weight = splat(simd.load_float(scratch, (at,)))
    near, far = (
        load(coefficients, (corner,)) * weight,
        load(coefficients, (corner + LANES,)) * weight,
    )
    for line in range(1, 4):
        weight = splat(simd.load_float(scratch, (at + line * LANES,)))
        near = fma(load(coefficients, (corner + line * stride,)), weight, near)
        far = fma(load(coefficients, (corner + line * stride + LANES,)), weight, far)
    return near, far


@kernel
def filter_footprints(
    coefficients: Float32, origin: tuple[int, int], table: Float32, scratch: Float32, nodes: Float32
) -> None:
    """Replaces each pixel by the mean over its ellipse, where the view is coarser than the sensor.

    The grid's outermost nodes are left as they are.
    """
    height, width, _ = coefficients.shape
    side = table.shape[2]
    for row in range(1, side - 1):
        for start in range(1, side - 1, LANES):
            at = min(start, side - 1 - LANES)
            x, y = here = _place(table, row, at)
            ax, ay = _slope(_place(table, row, at - 1), here, _place(table, row, at + 1))
            bx, by = _slope(_place(table, row - 1, at), here, _place(table, row + 1, at))
            longest = simd.sqrt(larger(_square(ax, ay), _square(bx, by)))
            share = simd.smaller((longest - FILTERED_FROM) * (1 / (FILTERED_AT - FILTERED_FROM)), 1)
            share = simd.if_positive(
                simd.lane_indices() + (at + 1 - start), share, 0
            )  # each pixel only once
            if not simd.any_positive(share):
                continue
            xx, yy = _square(ax, bx) + ROUNDING, _square(ay, by) + ROUNDING
            shear = fma(ax, ay, bx * by) / yy
            per_x, per_y = (
                1 / (RADIUS * simd.sqrt(xx - shear * shear * yy)),
                1 / (RADIUS * simd.sqrt(yy)),
            )
            left, columns, dx = _extent(x, RADIUS * simd.sqrt(xx), origin[0], width)
            top, rows, dy = _extent(y, RADIUS * simd.sqrt(yy), origin[1], height)
            whole = fma(top, width, left) * 4, columns, simd.if_positive(share, rows, 0)
            for plane in range(3):
                simd.store_ints(scratch, (plane * LANES,), whole[plane])
            ellipse = (dx - shear * dy) * per_x, per_x, shear * per_x, dy * per_y, per_y
            for plane in range(5):
                store(scratch, ((3 + plane) * LANES,), ellipse[plane])
            sums, weight = _ellipse_sums(coefficients, scratch)
            share = simd.if_positive(weight, share, 0)
            for channel in range(3):
                old = load(nodes, (row, channel, at))
                blend = fma(sums[channel] / weight - old, share, old)
                store(nodes, (row, channel, at), simd.if_positive(share, blend, old))
            # The mean is less noisy than one sample, which the graph must know.
            noise_share = simd.smaller(RADIUS**2 * (1 + ROUNDING) * per_x * per_y, 1)
            store(nodes, (row, 3, at), load(nodes, (row, 3, at)) * fma(noise_share - 1, share, 1))


@inlined
def _extent(place: Vector, reach: Vector, origin: int, count: int) -> tuple[Vector, Vector, Vector]:
    """Returns the first coefficient in reach, their number, and the first's offset from `place`."""
    whole = simd.floor(place)
    past, middle = place - whole, whole - origin
    first = simd.smaller(larger(middle + simd.floor(past - reach) + 1, 0), count - 1)
    end = simd.smaller(larger(middle + simd.floor(past + reach) + 1, 0), count)
    return first, end - first, first - middle - past


@inlined
def _slope(
    before: tuple[Vector, ...], here: tuple[Vector, ...], after: tuple[Vector, ...]
) -> tuple[Vector, Vector]:
    """Returns the shorter of two steps, so that a jump in the table is not taken for its scale."""
    ax, ay, bx, by = (
        here[0] - before[0],
        here[1] - before[1],
        after[0] - here[0],
        after[1] - here[1],
    )
    a, b = simd.sqrt(_square(ax, ay)), simd.sqrt(_square(bx, by))
    scale = simd.smaller(MAX_STEP / simd.smaller(a, b), 1)
    x, y = simd.if_positive(a - b, bx, ax) * scale, simd.if_positive(a - b, by, ay) * scale
    straightness = fma(ax, bx, ay * by) - STRAIGHT * a * b
    return simd.if_positive(straightness, x, 0), simd.if_positive(straightness, y, 0)


@inlined
def _ellipse_sums(coefficients: Float32, scratch: Float32) -> tuple[tuple[Vector, ...], Vector]:
    """Returns each channel's weighted sum and the weights' sum, for the 8 ellipses in `scratch`."""
    stride, results = 4 * coefficients.shape[1], 8 * LANES
    for pixel in range(LANES):
        corner, columns = simd.load_int(scratch, (pixel,)), simd.load_int(scratch, (LANES + pixel,))
        per_x, per_y = (
            simd.load_float(scratch, (4 * LANES + pixel,)),
            simd.load_float(scratch, (7 * LANES + pixel,)),
        )
        sums, more, weights = splat(0), splat(0), splat(0)
        for column in range(0, columns, LANES):
            across = fma(
                simd.lane_indices() + column, per_x, simd.load_float(scratch, (3 * LANES + pixel,))
            )
            down, at = splat(simd.load_float(scratch, (6 * LANES + pixel,))), corner + 4 * column
            for _ in range(simd.load_int(scratch, (2 * LANES + pixel,))):
                rest = larger(1 - _square(across, down), 0)
                weight = rest * rest * (rest * fma(rest, LOBE, 1 - LOBE))
                weights += weight
                a, b, c, d = _by_pixel(weight, weight)
                sums += fma(load(coefficients, (at,)), a, load(coefficients, (at + 8,)) * b)
                more += fma(load(coefficients, (at + 16,)), c, load(coefficients, (at + 24,)) * d)
                across -= simd.load_float(scratch, (5 * LANES + pixel,))
                down += per_y
                at += stride
        low, high = simd.halves(sums + more, weights)
        store(scratch, (results + pixel * LANES,), low + high)
    a, a_weights = _result_pair(scratch, results)
    b, b_weights = _result_pair(scratch, results + LANES)
    c, c_weights = _result_pair(scratch, results + 2 * LANES)
    d, d_weights = _result_pair(scratch, results + 3 * LANES)
    parts = simd.transpose_halves(a_weights, b_weights, c_weights, d_weights)
    return simd.transpose_halves(a, b, c, d), (parts[0] + parts[1]) + (parts[2] + parts[3])


@inlined
def _result_pair(scratch: Float32, at: int) -> tuple[Vector, ...]:
    return simd.halves(load(scratch, (at,)), load(scratch, (at + 4 * LANES,)))
