"""Runs `realtime` on the sensor's grid, from raw samples to luma and each cell's colour.

A vertical strip of cells flows through all stages, row by row. Each stage keeps its last few rows
in a ring buffer, which stays in the processor's cache, and runs behind the stage that it reads.
"""

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel, subroutine
from rigpipe.methods.opponent import to_rgb
from rigpipe.methods.preprocessing import RawCrop, preprocess_row
from rigpipe.methods.realtime.weights import (
    CELL_EDGES,
    GATE_FLOOR,
    GATE_NOISE,
    LAG,
    SAMPLE_EDGES,
    RealtimeWeights,
)
from rigpipe.methods.simd import (
    LANES,
    REGISTER,
    Vector,
    finite,
    fma,
    larger,
    load,
    load_register,
    splat,
    splat_register,
    store,
)

Span = tuple[int, int]  # the first, and one past the last

MARGIN = 8  # cells on each side of a strip: the stages' LAG, and one for defects
STRIP = 240
PITCH = STRIP + 2 * MARGIN + LANES  # rows a power of two apart would share cache lines
# The ring buffers: the first plane, the planes in a row, and the rows kept.
_ROOTS = 0, 6, 4  # as `preprocess_row` writes them
_DETAIL = 24, 7, 8  # each luma less their mean, and -1 over each sweep's limit
_FILTERED = 80, 3, 4  # the mean luma and the chromas
_SWEPT = 92, 3, 8
_SOLVED = 116, 7, 4  # the four lumas, then the mean luma and the chromas
RINGS = 24, 6, PITCH  # the shape of all of them together
_NEAR, _FAR = CELL_EDGES
_FAR_REACH = LAG - 3


@kernel
def develop(
    crop: RawCrop,
    weights: RealtimeWeights,
    boxes: Array,
    spans: Array,
    line: Float32,
    recent: Float32,
    rings: Float32,
    luma: Float32,
    cells: Float32,
) -> None:
    """Fills a `SensorPicture`'s `luma` and `cells`, within (n, 4) boxes of cells.

    `weights` are as `folded` gives them. The boxes keep MARGIN from the edges, and a vector more
    from the right one.
    """
    first, end = cells.shape[1], 0
    for box in range(len(boxes)):
        first, end = min(first, boxes[box, 0]), max(end, boxes[box, 2])
    for left in range(((first - MARGIN) & -LANES) + MARGIN, end, STRIP):
        _cover_strip(boxes, left, spans)
        for newest in range(len(spans)):
            # Each stage's span has the cells that the later ones read.
            read, row = _around(spans, newest, LAG + 1), newest - 1
            if read[0] >= read[1]:
                continue
            span = _around(spans, row, LAG)
            preprocess_row(crop, newest, left - MARGIN, read, span, line, recent, rings, row & 3)
            _filter_row(rings, weights, row - 1, _around(spans, row - 1, LAG - 1))
            _near_row(rings, weights.sweeps, row - 2, _around(spans, row - 2, LAG - 2))
            row -= 2 + _FAR_REACH
            _far_row(rings, weights, row, _around(spans, row, 1))
            if row > 0:
                span = spans[row - 1, 0], spans[row - 1, 1]
                _output_row(rings, weights.sweeps, row - 1, span, left - MARGIN, luma, cells)


@subroutine
def _cover_strip(boxes: Array, left: int, spans: Array) -> None:
    for row in range(len(spans)):
        spans[row, 0], spans[row, 1] = PITCH, 0
    for box in range(len(boxes)):
        start, stop = max(boxes[box, 0] - left, 0), min(boxes[box, 2] - left, STRIP)
        for row in range(boxes[box, 1], boxes[box, 3] if start < stop else 0):
            spans[row, 0] = min(spans[row, 0], start + MARGIN)
            spans[row, 1] = max(spans[row, 1], stop + MARGIN)


@inlined
def _around(spans: Array, row: int, margin: int) -> Span:
    start, stop = PITCH, 0
    for near in range(max(row - margin, 0), min(row + margin + 1, len(spans))):
        start, stop = min(start, spans[near, 0]), max(stop, spans[near, 1])
    return (start - margin) & -LANES, stop + margin if stop else 0


@inlined
def _at(ring: tuple[int, int, int], row: int) -> int:
    """Returns the flat index of a row's first plane."""
    return (ring[0] + (row & (ring[2] - 1)) * ring[1]) * PITCH


