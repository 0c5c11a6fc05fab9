"""H's last factor, and the only change of grid: from spline coefficients to a table's places."""

import math

import numpy as np

from rigpipe.arrays import Float32
from rigpipe.glr.simd import (
    LANES,
    Vector,
    any_positive,
    constant,
    counting,
    floor,
    fma,
    halves,
    if_positive,
    kernel,
    lane,
    larger,
    load,
    peek,
    shuffle,
    smaller,
    splat,
    sqrt,
    step,
    store,
    transpose_halves,
)

# Between these steps on the sensor, a pixel goes from the spline's value to its footprint's mean.
FILTERED_FROM, FILTERED_AT = 1.35, 1.8
LONGEST_STEP = 64.0
# The footprint's weight is (1 - q)³ (1 - LOBE q), q being the squared distance over RADIUS².
RADIUS, LOBE = 1.8, 2.4
ROUNDING = 2.0  # added to the footprint's squared axes, since the coefficients are sharpened
STRAIGHT = 0.8  # a table that turns by more than this cosine at a pixel is broken there

# The cubic B-spline's weights for two pixels of four channels, by descending power.
_NEAR_3, _NEAR_2, _NEAR_1, _NEAR_0, _FAR_3, _FAR_2, _FAR_1, _FAR_0 = (
    constant(*np.repeat(pair, 4) / 6)
    for pair in ((-1, 3), (3, -6), (-3, 0), (1, 4), (-3, 1), (3, 0), (3, 0), (1, 0))
)
_by_pixel = shuffle(*((i,) * 4 + (i + 1,) * 4 for i in range(0, LANES, 2)))


def radius(longest_step: float) -> int:
    """How far from a table entry a coefficient can matter."""
    if not longest_step > FILTERED_FROM - 0.01:
        return 2
    return math.ceil(RADIUS * math.sqrt(2 * min(longest_step, LONGEST_STEP) ** 2 + ROUNDING)) + 1


@kernel
def survey(table: Float32) -> tuple[float, float, float, float, float]:
    """The least x and y, the greatest x and y, and the longest step between neighbours."""
    side = table.shape[2]
    left = top = splat(np.inf)
    right = bottom = splat(-np.inf)
    square = splat(0)
    for row in range(side):
        other_row = row - 1 if row else 1
        for start in range(0, side, LANES):
            at = min(start, side - LANES)
            x, y = _place(table, row, at)
            left, right = smaller(x, left), larger(x, right)
            top, bottom = smaller(y, top), larger(y, bottom)
            beside_x, beside_y = _place(table, row, at - 1 if at + LANES == side else at + 1)
            above_x, above_y = _place(table, other_row, at)
            across, down = _square(x - beside_x, y - beside_y), _square(x - above_x, y - above_y)
            square = larger(larger(across, down), square)
    return -_most(0 - left), -_most(0 - top), _most(right), _most(bottom), math.sqrt(_most(square))


@step
def _place(table: Float32, row: int, at: int) -> tuple[Vector, Vector]:
    return load(table, (0, row, at)), load(table, (1, row, at))


@step
def _square(x: Vector, y: Vector) -> Vector:
    return fma(x, x, y * y)


@step
def _most(vector: Vector) -> float:
    most = lane(vector, 0)
    for index in range(1, LANES):
        most = max(most, lane(vector, index))
    return float(most)


@kernel
def resample(
    coefficients: Float32, origin: tuple[int, int], table: Float32, scratch: Float32, nodes: Float32
) -> None:
    """The spline at each entry, into a lattice. Entries off the coefficients go to their edge.

    `origin` is the sensor (x, y) of the first coefficient, and `scratch` is (6, lattice's width).
    """
    height, width, _ = coefficients.shape
    side, columns = table.shape[2], scratch.shape[1]
    for row in range(side):
        for start in range(0, side, LANES):
            at = min(start, side - LANES)
            x, y = _place(table, row, at)
            column, across = _split(x, origin[0], width)
            line, down = _split(y, origin[1], height)
            rest = 1 - down
            first, last = rest * rest * rest * (1 / 6), down * down * down * (1 / 6)
            second = fma(last, 3, fma(down, 0 - down, 2 / 3))
            store(scratch, (0, at), first)
            store(scratch, (1, at), second)
            store(scratch, (2, at), 1 - first - second - last)
            store(scratch, (3, at), last)
            store(scratch, (4, at), across)
            store(scratch, (5, at), fma(line, width, column))  # exact below 2²⁴ coefficients
        for start in range(0, side, LANES):
            at = min(start, side - LANES)
            channels = transpose_halves(
                _two_pixels(coefficients, scratch, at, columns),
                _two_pixels(coefficients, scratch, at + 1, columns),
                _two_pixels(coefficients, scratch, at + 2, columns),
                _two_pixels(coefficients, scratch, at + 3, columns),
            )
            for channel in range(4):
                store(nodes, (row, channel, at), channels[channel])


@step
def _split(place: Vector, origin: int, count: int) -> tuple[Vector, Vector]:
    """The first of four taps, and the fraction, which must not depend on the origin."""
    whole = floor(place)
    return smaller(larger(whole - (origin + 1), 0), count - 4), place - whole


@step
def _two_pixels(coefficients: Float32, scratch: Float32, at: int, columns: int) -> Vector:
    """The four channels of one pixel, then those of the pixel four further on."""
    first = _halves_of_pixel(coefficients, scratch, at, columns)
    low, high = halves(first, _halves_of_pixel(coefficients, scratch, at + 4, columns))
    return low + high


