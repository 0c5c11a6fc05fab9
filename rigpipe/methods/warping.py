"""Resamples a picture that has luma for each sample, and colour once for each cell.

Luma goes through a cubic, and colour is bilinear. Both are filtered where the view is coarser than
the sensor. A load takes four floats for one pixel, so a vector of loads serves four pixels.
"""

from typing import NamedTuple

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel, subroutine
from rigpipe.methods.footprints import (
    FILTERED_AT,
    FILTERED_FROM,
    LOBE,
    MAX_STEP,
    RADIUS,
    ROUNDING,
    SOFT_AT,
    SOFTENING,
)
from rigpipe.methods.mesh import VIEW_PITCH, expand, place, slopes, square, steps
from rigpipe.methods.opponent import to_light, to_opponent
from rigpipe.methods.simd import LANES, Vector, fma, larger, load, smaller, splat, store
from rigpipe.methods.workspace import Workspace

# Where things lie in the scratch array, in lines: a row's colour (four planes), luma,
# first taps and weights (eight planes). Then come one vector's first taps.
_LINE = VIEW_PITCH + 2 * LANES
_COLORS, _LUMA, _CORNERS, _WEIGHTS, _FIRSTS = (lines * _LINE for lines in (0, 4, 5, 6, 14))
SCRATCH_SIZE = _FIRSTS + LANES
_BLOCK, _LOOK_AHEAD = 8, 16  # rows

# Vector k has lane k of each quarter, four times.
_spread = simd.shuffle(q + k for k in range(4) for q in range(0, LANES, 4) for _ in range(4))


class SensorPicture(NamedTuple):
    """Holds what `warp` reads. All of it is finite."""

    luma: Float32  # (height, width), with at least 8 of each
    cells: Float32  # (height / 2, ≥ width / 2, 4): red, green, blue, and the luma of those
    tolerances: Float32  # like a plane of `cells`, for the view graph; or empty
    origin: tuple[int, int]  # the sensor (x, y) of the first luma
    softness: float  # of the cubic: 0 for Catmull and Rom's, and 1 for the B-spline


def warp_buffers(side: int, workspace: Workspace) -> tuple[Float32, Float32]:
    """Returns `warp`'s `entries` and `scratch`, for patches of this side."""
    entries = workspace.array("entries", (2, side + 4, VIEW_PITCH))
    return entries, workspace.array("taps", (SCRATCH_SIZE,))


@kernel
def warp(
    luma: Float32,
    cells: Float32,
    tolerances: Float32,
    origin: tuple[int, int],
    softness: float,
    nodes: Float32,
    spacing: int,
    needed: Array,
    window: tuple[int, int],
    step: float,
    half_chroma: bool,
    inverse: Float32,
    entries: Float32,
    scratch: Float32,
    out: Float32,
) -> None:
    """Resamples a `SensorPicture` at a table's entries. The table has a halo of 2.

    With a `SquareRoot`'s `inverse`, `out` gets the (3, side, side) patch, as light. If that is
    empty, it gets the view graph's (side + 2, 4, VIEW_PITCH) nodes.
    """
    side, left = len(needed), 2 if len(inverse) else 1
    (top, bottom), early = window, left & 1 if half_chroma else 0  # a shared colour starts so early
    expand(nodes, spacing, top, bottom, entries)
    for row in range(top, min(top + _LOOK_AHEAD, bottom), _BLOCK):
        _prefetch(luma, cells, origin, entries, needed, row)
    for row in range(top + left, bottom - left):
        if (row - top) % _BLOCK == left and row - left + _LOOK_AHEAD < bottom:
            _prefetch(luma, cells, origin, entries, needed, row - left + _LOOK_AHEAD)
        first, end = max(needed[row, 0] - left, 0) & -LANES, min(needed[row, 1], side - left) - left
        if not half_chroma or row == top + left or not row % 2:
            other = row ^ 1 if half_chroma else row
            start = (max(min(needed[row, 0], needed[other, 0]) - left, 0) & -LANES) + left - early
            span = start, min(max(needed[row, 1], needed[other, 1]), side - left)
            colors = cells, tolerances
            _color_row(colors, origin, entries, min(row, other), span, step, half_chroma, scratch)
        _luma_row(luma, origin, softness, entries, row, first + left, end + left, step, scratch)
        for x in range(first, end, LANES):
            at = _COLORS + early + x
            y = load(scratch, (_LUMA + x - first,)) + load(scratch, (at,))
            u, v = load(scratch, (at + _LINE,)), load(scratch, (at + 2 * _LINE,))
            if len(inverse):
                for color, light in enumerate(to_light(y, u, v, inverse)):
                    store(out, (color, row - left, x), light)
            else:
                planes = y, u, v, load(scratch, (at + 3 * _LINE,))
                for plane in range(4):
                    store(out, (row - left, plane, x), planes[plane])