@subroutine
def _filter_row(rings: Float32, weights: RealtimeWeights, row: int, span: Span) -> None:
    rows = _at(_ROOTS, row - 1), _at(_ROOTS, row), _at(_ROOTS, row + 1)
    taps, by, feedback, sweeps, _ = weights
    detail, filtered = _at(_DETAIL, row), _at(_FILTERED, row)
    # The even parts and then the odd: all seven sums would not fit in AVX2's registers.
    for x in range(span[0], span[1], LANES):
        first, second, v, _ = _convolved(rings, rows, x, taps, 0)
        store(rings, (detail + x,), first)
        store(rings, (detail + PITCH + x,), second)
        store(rings, (filtered + PITCH + x,), v)
    for x in range(span[0], span[1], LANES):
        first, second, u, response = _convolved(rings, rows, x, taps, 1)
        store(rings, (detail + 3 * PITCH + x,), first)
        store(rings, (detail + 2 * PITCH + x,), second)
        store(rings, (filtered + x,), u)
        store(rings, (filtered + 2 * PITCH + x,), response)
    for x in range(span[0], span[1], REGISTER):
        at = rows[1] + 4 * PITCH + x
        variance = load_register(rings, (at,)) + load_register(rings, (at + PITCH,))
        steer = load_register(rings, (filtered + 2 * PITCH + x,)) * _direction(
            rings, rows, x, variance
        )
        a, b = load_register(rings, (detail + x,)), load_register(rings, (detail + PITCH + x,))
        c = load_register(rings, (detail + 2 * PITCH + x,))
        d = load_register(rings, (detail + 3 * PITCH + x,))
        a, d = fma(steer, by[0], a + d), fma(steer, by[3], a - d)
        b, c = fma(steer, by[1], b + c), fma(steer, by[2], b - c)
        u = fma(steer, by[4], load_register(rings, (filtered + x,)))
        v = fma(steer, by[5], load_register(rings, (filtered + PITCH + x,)))
        mean, energy = ((a + b) + (c + d)) * 0.25, splat_register(0)
        lumas, planes = (a - mean, b - mean, c - mean, d - mean), (mean, u, v)
        for phase in range(4):
            # The solved chromas are added back later.
            fed = fma(u, feedback[phase, 0], v * feedback[phase, 1])
            store(rings, (detail + phase * PITCH + x,), lumas[phase] - fed)
            energy = fma(lumas[phase], lumas[phase], energy)
        for each in range(3):
            limit = fma(variance, sweeps[each, 0], fma(energy, sweeps[each, 1], sweeps[each, 2]))
            store(rings, (detail + (4 + each) * PITCH + x,), -1 / limit)
            store(rings, (filtered + each * PITCH + x,), planes[each])


