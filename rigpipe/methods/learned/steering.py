"""Runs the steered filter and the cell graph, from cells to the coefficients of a cubic B-spline.

The network steers the filter by gating each response of a filter bank. All ring buffers lie in one
array of (planes, 1, PITCH), so `(slot, plane, x)` addresses any of them.
"""

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel, subroutine
from rigpipe.methods.learned import ring_buffers as ring
from rigpipe.methods.learned.cell_graph import regularize_row
from rigpipe.methods.learned.convolution import PITCH, STRIP, convolve_row
from rigpipe.methods.learned.gating import energy_row, feature_row, gate_row
from rigpipe.methods.learned.glare import suppress_ringing_row
from rigpipe.methods.learned.graph import upsampled_row
from rigpipe.methods.learned.ring_buffers import Span, StripPlan, slot, slots
from rigpipe.methods.learned.weights import PIXEL_PLANES
from rigpipe.methods.learned.winograd import convolve_paired_row
from rigpipe.methods.opponent import to_rgb
from rigpipe.methods.simd import LANES, Vector, finite, fma, load, splat, store
from rigpipe.methods.workspace import Workspace

_BOUND = 1e30
# Rows a power of two apart would compete for the same few cache lines when a view reads down them.
_ROW_PADDING = 28
_MARGINS_ACROSS = 46  # a narrow strip stays in the cache, but its margins are computed twice


def spline_coefficients(
    cells: Float32, top: int, change: Float32, boxes: Array, plan: StripPlan, workspace: Workspace
) -> tuple[Float32, Float32]:
    """Returns (height, width, 4): red, green, blue and the tolerance, and then the fine luma.

    Both are finite throughout. The fine luma is twice as high and wide, or empty if there is none.
    Only the cells in `boxes` are computed: rows of left, top, and past the right and the bottom,
    well clear of the edges. `top` is the first row's number on the sensor, and `change` is from
    `coarse_change`.
    """
    rows, _, columns = cells.shape
    coefficients = workspace.array("coefficients", (2 * rows, 2 * columns + _ROW_PADDING, 4))
    height, width, _ = coefficients.shape
    fine = workspace.array("fine", (2 * height if plan.has_fine else 0, 2 * width))
    _run(
        cells,
        top,
        change,
        boxes,
        plan,
        workspace,
        coefficients,
        fine,
        workspace.array("none", (0, 0)),
    )
    return coefficients, fine


def luma_and_colors(
    cells: Float32, top: int, change: Float32, boxes: Array, plan: StripPlan, workspace: Workspace
) -> tuple[Float32, Float32, Float32]:
    """Is `spline_coefficients` with colour once a cell. Returns the arrays of a `SensorPicture`."""
    rows, _, columns = cells.shape
    colors = workspace.array("colors", (rows, columns + _ROW_PADDING, 4))
    luma = workspace.array("luma", (2 * rows, 2 * columns + 3 * LANES))
    tolerances = workspace.array("tolerances", colors.shape[:2])
    _run(cells, top, change, boxes, plan, workspace, colors, luma, tolerances)
    return luma, colors, tolerances


