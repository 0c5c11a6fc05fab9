"""Runs the steered filter and the cell graph, from cells to the coefficients of a cubic B-spline.

The network steers the filter by gating each response of a filter bank. All ring buffers lie in one
array of (planes, 1, PITCH), so `(slot, plane, x)` addresses any of them.
"""

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel, subroutine
from rigpipe.methods.learned import ring_buffers as ring
from rigpipe.methods.learned.convolution import PITCH, STRIP, convolve_row
from rigpipe.methods.learned.glare import suppress_ringing_row
from rigpipe.methods.learned.graph import sweep_row, to_rgb, upsampled, upsampled_row
from rigpipe.methods.learned.ring_buffers import StripPlan, slot, slots
from rigpipe.methods.learned.weights import PIXEL_PLANES, VARIANCE_FLOOR
from rigpipe.methods.simd import LANES, Vector, fma, larger, load, splat, store
from rigpipe.methods.workspace import Workspace

Span = tuple[int, int]
_BOUND = 1e30
# Rows a power of two apart would compete for the same few cache lines when a view reads down them.
_ROW_PADDING = 28


def spline_coefficients(
    cells: Float32, change: Float32, boxes: Array, plan: StripPlan, workspace: Workspace
) -> Float32:
    """Returns (height, width, 4): red, green, blue and the tolerance, finite throughout.

    Only the cells in `boxes` are computed: rows of left, top, and past the right and the bottom,
    well clear of the edges. `change` is from `coarse_change`.
    """
    rows, _, columns = cells.shape
    coefficients = workspace.array("coefficients", (2 * rows, 2 * columns + _ROW_PADDING, 4))
    planes = workspace.array("rings", (plan.planes, 1, PITCH))
    spans = np.empty((rows, 4), np.int64)
    margin = plan.margin + plan.margin % 2
    width = (STRIP - 2 * margin) // LANES * LANES
    for left in range(int(boxes[:, 0].min()) // 2 * 2, int(boxes[:, 2].max()), width):
        _find_spans(boxes, left, width, margin, spans)
        _run_strip(cells, change, left - margin, spans, plan, planes, coefficients)
    return coefficients


@kernel
def _find_spans(boxes: Array, left: int, width: int, margin: int, spans: Array) -> None:
    """Finds, for each row of a strip, the columns that are computed and those that are written."""
    for row in range(len(spans)):
        spans[row, 0] = spans[row, 2] = STRIP
        spans[row, 1] = spans[row, 3] = 0
    for box in range(len(boxes)):
        start = max(boxes[box, 0] - left, 0) // LANES * LANES
        stop = min(boxes[box, 2] - left, width)
        if start >= stop:
            continue
        for row in range(boxes[box, 1] - margin, boxes[box, 3] + margin):
            spans[row, 0] = min(spans[row, 0], start)
            spans[row, 1] = max(spans[row, 1], stop + 2 * margin)
        for row in range(boxes[box, 1], boxes[box, 3]):
            spans[row, 2] = min(spans[row, 2], start + margin)
            spans[row, 3] = max(spans[row, 3], stop + margin)


@kernel
def _run_strip(
    cells: Float32,
    change: Float32,
    first: int,
    spans: Array,
    plan: StripPlan,
    planes: Float32,
    coefficients: Float32,
) -> None:
    """Passes each row of a strip through all stages, each of which runs behind by its lag."""
    rings, convolutions = plan.rings, plan.convolutions
    mix, sweeps = len(convolutions) - 1, len(plan.sweeps)
    for newest in range(len(cells)):
        span = spans[newest, 0], spans[newest, 1]
        if span[0] == span[1]:
            continue
        _input_row(cells, change, newest, first, planes, slot(rings, ring.CELLS, newest), span)
        for index in range(mix + 1):
            weight, inputs, outputs, dilation, source, addend, target, lag, relu = convolutions[
                index
            ]
            if index == 1:
                responses = convolutions[0, ring.OUTPUTS] - PIXEL_PLANES
                _energy_row(planes, rings, newest - 1, responses, span)
                _feature_row(planes, rings, newest - 2, source, responses, inputs, span)
            elif index == mix:
                head = convolutions[mix - 1, ring.TARGET]
                _gate_row(planes, rings, newest - lag + dilation, head, inputs, sweeps + 1, span)
            row = newest - lag
            convolve_row(
                planes,
                plan.weights,
                weight,
                (inputs, outputs, dilation),
                slots(rings, source, row, dilation),
                slot(rings, addend, row) if addend >= 0 else -1,
                0.0 if relu else -_BOUND,
                slot(rings, target, row),
                span,
            )
        row = newest - convolutions[mix, ring.LAG]
        suppress_ringing_row(planes, rings, row, plan.glare, span)
        _regularize_row(planes, rings, row, plan.sweeps, span)
        row = newest - plan.margin
        if row >= 0 and spans[row, 2] < spans[row, 3]:
            _prefilter_row(planes, rings, row, plan.prefilter, span)
            written = spans[row, 2], spans[row, 3]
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


@inlined
def _energy_row(planes: Float32, rings: Array, row: int, responses: int, span: Span) -> None:
    """Computes the energy: the noise's variance plus the bank's mean squared response."""
    cells, to = slot(rings, ring.CELLS, row), slot(rings, ring.ENERGY, row)
    bank, share = slot(rings, ring.FILTERED, row) + PIXEL_PLANES, splat(1 / responses)
    for x in range(span[0], span[1], LANES):
        total = splat(0)
        for plane in range(responses):
            response = load(planes, (bank, plane, x))
            total = fma(response, response, total)
        variance = load(planes, (cells, 4, x)) + load(planes, (cells, 5, x))
        store(planes, (to, 0, x), fma(total, share, fma(variance, 0.5, VARIANCE_FLOOR)))


@inlined
def _feature_row(
    planes: Float32, rings: Array, row: int, target: int, responses: int, inputs: int, span: Span
) -> None:
    """Computes the network's inputs: responses and noise, in units of the local contrast."""
    energies, contrast = slots(rings, ring.ENERGY, row, 1), slot(rings, ring.CONTRAST, row)
    cells, to = slot(rings, ring.CELLS, row), slot(rings, target, row)
    bank = slot(rings, ring.FILTERED, row) + PIXEL_PLANES
    for x in range(span[0], span[1], LANES):
        total = splat(0)
        for near in energies:
            total += simd.sum_of_three(planes, near, 0, x)
        store(planes, (contrast, 0, x), total * (1 / 9))
        scale = 3 / simd.sqrt(total)
        for plane in range(responses):
            scaled = load(planes, (bank, plane, x)) * scale
            store(planes, (to, plane, x), simd.absolute(scaled))
            if inputs > responses + 2:
                store(planes, (to, responses + 2 + plane, x), scaled)
        for plane in range(2):
            store(
                planes,
                (to, responses + plane, x),
                simd.sqrt(load(planes, (cells, 4 + plane, x))) * scale,
            )


@inlined
def _gate_row(
    planes: Float32, rings: Array, row: int, head: int, details: int, graphs: int, span: Span
) -> None:
    """Turns the network's outputs into a gate from -1 to 1 on each response, and tolerances."""
    outputs, gated = slot(rings, head, row), slot(rings, ring.GATED, row)
    bank = slot(rings, ring.FILTERED, row) + PIXEL_PLANES
    for plane in range(details):
        for x in range(span[0], span[1], LANES):
            gate = load(planes, (outputs, plane, x))
            store(
                planes,
                (gated, plane, x),
                load(planes, (bank, plane, x)) * gate / (1 + simd.absolute(gate)),
            )
    contrast, to = slot(rings, ring.CONTRAST, row), slot(rings, ring.TOLERANCES, row)
    for plane in range(graphs):
        for x in range(span[0], span[1], LANES):
            size = load(planes, (outputs, details + plane, x))
            size += simd.sqrt(fma(size, size, 1))
            store(
                planes,
                (to, plane, x),
                fma(size * size, load(planes, (contrast, 0, x)), VARIANCE_FLOOR),
            )


@subroutine
def _regularize_row(planes: Float32, rings: Array, row: int, sweeps: Float32, span: Span) -> None:
    """Sweeps the graph on the cells' means, and adds its upsampled change to their pixels."""
    pixels, means = slot(rings, ring.PIXELS, row), slot(rings, ring.NODES, row)
    for channel in range(3):
        for x in range(span[0], span[1], LANES):
            a, b, c, d = simd.four_planes(planes, pixels + 4 * channel, x)
            store(planes, (means, channel, x), (a + b + c + d) * 0.25)
    for index in range(len(sweeps)):
        nodes, tolerances = slot(rings, ring.NODES + index, row), slot(rings, ring.TOLERANCES, row)
        for x in range(span[0], span[1], LANES):
            store(planes, (nodes, 3, x), load(planes, (tolerances, index, x)))
        row -= 1
        above, here, below = slots(rings, ring.NODES + index, row, 1)
        rows, edges = (
            (above * PITCH, here * PITCH, below * PITCH),
            ((above + 4) * PITCH, (here + 4) * PITCH),
        )
        to = slot(rings, ring.NODES + index + 1, row) * PITCH
        sweep_row(planes, rows, planes, edges, span, PITCH, sweeps[index], planes, to)
    before, after = slot(rings, ring.NODES, row), slot(rings, ring.NODES + len(sweeps), row)
    changed = slot(rings, ring.CHANGE, row)
    above, here, below = slots(rings, ring.CHANGE, row - 1, 1)
    pixels, to = slot(rings, ring.PIXELS, row - 1), slot(rings, ring.SMOOTHED, row - 1)
    for channel in range(3):
        for x in range(span[0], span[1], LANES):
            change = load(planes, (after, channel, x)) - load(planes, (before, channel, x))
            store(planes, (changed, channel, x), change)
        for plane, far in (4 * channel, above), (4 * channel + 2, below):
            for x in range(span[0], span[1], LANES):
                left, right = upsampled(planes, here, far, channel, x)
                store(planes, (to, plane, x), load(planes, (pixels, plane, x)) + left)
                store(planes, (to, plane + 1, x), load(planes, (pixels, plane + 1, x)) + right)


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


@inlined
def finite(value: Vector) -> Vector:
    """Replaces NaN. A footprint gives invalid neighbours no weight, but zero times NaN is NaN."""
    return simd.smaller(larger(value, -_BOUND), _BOUND)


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
    tolerances = slot(rings, ring.TOLERANCES, row)
    for half in range(2):
        luma, line = slot(rings, ring.PREFILTERED, row) + 2 * half, 2 * row + half
        for x in range(span[0], span[1], LANES):
            y = _prefiltered_across(planes, luma, x, taps)
            u = _prefiltered_across(planes, luma + 4, x, taps)
            v = _prefiltered_across(planes, luma + 8, x, taps)
            tolerance = finite(load(planes, (tolerances, graph, x)))
            y, u, v = (
                simd.interleave(y[0], y[1]),
                simd.interleave(u[0], u[1]),
                simd.interleave(v[0], v[1]),
            )
            both = simd.interleave(tolerance, tolerance)
            for part in range(2):
                red, green, blue = to_rgb(y[part], u[part], v[part])
                at = 4 * (line * coefficients.shape[1] + 2 * (first + x) + part * LANES)
                for ahead in range(4):  # two rows on, so that the stores there need not wait
                    simd.prefetch(coefficients, (at + 8 * coefficients.shape[1] + ahead * LANES,))
                simd.store_interleaved(
                    coefficients, at, finite(red), finite(green), finite(blue), both[part]
                )