@inlined
def _convolved(
    rings: Float32, rows: tuple[int, int, int], x: int, taps: Float32, half: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """Applies four of the `folded` filters to opposite samples' sums, or their differences."""
    a = b = c = d = splat(0)
    for down in range(3):
        for tap in range(6):
            phase, right = tap // 3, tap % 3 - 1
            one = load(rings, (rows[down] + phase * PITCH + x + right,))
            other = load(rings, (rows[2 - down] + (3 - phase) * PITCH + x - right,))
            value, at = (
                one - other if half else one + other,
                72 * half + 9 * phase + 3 * down + right + 1,
            )
            a = fma(value, simd.load_float(taps, (at,)), a)
            b = fma(value, simd.load_float(taps, (at + 18,)), b)
            c = fma(value, simd.load_float(taps, (at + 36,)), c)
            d = fma(value, simd.load_float(taps, (at + 54,)), d)
    return a, b, c, d


@inlined
def _direction(rings: Float32, rows: tuple[int, int, int], x: int, variance: Vector) -> Vector:
    """Returns 1 where the samples change only across, and -1 where they change only down."""
    across = down = splat_register(0)
    for at in range(x, x + 4 * PITCH, PITCH):
        here = load_register(rings, (rows[1] + at,))
        for way in (-1, 1):
            beside = load_register(rings, (rows[1] + at + way,)) - here
            stacked = load_register(rings, (rows[1 + way] + at,)) - here
            across, down = fma(beside, beside, across), fma(stacked, stacked, down)
    return (across - down) / (across + down + fma(variance, GATE_NOISE, GATE_FLOOR))


@inlined
def _swept(
    rings: Float32,
    ring: tuple[int, int, int],
    edges: tuple[tuple[int, int], ...],
    sweeps: Float32,
    sweep: int,
    row: int,
    x: int,
) -> tuple[Vector, Vector, Vector]:
    """Takes one Jacobi step on a vector of cells' luma and chromas."""
    at, per_limit = (
        _at(ring, row) + x,
        load_register(rings, (_at(_DETAIL, row) + (4 + sweep) * PITCH + x,)),
    )
    node = (
        load_register(rings, (at,)),
        load_register(rings, (at + PITCH,)),
        load_register(rings, (at + 2 * PITCH,)),
    )
    per_chroma = per_limit * sweeps[sweep, 3]
    degree = y = u = v = splat_register(0)
    for down, right in edges:
        for way in (1, -1):
            other = _at(ring, row + way * down) + x + way * right
            dy, du = (
                load_register(rings, (other,)) - node[0],
                load_register(rings, (other + PITCH,)) - node[1],
            )
            dv = load_register(rings, (other + 2 * PITCH,)) - node[2]
            root = larger(fma(fma(du, du, dv * dv), per_chroma, fma(dy * dy, per_limit, 1)), 0)
            weight = root * root
            degree += weight
            y, u, v = fma(weight, dy, y), fma(weight, du, u), fma(weight, dv, v)
    share = 1 / (degree + 1 / sweeps[sweep, 5])
    return (
        node[0] + y / (degree + 1 / sweeps[sweep, 4]),
        fma(u, share, node[1]),
        fma(v, share, node[2]),
    )


@subroutine
def _near_row(rings: Float32, sweeps: Float32, row: int, span: Span) -> None:
    for x in range(span[0], span[1], REGISTER):
        planes = _swept(rings, _FILTERED, _NEAR, sweeps, 0, row, x)
        for plane in range(3):
            store(rings, (_at(_SWEPT, row) + plane * PITCH + x,), planes[plane])


@subroutine
def _far_row(rings: Float32, weights: RealtimeWeights, row: int, span: Span) -> None:
    detail, to, feedback = _at(_DETAIL, row), _at(_SOLVED, row), weights.feedback
    for x in range(span[0], span[1], REGISTER):
        mean, u, v = planes = _swept(rings, _SWEPT, _FAR, weights.sweeps, 1, row, x)
        for phase in range(4):
            own = load_register(rings, (detail + phase * PITCH + x,)) + mean
            store(
                rings,
                (to + phase * PITCH + x,),
                fma(u, feedback[phase, 0], fma(v, feedback[phase, 1], own)),
            )
        for plane in range(3):
            store(rings, (to + (4 + plane) * PITCH + x,), planes[plane])


@inlined
def _swept_luma(
    rings: Float32,
    rows: tuple[int, int, int],
    x: int,
    down: int,
    right: int,
    per_limit: Vector,
    fidelity: Vector,
) -> Vector:
    """Takes one Jacobi step on the luma that is so far `down` and `right` in its cell."""
    own = load_register(rings, (rows[1] + (2 * down + right) * PITCH + x,))
    degree, pull = fidelity, splat_register(0)
    for y, across in SAMPLE_EDGES:
        for way in (1, -1):
            line, column = down + way * y + 2, right + way * across + 2
            at = rows[line >> 1] + (2 * (line & 1) + (column & 1)) * PITCH + x + (column >> 1) - 1
            difference = load_register(rings, (at,)) - own
            root = larger(fma(difference * difference, per_limit, 1), 0)
            degree, pull = fma(root, root, degree), fma(root * root, difference, pull)
    return finite(own + pull / degree)


@subroutine
def _output_row(
    rings: Float32, sweeps: Float32, row: int, span: Span, left: int, luma: Float32, cells: Float32
) -> None:
    rows = _at(_SOLVED, row - 1), _at(_SOLVED, row), _at(_SOLVED, row + 1)
    first, fidelity = ((span[0] - MARGIN) & -LANES) + MARGIN, splat_register(1 / sweeps[2, 4])
    swept = _at(_DETAIL, row)  # whose lumas are no longer needed
    for x in range(first, first + ((span[1] - first + LANES - 1) & -LANES), REGISTER):
        per_limit = load_register(rings, (swept + 6 * PITCH + x,))
        store(rings, (swept + x,), _swept_luma(rings, rows, x, 0, 0, per_limit, fidelity))
        store(rings, (swept + PITCH + x,), _swept_luma(rings, rows, x, 0, 1, per_limit, fidelity))
        store(
            rings, (swept + 2 * PITCH + x,), _swept_luma(rings, rows, x, 1, 0, per_limit, fidelity)
        )
        store(
            rings, (swept + 3 * PITCH + x,), _swept_luma(rings, rows, x, 1, 1, per_limit, fidelity)
        )
    for x in range(first, span[1], LANES):
        for down in range(2):
            at = swept + 2 * down * PITCH + x
            pixels = simd.interleave(load(rings, (at,)), load(rings, (at + PITCH,)))
            for half in range(2):
                to = 2 * row + down, 2 * (left + x) + half * LANES
                simd.prefetch(
                    luma, (to[0] + 2, to[1])
                )  # so that the next row's stores need not wait
                store(luma, to, pixels[half])
        for ahead in range(0, LANES, 4):
            simd.prefetch(cells, (row + 1, left + x + ahead, 0))
        at = rows[1] + 4 * PITCH + x
        mean = finite(load(rings, (at,)))
        red, green, blue = to_rgb(
            mean, finite(load(rings, (at + PITCH,))), finite(load(rings, (at + 2 * PITCH,)))
        )
        simd.store_interleaved(cells, 4 * (row * cells.shape[1] + left + x), red, green, blue, mean)