@step
def _halves_of_pixel(coefficients: Float32, scratch: Float32, at: int, columns: int) -> Vector:
    corner, stride = 4 * int(peek(scratch, (5 * columns + at,))), 4 * coefficients.shape[1]
    weight = splat(peek(scratch, (at,)))
    near, far = load(coefficients, (corner,)) * weight, load(coefficients, (corner + LANES,)) * weight
    for line in range(1, 4):
        weight = splat(peek(scratch, (line * columns + at,)))
        near = fma(load(coefficients, (corner + line * stride,)), weight, near)
        far = fma(load(coefficients, (corner + line * stride + LANES,)), weight, far)
    t = splat(peek(scratch, (4 * columns + at,)))
    near *= fma(fma(fma(_NEAR_3(), t, _NEAR_2()), t, _NEAR_1()), t, _NEAR_0())
    return fma(far, fma(fma(fma(_FAR_3(), t, _FAR_2()), t, _FAR_1()), t, _FAR_0()), near)


@kernel
def filter_footprints(
    coefficients: Float32, origin: tuple[int, int], table: Float32, nodes: Float32
) -> None:
    """Where the view is coarser than the sensor, averages over each pixel's ellipse instead.

    The lattice's outermost nodes are left as they are.
    """
    side = table.shape[2]
    for row in range(1, side - 1):
        for start in range(1, side - 1, LANES):
            at = min(start, side - 1 - LANES)
            x, y = here = _place(table, row, at)
            ax, ay = _slope(_place(table, row, at - 1), here, _place(table, row, at + 1))
            bx, by = _slope(_place(table, row - 1, at), here, _place(table, row + 1, at))
            longest = sqrt(larger(_square(ax, ay), _square(bx, by)))
            share = smaller((longest - FILTERED_FROM) * (1 / (FILTERED_AT - FILTERED_FROM)), 1)
            if not any_positive(if_positive(longest, share, 0)):
                continue
            xx, yy = _square(ax, bx) + ROUNDING, _square(ay, by) + ROUNDING
            shear = fma(ax, ay, bx * by) / yy
            half_width, half_height = RADIUS * sqrt(xx - shear * shear * yy), RADIUS * sqrt(yy)
            # The mean is less noisy than one sample, which the graph must know.
            quieter = smaller(RADIUS**2 * (1 + ROUNDING) / (half_width * half_height), 1)
            for index in range(start - at, LANES):
                part = lane(share, index)
                if lane(longest, index) > FILTERED_FROM:
                    place = lane(x, index), lane(y, index)
                    ellipse = lane(half_width, index), lane(half_height, index), lane(shear, index)
                    sums, weight = _ellipse_sums(coefficients, origin, place, ellipse)
                    if weight > 0:
                        sums *= np.float32(1) / weight
                        for channel in range(3):
                            old = nodes[row, channel, at + index]
                            nodes[row, channel, at + index] = old + part * (lane(sums, channel) - old)
                        nodes[row, 3, at + index] *= 1 - part + part * lane(quieter, index)


@step
def _slope(
    before: tuple[Vector, ...], here: tuple[Vector, ...], after: tuple[Vector, ...]
) -> tuple[Vector, Vector]:
    """The shorter of the two steps, so that a jump in the table is not taken for its scale."""
    ax, ay, bx, by = here[0] - before[0], here[1] - before[1], after[0] - here[0], after[1] - here[1]
    a, b = sqrt(_square(ax, ay)), sqrt(_square(bx, by))
    scale = smaller(LONGEST_STEP / smaller(a, b), 1)
    x, y = if_positive(a - b, bx, ax) * scale, if_positive(a - b, by, ay) * scale
    straightness = fma(ax, bx, ay * by) - STRAIGHT * a * b
    return if_positive(straightness, x, 0), if_positive(straightness, y, 0)


@step
def _ellipse_sums(
    coefficients: Float32,
    origin: tuple[int, int],
    place: tuple[float, float],
    ellipse: tuple[float, float, float],
) -> tuple[Vector, float]:
    """The weighted sums of the channels, in the low lanes, and the sum of the weights."""
    height, width, _ = coefficients.shape
    half_width, half_height, shear = ellipse
    sums, more, weights = splat(0), splat(0), splat(0)
    if origin[0] <= place[0] < origin[0] + width and origin[1] <= place[1] < origin[1] + height:
        column, line = math.floor(place[0]), math.floor(place[1])
        x, y = place[0] - np.float32(column), place[1] - np.float32(line)
        column, line = column - origin[0], line - origin[1]
        per_x, per_y = splat(1) / half_width, splat(1) / half_height
        top, bottom = math.ceil(y - half_height), math.floor(y + half_height)
        for dy in range(max(top, -line), min(bottom + 1, height - line)):
            down = np.float32(dy) - y
            middle = x + shear * down
            left = max(math.ceil(middle - half_width), -column)
            right = min(math.floor(middle + half_width) + 1, width - column)
            room = fma(per_y * down, per_y * -down, 1)
            for dx in range(left, right, LANES):
                across = (counting() + (np.float32(dx) - middle)) * per_x
                rest = larger(room - across * across, 0)
                weight = rest * rest * (rest * fma(rest, LOBE, 1 - LOBE))
                weights += weight
                a, b, c, d = _by_pixel(weight, weight)
                at = 4 * ((line + dy) * width + column + dx)
                sums += fma(load(coefficients, (at,)), a, load(coefficients, (at + 8,)) * b)
                more += fma(load(coefficients, (at + 16,)), c, load(coefficients, (at + 24,)) * d)
    low, high = halves(sums + more, weights)
    both = low + high
    return both, (lane(both, 4) + lane(both, 5)) + (lane(both, 6) + lane(both, 7))