def _run(
    cells: Float32,
    top: int,
    change: Float32,
    boxes: Array,
    plan: StripPlan,
    workspace: Workspace,
    *out: Float32,
) -> None:
    planes = workspace.array("rings", (plan.planes, 1, PITCH))
    spans = np.empty((plan.margin + 1, len(cells), 2), np.int64)
    margin = plan.margin + plan.margin % 2
    width = min(_MARGINS_ACROSS * margin, STRIP - 2 * margin) // LANES * LANES
    for left in range(int(boxes[:, 0].min()) // 2 * 2, int(boxes[:, 2].max()), width):
        _find_spans(boxes, left, width, margin, spans)
        _run_strip(cells, change, left - margin, top, spans, plan, planes, *out)


@kernel
def _find_spans(boxes: Array, left: int, width: int, margin: int, spans: Array) -> None:
    """Finds the columns that a stage must compute, by its lag and the strip's newest row."""
    last, rows = len(spans) - 1, spans.shape[1]
    for newest in range(rows):
        spans[last, newest, 0], spans[last, newest, 1] = STRIP + last, -last
    for box in range(len(boxes)):
        start = max(boxes[box, 0] - left, 0) // LANES * LANES
        stop = min(boxes[box, 2] - left, width)
        if start >= stop:
            continue
        for newest in range(boxes[box, 1] + last, boxes[box, 3] + last):
            spans[last, newest, 0] = min(spans[last, newest, 0], start + margin)
            spans[last, newest, 1] = max(spans[last, newest, 1], stop + margin)
    # A cell is read by its eight neighbours, which the next lag computes now or up to two rows on.
    for lag in range(last - 1, -1, -1):
        for newest in range(rows):
            start, stop = spans[lag + 1, newest, 0], spans[lag + 1, newest, 1]
            for later in range(newest + 1, min(newest + 3, rows)):
                start = min(start, spans[lag + 1, later, 0])
                stop = max(stop, spans[lag + 1, later, 1])
            spans[lag, newest, 0], spans[lag, newest, 1] = start - 1, stop + 1


@inlined
def _aligned(spans: Array, lag: int, newest: int) -> Span:
    return spans[lag, newest, 0] & -LANES, spans[lag, newest, 1]


@kernel
def _run_strip(
    cells: Float32,
    change: Float32,
    first: int,
    top: int,
    spans: Array,
    plan: StripPlan,
    planes: Float32,
    coefficients: Float32,
    fine: Float32,
    tolerances: Float32,
) -> None:
    """Passes each row of a strip through all stages, each of which runs behind by its lag.

    With `tolerances`, `coefficients` gets the cells' colours, and `fine` all of the luma.
    """
    rings, convolutions = plan.rings, plan.convolutions
    mix, sweeps = len(convolutions) - 1, len(plan.sweeps)
    bank = convolutions[mix, ring.OUTPUTS], convolutions[0, ring.OUTPUTS]
    for newest in range(len(cells)):
        span = _aligned(spans, 0, newest)
        if span[0] >= span[1]:
            continue
        _input_row(cells, change, newest, first, planes, slot(rings, ring.CELLS, newest), span)
        for index in range(mix + 1):
            weight, inputs, outputs, dilation, source, addend, target, lag, relu, shared = (
                convolutions[index]
            )
            if index == 1:
                energy_row(planes, rings, newest - 1, bank, span)
                feature_row(planes, rings, newest - 2, source, bank, inputs, span)
            elif index == mix:
                head, details = convolutions[mix - 1, ring.TARGET], (bank[0], bank[0] + inputs)
                sizes = convolutions[mix - 1, ring.OUTPUTS] - inputs
                gate_row(
                    planes,
                    rings,
                    newest - lag + dilation,
                    head,
                    details,
                    sizes,
                    plan.cell_steps,
                    span,
                )
            row, span = newest - lag, _aligned(spans, lag, newest)
            near, to = slots(rings, source, row, dilation), slot(rings, target, row)
            weights, lowest = plan.weights, 0.0 if relu else -_BOUND
            if shared >= 0:
                buffers = slot(rings, ring.SCRATCH, 0), slot(rings, shared, row)
                pair = inputs, outputs, dilation
                both = span, _aligned(spans, lag - dilation, newest)
                convolve_paired_row(
                    planes, weights, weight, pair, near, top + row, buffers, lowest, to, both
                )
            else:
                shape = inputs, outputs, 3, dilation
                added = slot(rings, addend, row) if addend >= 0 else -1
                convolve_row(planes, weights, weight, shape, near, added, lowest, to, span)
        row = newest - convolutions[mix, ring.LAG]
        suppress_ringing_row(planes, rings, row, bank[0] // 4, plan.glare, span)
        due = row + plan.margin  # the newest row when this one reaches the last stage
        if plan.has_fine and due < len(cells):
            written = spans[plan.margin, due, 0], spans[plan.margin, due, 1]
            _fine_row(planes, slot(rings, ring.PIXELS, row), written, 4 * row, first, fine)
        regularize_row(planes, rings, row, plan.sweeps, plan.cell_steps, span)
        row = newest - plan.margin
        written = spans[plan.margin, newest, 0], spans[plan.margin, newest, 1]
        if written[0] < written[1]:
            _prefilter_row(planes, rings, row, plan.prefilter, span)
            if len(tolerances):
                out = fine, coefficients, tolerances
                _pack_cells(planes, rings, row, sweeps, plan.prefilter, written, first, out)
            else:
                _pack_row(planes, rings, row, sweeps, plan.prefilter, written, first, coefficients)


@inlined
def _input_row(
    cells: Float32, change: Float32, row: int, first: int, planes: Float32, to: int, span: Span
) -> None:
    """Copies a row of cells into its ring buffer, and adds the coarse graphs' change."""
    for plane in range(6):
        color = (plane + 1) // 2
        for x in range(span[0], span[1], 2 * LANES):
            added = (
                upsampled_row(change, row, color, first + x) if plane < 4 else (splat(0), splat(0))
            )
            for half in range(2):
                at = x + half * LANES
                simd.prefetch(cells, (row + 1, plane, first + at))
                store(planes, (to, plane, at), load(cells, (row, plane, first + at)) + added[half])


@subroutine
def _fine_row(
    planes: Float32, pixels: int, span: Span, top: int, first: int, fine: Float32
) -> None:
    """Writes a row of cells' fine luma as four rows of the fine grid."""
    for line in range(4):
        # The channel tells the quarter and the plane tells the pixel, each as row, then column.
        left = pixels + PIXEL_PLANES + 8 * (line % 2) + 2 * (line // 2)
        for x in range(span[0], span[1], LANES):
            a, c = finite(load(planes, (left, 0, x))), finite(load(planes, (left, 1, x)))
            b, d = finite(load(planes, (left, 4, x))), finite(load(planes, (left, 5, x)))
            simd.store_interleaved(fine, (top + line) * fine.shape[1] + 4 * (first + x), a, b, c, d)


@inlined
def _prefiltered(six: tuple[Vector, ...], taps: tuple[Vector, ...]) -> tuple[Vector, Vector]:
    """Filters the middle two of six pixels in a line."""
    a, b, c, d, e, f = six
    return (
        fma(a + e, taps[0], fma(b + d, taps[1], c * taps[2])),
        fma(b + f, taps[0], fma(c + e, taps[1], d * taps[2])),
    )


@inlined
def _prefilter_row(planes: Float32, rings: Array, row: int, prefilter: Float32, span: Span) -> None:
    """Runs the prefilter's vertical pass."""
    taps = splat(prefilter[0]), splat(prefilter[1]), splat(prefilter[2])
    above, here, below = slots(rings, ring.SMOOTHED, row, 1)
    to = slot(rings, ring.PREFILTERED, row)
    for upper in (0, 1, 4, 5, 8, 9):
        for x in range(span[0], span[1], LANES):
            a, b = load(planes, (above, upper, x)), load(planes, (above, upper + 2, x))
            c, d = load(planes, (here, upper, x)), load(planes, (here, upper + 2, x))
            e, f = load(planes, (below, upper, x)), load(planes, (below, upper + 2, x))
            first, second = _prefiltered((a, b, c, d, e, f), taps)
            store(planes, (to, upper, x), first)
            store(planes, (to, upper + 2, x), second)


@inlined
def _prefiltered_across(
    planes: Float32, left: int, x: int, taps: tuple[Vector, ...]
) -> tuple[Vector, Vector]:
    a, b = load(planes, (left, 0, x - 1)), load(planes, (left, 1, x - 1))
    c, d = load(planes, (left, 0, x)), load(planes, (left, 1, x))
    e, f = load(planes, (left, 0, x + 1)), load(planes, (left, 1, x + 1))
    return _prefiltered((a, b, c, d, e, f), taps)


@subroutine
def _pack_row(
    planes: Float32,
    rings: Array,
    row: int,
    graph: int,
    prefilter: Float32,
    span: Span,
    first: int,
    coefficients: Float32,
) -> None:
    """Runs the prefilter's horizontal pass, into two rows of pixels with interleaved channels."""
    taps = splat(prefilter[0]), splat(prefilter[1]), splat(prefilter[2])
    tolerances = slot(rings, ring.SIZES, row)
    for half in range(2):
        luma, line = slot(rings, ring.PREFILTERED, row) + 2 * half, 2 * row + half
        for x in range(span[0], span[1], LANES):
            y = _prefiltered_across(planes, luma, x, taps)
            u = _prefiltered_across(planes, luma + 4, x, taps)
            v = _prefiltered_across(planes, luma + 8, x, taps)
            tolerance = finite(load(planes, (tolerances, graph, x)))
            even, odd = _pixels(y[0], u[0], v[0], tolerance), _pixels(y[1], u[1], v[1], tolerance)
            for pair in (0, 2):
                parts = simd.transpose_quarters(
                    even[pair], odd[pair], even[pair + 1], odd[pair + 1]
                )
                for part in range(4):
                    at = 4 * (line * coefficients.shape[1] + 2 * (first + x + 4 * part + pair))
                    # Two rows on, so that the stores there need not wait.
                    simd.prefetch(coefficients, (at + 8 * coefficients.shape[1],))
                    store(coefficients, (at,), parts[part])


@subroutine
def _pack_cells(
    planes: Float32,
    rings: Array,
    row: int,
    graph: int,
    prefilter: Float32,
    span: Span,
    first: int,
    out: tuple[Float32, Float32, Float32],
) -> None:
    """Is `_pack_row` for `luma_and_colors`. The prefilter makes up for bilinear colour too."""
    taps, (luma, colors, tolerances) = (
        (splat(prefilter[0]), splat(prefilter[1]), splat(prefilter[2])),
        out,
    )
    upper, sizes = slot(rings, ring.PREFILTERED, row), slot(rings, ring.SIZES, row)
    for x in range(span[0], span[1], LANES):
        y = u = v = splat(0)
        for half in range(2):
            left, right = _prefiltered_across(planes, upper + 2 * half, x, taps)
            pixels, y = simd.interleave(finite(left), finite(right)), y + (left + right)
            store(luma, (2 * row + half, 2 * (first + x)), pixels[0])
            store(luma, (2 * row + half, 2 * (first + x) + LANES), pixels[1])
            left, right = _prefiltered_across(planes, upper + 2 * half + 4, x, taps)
            u += left + right
            left, right = _prefiltered_across(planes, upper + 2 * half + 8, x, taps)
            v += left + right
        y = finite(y * 0.25)
        red, green, blue = to_rgb(y, finite(u * 0.25), finite(v * 0.25))
        simd.store_interleaved(colors, 4 * (row * colors.shape[1] + first + x), red, green, blue, y)
        store(tolerances, (row, first + x), finite(load(planes, (sizes, graph, x))))


@inlined
def _pixels(y: Vector, u: Vector, v: Vector, tolerance: Vector) -> tuple[Vector, ...]:
    """Returns four vectors of RGB and tolerance. Vector k has cell 4q + k in its quarter q."""
    red, green, blue = to_rgb(y, u, v)
    return simd.transpose_in_quarters(finite(red), finite(green), finite(blue), tolerance)