@subroutine
def _prefetch(
    luma: Float32,
    cells: Float32,
    origin: tuple[int, int],
    entries: Float32,
    needed: Array,
    row: int,
) -> None:
    """Asks for what a row of entries reads. The processor cannot foresee a walk across rows."""
    for at in range(needed[row, 0], needed[row, 1] + _BLOCK // 2, _BLOCK):
        x, y = int(entries[0, row, at]) - origin[0], int(entries[1, row, at]) - origin[1]
        for line in range(y - 4, y + 6, 2):
            simd.prefetch(luma, (line, x))
            simd.prefetch(luma, (line + 1, x))
            simd.prefetch(cells, (line >> 1, x >> 1, 0))


@inlined
def _luma_row(
    luma: Float32,
    origin: tuple[int, int],
    softness: float,
    entries: Float32,
    row: int,
    first: int,
    end: int,
    step: float,
    scratch: Float32,
) -> None:
    height, width = luma.shape
    for at in range(first, end, LANES):
        (x, y), to = place(entries, row, at), _WEIGHTS + at - first
        soft_x = soft_y = splat(softness)
        if step > FILTERED_FROM - 0.01:
            across, down = _softening(entries, row, at)
            soft_x, soft_y = (
                fma(across, SOFTENING, softness),
                fma(down, SOFTENING, softness),
            )
        column = _cubic_taps(x, origin[0], width, soft_x, scratch, to)
        line = _cubic_taps(y, origin[1], height, soft_y, scratch, to + 4 * _LINE)
        simd.store_offsets(scratch, _CORNERS + at - first, line, width, column)
    for at in range(first, end, LANES):
        corners, weights = _CORNERS + at - first, _WEIGHTS + at - first
        a = b = c = d = splat(0)
        for tap in range(4):
            down = load(scratch, (weights + (4 + tap) * _LINE,))
            a, b, c, d = _add_line(luma, tap * width, scratch, corners, down, (a, b, c, d))
        a, b, c, d = simd.transpose_in_quarters(a, b, c, d)
        value = fma(a, load(scratch, (weights,)), b * load(scratch, (weights + _LINE,)))
        value = fma(c, load(scratch, (weights + 2 * _LINE,)), value)
        store(scratch, (_LUMA + at - first,), fma(d, load(scratch, (weights + 3 * _LINE,)), value))
    for at in range(first, end if step > SOFT_AT - 0.01 else 0, LANES):
        if simd.any_positive(steps(entries, row, at) - (SOFT_AT - 0.01) ** 2):
            jacobian = slopes(entries, row, at)
            share = _wide_share(jacobian)
            if simd.any_positive(share):
                x, y = place(entries, row, at)
                mean = _ellipse_mean(luma, origin, x, y, jacobian, scratch)
                plain = load(scratch, (_LUMA + at - first,))
                store(
                    scratch,
                    (_LUMA + at - first,),
                    simd.if_positive(share, fma(mean - plain, share, plain), plain),
                )


@inlined
def _softening(entries: Float32, row: int, at: int) -> tuple[Vector, Vector]:
    """Returns how far to soften the cubic along the sensor's x and y, from 0 to 1."""
    (x, y), after, below = (
        place(entries, row, at),
        place(entries, row, at + 1),
        place(entries, row + 1, at),
    )
    ax, ay, bx, by = after[0] - x, after[1] - y, below[0] - x, below[1] - y
    turned, per_square = (
        simd.absolute(fma(ax, ay, bx * by)),
        1 / (SOFT_AT**2 - FILTERED_FROM**2),
    )
    longest = larger(square(ax, ay), square(bx, by))
    wide, high = (
        smaller(square(ax, bx) + turned, longest),
        smaller(square(ay, by) + turned, longest),
    )
    return (
        smaller(larger(fma(wide, per_square, -(FILTERED_FROM**2) * per_square), 0), 1),
        smaller(larger(fma(high, per_square, -(FILTERED_FROM**2) * per_square), 0), 1),
    )


@inlined
def _cubic_taps(
    at: Vector, origin: int, count: int, softness: Vector, scratch: Float32, to: int
) -> Vector:
    """Stores four weights, which must not depend on the origin, and returns the first one's tap."""
    whole = simd.floor(at)
    past = at - whole
    rest, rise, base = 1 - past, fma(softness, 1 / 3, -0.5), softness * (1 / 6)
    first, last = rest * rest * fma(past, rise, base), past * past * fma(rest, rise, base)
    third = fma(last, -2, past + first)
    weights = first, 1 - first - third - last, third, last
    for tap in range(4):
        store(scratch, (to + tap * _LINE,), weights[tap])
    return smaller(larger(whole - (origin + 1), 0), count - 4)


@inlined
def _add_line(
    picture: Float32,
    offset: int,
    scratch: Float32,
    firsts: int,
    weight: Vector,
    sums: tuple[Vector, ...],
) -> tuple[Vector, Vector, Vector, Vector]:
    """Adds each pixel's four floats from its first tap plus `offset` on, times its weight.

    Sum k has pixel 4q + k in its quarter q.
    """
    own = _spread(weight, weight)
    return (
        fma(simd.gather_quarters(picture, offset, scratch, firsts), own[0], sums[0]),
        fma(simd.gather_quarters(picture, offset, scratch, firsts + 1), own[1], sums[1]),
        fma(simd.gather_quarters(picture, offset, scratch, firsts + 2), own[2], sums[2]),
        fma(simd.gather_quarters(picture, offset, scratch, firsts + 3), own[3], sums[3]),
    )


@inlined
def _wide_share(jacobian: tuple[Vector, ...]) -> Vector:
    ax, ay, bx, by = jacobian
    longest = simd.sqrt(larger(square(ax, ay), square(bx, by)))
    return smaller(larger((longest - SOFT_AT) * (1 / (FILTERED_AT - SOFT_AT)), 0), 1)


@inlined
def _widths(jacobian: tuple[Vector, ...]) -> tuple[Vector, Vector]:
    """Returns the widths in cells of an upright tent that holds the footprint of 2 x 2 pixels."""
    (ax, ay, bx, by), share = jacobian, _wide_share(jacobian)
    turned = simd.absolute(fma(ax, ay, bx * by))
    wide, high = simd.sqrt(square(ax, bx) + turned), simd.sqrt(square(ay, by) + turned)
    return fma(larger(wide - 1, 0), share, 1), fma(larger(high - 1, 0), share, 1)


@inlined
def _extent(
    at: Vector, reach: Vector, origin: int, size: int, multiple: int
) -> tuple[Vector, int, Vector]:
    """Returns the first tap in reach, how many any lane has, and the first's offset from `at`."""
    whole = simd.floor(at)
    past = at - whole
    before = simd.floor(past - reach) + 1
    most = simd.highest(larger(0 - simd.floor(0 - past - reach) - before, 1))
    count = min((int(most) + multiple - 1) & -multiple, size & -multiple)
    first = smaller(larger(whole - origin + before, 0), size - count)
    return first, count, first - (whole - origin) - past


@inlined
def _ellipse_mean(
    luma: Float32,
    origin: tuple[int, int],
    x: Vector,
    y: Vector,
    jacobian: tuple[Vector, ...],
    scratch: Float32,
) -> Vector:
    """Returns luma's weighted mean over each pixel's footprint, as `footprints` describes it."""
    (height, width), (ax, ay, bx, by) = luma.shape, jacobian
    xx, yy = square(ax, bx) + ROUNDING, square(ay, by) + ROUNDING
    shear = fma(ax, ay, bx * by) / yy
    per_x, per_y = 1 / (RADIUS * simd.sqrt(xx - shear * shear * yy)), 1 / (RADIUS * simd.sqrt(yy))
    column, columns, dx = _extent(x, RADIUS * simd.sqrt(xx), origin[0], width, 4)
    line, lines, dy = _extent(y, RADIUS * simd.sqrt(yy), origin[1], height, 1)
    simd.store_offsets(scratch, _FIRSTS, line, width, column)
    total = weights = splat(0)
    for down in range(lines):
        below = dy + down
        left, across = 1 - (below * per_y) * (below * per_y), (dx - shear * below) * per_x
        for group in range(0, columns, 4):
            for value in _four_taps(luma, down * width + group, scratch):
                rest = larger(fma(across, 0 - across, left), 0)
                weight = rest * rest * (rest * fma(rest, LOBE, 1 - LOBE))
                total, weights, across = fma(value, weight, total), weights + weight, across + per_x
    return total / weights


@inlined
def _four_taps(picture: Float32, offset: int, scratch: Float32) -> tuple[Vector, ...]:
    """Returns each pixel's four floats from its first tap plus `offset` on, a vector for each."""
    return simd.transpose_in_quarters(
        simd.gather_quarters(picture, offset, scratch, _FIRSTS),
        simd.gather_quarters(picture, offset, scratch, _FIRSTS + 1),
        simd.gather_quarters(picture, offset, scratch, _FIRSTS + 2),
        simd.gather_quarters(picture, offset, scratch, _FIRSTS + 3),
    )


@inlined
def _color_row(
    colors: tuple[Float32, Float32],
    origin: tuple[int, int],
    entries: Float32,
    row: int,
    span: tuple[int, int],
    step: float,
    half: bool,
    scratch: Float32,
) -> None:
    """Stores a row's change to luma, chromas and tolerance: with `half`, for 2 x 2 entries."""
    cells, tolerances = colors
    for at in range(span[0], span[1], 2 * LANES if half else LANES):
        wide = high = splat(1)
        if half:
            x, ax, bx = _block(entries, 0, row, at)
            y, ay, by = _block(entries, 1, row, at)
            if step > SOFT_AT - 0.01:
                wide, high = _widths((ax, ay, bx, by))
        else:
            x, y = place(entries, row, at)
            if step > SOFT_AT - 0.01:
                wide, high = _widths(slopes(entries, row, at))
        x, y = fma(x, 0.5, (origin[0] & 1) * 0.5 - 0.25), fma(y, 0.5, (origin[1] & 1) * 0.5 - 0.25)
        corner = (origin[0] + 1) >> 1, (origin[1] + 1) >> 1
        planes = _bilinear(cells, tolerances, corner, x, y, scratch)
        share = larger(wide, high) - 1
        if simd.any_positive(share):
            mean = _wide_tent(cells, corner, x, y, wide, high, scratch)
            planes = (
                simd.if_positive(share, mean[0], planes[0]),
                simd.if_positive(share, mean[1], planes[1]),
                simd.if_positive(share, mean[2], planes[2]),
                planes[3] / (wide * high),  # a mean is less noisy, which the graph must know
            )
        for plane in range(4 if len(tolerances) else 3):
            to = _COLORS + plane * _LINE + (at & -LANES)
            if half:
                doubled = simd.interleave(planes[plane], planes[plane])
                store(scratch, (to,), doubled[0])
                store(scratch, (to + LANES,), doubled[1])
            else:
                store(scratch, (to,), planes[plane])


@inlined
def _block(entries: Float32, axis: int, row: int, at: int) -> tuple[Vector, Vector, Vector]:
    """Returns 2 x 2 blocks' middles on one axis of the sensor, and their steps across and down."""
    a, b = simd.deinterleave(load(entries, (axis, row, at)), load(entries, (axis, row, at + LANES)))
    c, d = simd.deinterleave(
        load(entries, (axis, row + 1, at)), load(entries, (axis, row + 1, at + LANES))
    )
    return (
        (a + d) * 0.5,
        smaller(larger(b - a, -MAX_STEP), MAX_STEP),
        smaller(larger(c - a, -MAX_STEP), MAX_STEP),
    )


@inlined
def _bilinear(
    cells: Float32,
    tolerances: Float32,
    corner: tuple[int, int],
    x: Vector,
    y: Vector,
    scratch: Float32,
) -> tuple[Vector, Vector, Vector, Vector]:
    height, width, _ = cells.shape
    left, top = simd.floor(x), simd.floor(y)
    column = smaller(larger(left - corner[0], 0), width - 2)
    line = smaller(larger(top - corner[1], 0), height - 2)
    simd.store_offsets(scratch, _FIRSTS, line, 4 * width, column * 4)
    (x, y), zeros = (x - left, y - top), (splat(0), splat(0), splat(0), splat(0))
    sums = _add_line(cells, 0, scratch, _FIRSTS, (1 - x) * (1 - y), zeros)
    sums = _add_line(cells, 4, scratch, _FIRSTS, x * (1 - y), sums)
    sums = _add_line(cells, 4 * width, scratch, _FIRSTS, (1 - x) * y, sums)
    change, u, v = _colors(_add_line(cells, 4 * width + 4, scratch, _FIRSTS, x * y, sums))
    tolerance = splat(0)
    if len(tolerances):
        simd.store_offsets(scratch, _FIRSTS, line + simd.floor(y + 0.5), width, column)
        nearest = _four_taps(tolerances, 0, scratch)
        tolerance = fma(nearest[1] - nearest[0], x, nearest[0])
    return change, u, v, tolerance


@inlined
def _wide_tent(
    cells: Float32,
    corner: tuple[int, int],
    x: Vector,
    y: Vector,
    wide: Vector,
    high: Vector,
    scratch: Float32,
) -> tuple[Vector, Vector, Vector]:
    height, width, _ = cells.shape
    column, columns, dx = _extent(x, wide, corner[0], width, 1)
    line, lines, dy = _extent(y, high, corner[1], height, 1)
    simd.store_offsets(scratch, _FIRSTS, line, 4 * width, column * 4)
    sums, total = (splat(0), splat(0), splat(0), splat(0)), splat(0)
    for down in range(lines):
        upright = larger(high - simd.absolute(dy + down), 0)
        for across in range(columns):
            weight = larger(wide - simd.absolute(dx + across), 0) * upright
            sums = _add_line(cells, 4 * (down * width + across), scratch, _FIRSTS, weight, sums)
            total += weight
    change, u, v = _colors(sums)
    return change / total, u / total, v / total


@inlined
def _colors(sums: tuple[Vector, ...]) -> tuple[Vector, Vector, Vector]:
    """Returns the change to luma that undoing aberration has made, and the chromas."""
    red, green, blue, before = simd.transpose_in_quarters(sums[0], sums[1], sums[2], sums[3])
    after, u, v = to_opponent(red, green, blue)
    return after - before, u, v
