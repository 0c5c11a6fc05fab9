"""Evaluates the cubic B-spline at a table's entries, and antialiases where the view is coarse."""

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.footprints import (
    FILTERED_AT,
    FILTERED_FROM,
    LOBE,
    RADIUS,
    ROUNDING,
)
from rigpipe.methods.mesh import VIEW_PITCH, place, slopes, square, steps
from rigpipe.methods.opponent import to_opponent
from rigpipe.methods.simd import LANES, Vector, fma, larger, load, splat, store

# Where a row's numbers lie in the scratch array, after its four planes of vertical weights.
_CORNERS, _SOON, _ACROSS, SCRATCH_SIZE = (planes * VIEW_PITCH for planes in (4, 5, 6, 10))
_LOOK_AHEAD = 7  # rows

# A vector holds four pixels of four channels. `_spread` gives each lane to a whole pixel. Of eight
# lanes, the first four are for the even pixels, so that AVX2 moves none between quarters.
_spread = simd.shuffle(i // 8 * 8 + i % 2 * 4 + i % 8 // 2 for i in range(LANES) for _ in range(4))
_quarters = simd.shuffle(
    start + lane for first in (0, 4) for start in range(first, 32, 8) for lane in range(4)
)
# A footprint is summed in blocks of two rows of eight coefficients.
_block_columns = simd.constant([0, 2, 4, 6, 1, 3, 5, 7] * 2)
_block_rows = simd.constant([0] * 8 + [1] * 8)
_, _load_four = simd.of_width(4)


@inlined
def _needed_columns(needed: Array, span: tuple[int, int, int], row: int) -> tuple[int, int]:
    left, top, columns = span
    return max(needed[top + row, 0] - left, 0) & -LANES, min(needed[top + row, 1] - left, columns)


@kernel
def resample(
    coefficients: Float32,
    origin: tuple[int, int],
    table: Float32,
    needed: Array,
    span: tuple[int, int, int],
    scratch: Float32,
    nodes: Float32,
) -> None:
    """Writes the spline's value at entries of a table to `nodes`, as luma, chromas and tolerance.

    `origin` is the sensor (x, y) of the first coefficient, of which there are fewer than 2²⁴.
    `span` is the first node's column and row in the table, and the number of columns. It stays off
    the table's edges. Entries outside the spline go to its edge. Only about the `needed`
    spans of the table's rows are written.
    """
    height, width, _ = coefficients.shape
    (left, top, _), stride = span, 4 * width
    for row in range(len(nodes)):
        later = min(top + row + _LOOK_AHEAD, table.shape[1] - 2)
        first, end = _needed_columns(needed, span, row)
        for start in range(first, end, LANES):
            x, y = place(table, top + row, left + start)
            column, across = _taps(x, origin[0], width)
            line, down = _taps(y, origin[1], height)
            even = simd.zip_in_quarters(across[0], across[2])
            odd = simd.zip_in_quarters(across[1], across[3])
            across = simd.transpose_quarters(even[0], odd[0], even[1], odd[1])  # as `_spread` reads
            for tap in range(4):
                store(scratch, (_ACROSS + 4 * start + tap * LANES,), across[tap])
                store(scratch, (tap * VIEW_PITCH + start,), down[tap])
            simd.store_ints(scratch, (_CORNERS + start,), fma(line, width, column) * 4)
            x, y = place(table, later, left + start)
            soon = fma(simd.floor(y) - origin[1], width, x - origin[0])
            simd.store_ints(scratch, (_SOON + start,), simd.smaller(larger(soon, 0), 2.0**24) * 4)
        for start in range(first, end, 4):
            across = load(scratch, (_ACROSS + 4 * start,))
            weights = _spread(across, across)
            for pixel in (row & 1, 2 + (row & 1)):
                simd.prefetch(coefficients, (simd.load_int(scratch, (_SOON + start + pixel,)),))
            pixels = _sum_quarters(
                _column_sums(coefficients, stride, scratch, start) * weights[0],
                _column_sums(coefficients, stride, scratch, start + 1) * weights[1],
                _column_sums(coefficients, stride, scratch, start + 2) * weights[2],
                _column_sums(coefficients, stride, scratch, start + 3) * weights[3],
            )
            store(scratch, (_ACROSS + 4 * start,), pixels)
        for start in range(first, end, LANES):
            red, green, blue, tolerance = simd.load_channels(scratch, _ACROSS + 4 * start)
            channels = to_opponent(red, green, blue)
            for channel in range(3):
                store(nodes, (row, channel, start), channels[channel])
            store(nodes, (row, 3, start), tolerance)


@inlined
def _taps(at: Vector, origin: int, count: int) -> tuple[Vector, tuple[Vector, ...]]:
    """Returns the first of four taps, and their weights, which must not depend on the origin."""
    whole = simd.floor(at)
    past = at - whole
    rest = 1 - past
    first, last = rest * rest * rest * (1 / 6), past * past * past * (1 / 6)
    second = fma(last, 3, fma(past, 0 - past, 2 / 3))
    weights = first, second, 1 - first - second - last, last
    return simd.smaller(larger(whole - (origin + 1), 0), count - 4), weights


@inlined
def _column_sums(coefficients: Float32, stride: int, scratch: Float32, at: int) -> Vector:
    """Returns a pixel's four columns of four channels, each summed down its four taps."""
    corner = simd.load_int(scratch, (_CORNERS + at,))
    sums = load(coefficients, (corner,)) * simd.load_float(scratch, (at,))
    for line in range(1, 4):
        weight = simd.load_float(scratch, (at + line * VIEW_PITCH,))
        sums = fma(load(coefficients, (corner + line * stride,)), weight, sums)
    return sums


@inlined
def _sum_quarters(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    """Adds up the four quarters of each vector, which gives one quarter of the result."""
    first, second = simd.halves(a, b), simd.halves(c, d)
    even, odd = _quarters(first[0] + first[1], second[0] + second[1])
    return even + odd


@kernel
def add_fine_luma(
    fine: Float32,
    origin: tuple[int, int],
    table: Float32,
    needed: Array,
    span: tuple[int, int, int],
    scratch: Float32,
    nodes: Float32,
) -> None:
    """Adds a second spline to the nodes' luma. It has four coefficients to a sample."""
    (height, width), (left, top, _) = fine.shape, span
    for row in range(len(nodes)):
        first, end = _needed_columns(needed, span, row)
        for start in range(first, end, LANES):
            x, y = place(table, top + row, left + start)
            column, across = _taps(fma(x, 2, 0.5), 2 * origin[0], width)
            line, down = _taps(fma(y, 2, 0.5), 2 * origin[1], height)
            for tap in range(4):
                store(scratch, (tap * LANES,), down[tap])
            simd.store_ints(scratch, (4 * LANES,), column)
            simd.store_ints(scratch, (5 * LANES,), line)
            for pixel in range(LANES):
                corner = simd.load_int(scratch, (4 * LANES + pixel,))
                corner += simd.load_int(scratch, (5 * LANES + pixel,)) * width
                sums = _load_four(fine, (corner,)) * simd.load_float(scratch, (pixel,))
                for tap in range(1, 4):
                    weight = simd.load_float(scratch, (tap * LANES + pixel,))
                    sums = fma(_load_four(fine, (corner + tap * width,)), weight, sums)
                store(scratch, (_ACROSS + 4 * pixel,), sums)
            luma, values = load(nodes, (row, 0, start)), simd.load_channels(scratch, _ACROSS)
            for tap in range(4):
                luma = fma(values[tap], across[tap], luma)
            store(nodes, (row, 0, start), luma)


@kernel
def filter_footprints(
    coefficients: Float32,
    origin: tuple[int, int],
    table: Float32,
    needed: Array,
    span: tuple[int, int, int],
    scratch: Float32,
    nodes: Float32,
) -> None:
    """Fades each node to the mean over its ellipse, where the view is coarser than the sensor."""
    height, width, _ = coefficients.shape
    left, top, columns = span
    for row in range(len(nodes)):
        first, end = _needed_columns(needed, span, row)
        for start in range(first, end, LANES):
            at = min(start, columns - LANES)
            if not simd.any_positive(
                steps(table, top + row, left + at) - (FILTERED_FROM - 0.01) ** 2
            ):
                continue
            x, y = place(table, top + row, left + at)
            ax, ay, bx, by = slopes(table, top + row, left + at)
            longest = simd.sqrt(larger(square(ax, ay), square(bx, by)))
            share = simd.smaller((longest - FILTERED_FROM) * (1 / (FILTERED_AT - FILTERED_FROM)), 1)
            # The last vector of a row overlaps the one before.
            share = simd.if_positive(simd.lane_indices() + (at + 1 - start), share, 0)
            if not simd.any_positive(share):
                continue
            xx, yy = square(ax, bx) + ROUNDING, square(ay, by) + ROUNDING
            shear = fma(ax, ay, bx * by) / yy
            per_x = 1 / (RADIUS * simd.sqrt(xx - shear * shear * yy))
            per_y = 1 / (RADIUS * simd.sqrt(yy))
            first_column, across, dx = _extent(x, RADIUS * simd.sqrt(xx), origin[0], width)
            first_row, down, dy = _extent(y, RADIUS * simd.sqrt(yy), origin[1], height - 1)
            whole = (
                fma(first_row, width, first_column) * 4,
                simd.if_positive(share, across, 0),
                down,
            )
            for plane in range(3):
                simd.store_ints(scratch, (plane * LANES,), whole[plane])
            ellipse = (dx - shear * dy) * per_x, per_x, shear * per_x, dy * per_y, per_y
            for plane in range(5):
                store(scratch, ((3 + plane) * LANES,), ellipse[plane])
            red, green, blue, weight = _ellipse_sums(coefficients, scratch)
            sums, share = to_opponent(red, green, blue), simd.if_positive(weight, share, 0)
            for channel in range(3):
                old = load(nodes, (row, channel, at))
                blend = fma(sums[channel] / weight - old, share, old)
                store(nodes, (row, channel, at), simd.if_positive(share, blend, old))
            # The mean is less noisy than one sample, which the graph must know.
            noise_share = simd.smaller(RADIUS**2 * (1 + ROUNDING) * per_x * per_y, 1)
            store(nodes, (row, 3, at), load(nodes, (row, 3, at)) * fma(noise_share - 1, share, 1))


@inlined
def _extent(at: Vector, reach: Vector, origin: int, count: int) -> tuple[Vector, Vector, Vector]:
    """Returns the first coefficient in reach, their number, and the first's offset from `at`."""
    whole = simd.floor(at)
    past, middle = at - whole, whole - origin
    first = simd.smaller(larger(middle + simd.floor(past - reach) + 1, 0), count - 1)
    end = simd.smaller(larger(middle + simd.floor(past + reach) + 1, 0), count)
    return first, end - first, first - middle - past


@inlined
def _ellipse_sums(coefficients: Float32, scratch: Float32) -> tuple[Vector, ...]:
    """Returns the weighted sums of red, green and blue, and the weights' sum, for the ellipses."""
    stride, results = 4 * coefficients.shape[1], 8 * LANES
    for pixel in range(LANES):
        corner = simd.load_int(scratch, (pixel,))
        per_x = splat(simd.load_float(scratch, (4 * LANES + pixel,)))
        shear = splat(simd.load_float(scratch, (5 * LANES + pixel,)))
        per_y = splat(simd.load_float(scratch, (7 * LANES + pixel,)))
        first_across = simd.load_float(scratch, (3 * LANES + pixel,)) - _block_rows() * shear
        first_down = fma(_block_rows(), per_y, simd.load_float(scratch, (6 * LANES + pixel,)))
        sums, more, weights = splat(0), splat(0), splat(0)
        for column in range(0, simd.load_int(scratch, (LANES + pixel,)), 8):
            across, down = fma(_block_columns() + column, per_x, first_across), first_down
            at = corner + 4 * column
            for _ in range(0, simd.load_int(scratch, (2 * LANES + pixel,)), 2):
                rest = larger(fma(across, 0 - across, fma(down, 0 - down, 1)), 0)
                weight = rest * rest * (rest * fma(rest, LOBE, 1 - LOBE))
                weights += weight
                a, b, c, d = _spread(weight, weight)
                sums = fma(load(coefficients, (at,)), a, sums)
                more = fma(load(coefficients, (at + LANES,)), b, more)
                sums = fma(load(coefficients, (at + stride,)), c, sums)
                more = fma(load(coefficients, (at + stride + LANES,)), d, more)
                across, down, at = fma(shear, -2, across), fma(per_y, 2, down), at + 2 * stride
        store(scratch, (results + pixel * LANES,), sums + more)
        store(scratch, (results + (LANES + pixel) * LANES,), weights)
    for group in range(8):
        at = results + 4 * group * LANES
        a, b = load(scratch, (at,)), load(scratch, (at + LANES,))
        c, d = load(scratch, (at + 2 * LANES,)), load(scratch, (at + 3 * LANES,))
        store(scratch, (group * LANES,), _sum_quarters(a, b, c, d))
    red, green, blue, _ = simd.load_channels(scratch, 0)
    a, b, c, d = simd.load_channels(scratch, 4 * LANES)
    return red, green, blue, (a + b) + (c + d)
