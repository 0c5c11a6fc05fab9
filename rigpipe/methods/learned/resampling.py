"""Evaluates the cubic B-spline at a table's entries, and antialiases where the view is coarse."""

from rigpipe.core.arrays import Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.learned.footprints import (
    FILTERED_AT,
    FILTERED_FROM,
    LOBE,
    MAX_STEP,
    RADIUS,
    ROUNDING,
    STRAIGHT,
)
from rigpipe.methods.learned.graph import VIEW_PITCH, to_opponent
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
def _place(table: Float32, row: int, at: int) -> tuple[Vector, Vector]:
    return load(table, (0, row, at)), load(table, (1, row, at))


@inlined
def _square(x: Vector, y: Vector) -> Vector:
    return fma(x, x, y * y)


@kernel
def resample(
    coefficients: Float32,
    origin: tuple[int, int],
    table: Float32,
    span: tuple[int, int, int],
    scratch: Float32,
    nodes: Float32,
    next_table: Float32,
) -> None:
    """Writes the spline's value at entries of a table to `nodes`, as luma, chromas and tolerance.

    `origin` is the sensor (x, y) of the first coefficient, of which there are fewer than 2²⁴.
    `span` is the first node's column and row in the table, and the number of columns. It stays off
    the table's edges. Entries outside the spline go to its edge. `next_table` is only prefetched.
    """
    height, width, _ = coefficients.shape
    (left, top, columns), stride = span, 4 * width
    for row in range(len(nodes)):
        later = min(top + row + _LOOK_AHEAD, table.shape[1] - 2)
        for start in range(0, columns, LANES):
            x, y = _place(table, top + row, left + start)
            column, across = _taps(x, origin[0], width)
            line, down = _taps(y, origin[1], height)
            even = simd.zip_in_quarters(across[0], across[2])
            odd = simd.zip_in_quarters(across[1], across[3])
            across = simd.transpose_quarters(even[0], odd[0], even[1], odd[1])  # as `_spread` reads
            for tap in range(4):
                store(scratch, (_ACROSS + 4 * start + tap * LANES,), across[tap])
                store(scratch, (tap * VIEW_PITCH + start,), down[tap])
            simd.store_ints(scratch, (_CORNERS + start,), fma(line, width, column) * 4)
            x, y = _place(table, later, left + start)
            soon = fma(simd.floor(y) - origin[1], width, x - origin[0])
            simd.store_ints(scratch, (_SOON + start,), simd.smaller(larger(soon, 0), 2.0**24) * 4)
            for half in range(2):
                simd.prefetch(next_table, (half, top + row, left + start))
        for start in range(0, columns, 4):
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
        for start in range(0, columns, LANES):
            red, green, blue, tolerance = simd.load_channels(scratch, _ACROSS + 4 * start)
            channels = to_opponent(red, green, blue)
            for channel in range(3):
                store(nodes, (row, channel, start), channels[channel])
            store(nodes, (row, 3, start), tolerance)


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
    span: tuple[int, int, int],
    scratch: Float32,
    nodes: Float32,
) -> None:
    """Adds a second spline to the nodes' luma. It has four coefficients to a sample."""
    (height, width), (left, top, columns) = fine.shape, span
    for row in range(len(nodes)):
        for start in range(0, columns, LANES):
            x, y = _place(table, top + row, left + start)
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
    span: tuple[int, int, int],
    scratch: Float32,
    nodes: Float32,
) -> None:
    """Fades each node to the mean over its ellipse, where the view is coarser than the sensor."""
    height, width, _ = coefficients.shape
    left, top, columns = span
    for row in range(len(nodes)):
        for start in range(0, columns, LANES):
            at = min(start, columns - LANES)
            x, y = here = _place(table, top + row, left + at)
            after = _place(table, top + row, left + at + 1)
            below = _place(table, top + row + 1, left + at)
            steps = larger(_square(after[0] - x, after[1] - y), _square(below[0] - x, below[1] - y))
            if not simd.any_positive(steps - (FILTERED_FROM - 0.01) ** 2):
                continue
            ax, ay = _slope(_place(table, top + row, left + at - 1), here, after)
            bx, by = _slope(_place(table, top + row - 1, left + at), here, below)
            longest = simd.sqrt(larger(_square(ax, ay), _square(bx, by)))
            share = simd.smaller((longest - FILTERED_FROM) * (1 / (FILTERED_AT - FILTERED_FROM)), 1)
            # The last vector of a row overlaps the one before.
            share = simd.if_positive(simd.lane_indices() + (at + 1 - start), share, 0)
            if not simd.any_positive(share):
                continue
            xx, yy = _square(ax, bx) + ROUNDING, _square(ay, by) + ROUNDING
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
