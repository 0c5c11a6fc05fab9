"""Reads tables' meshes in kernels: measures what they cover, and fills in their entries."""

from itertools import repeat

import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel, subroutine
from rigpipe.methods.footprints import FILTERED_AT, MAX_STEP, STRAIGHT
from rigpipe.methods.simd import LANES, Vector, fma, larger, load, splat, store
from rigpipe.methods.table import Table, node_count

# A table's row, and a patch's with its margins. With a constant pitch, a row needs one register.
VIEW_PITCH = 144
_BOX_SIDE = 32  # entries; one box around a turned or curved patch would hold much else
_FAR = np.float32(1e30)


def measured(nodes: Float32, spacing: int, spans: Array) -> list[Table]:
    """Makes tables of a stack of meshes that have one spacing, and of their spans."""
    side = spans.shape[1]
    if nodes.shape != (len(spans), 2, *[node_count(side, spacing)] * 2):
        raise ValueError(f"a mesh of {nodes.shape} does not fit a table of side {side}")
    boxes = np.zeros((len(nodes), max(side // _BOX_SIDE, 1) ** 2, 4))
    # A warm-up runs no kernels, and with this step it calls those for coarse views too.
    windows, lengths = np.zeros((len(nodes), 4), np.int64), np.full(len(nodes), FILTERED_AT)
    _measure(nodes, spacing, spans, windows, boxes, lengths)
    return list(
        map(Table, nodes, repeat(spacing), spans, windows.tolist(), boxes, lengths.tolist())
    )


@kernel
def _measure(
    nodes: Float32, spacing: int, spans: Array, windows: Array, boxes: Float64, lengths: Float64
) -> None:
    """Fills `lengths` and the zeroed `windows` and `boxes` of some tables. NaN is passed over."""
    side, count = spans.shape[1], nodes.shape[-1]
    blocks, per_block = max(side // _BOX_SIDE, 1), _BOX_SIDE // spacing
    for table in range(len(nodes)):
        own, mesh, longest, filled = spans[table], nodes[table], np.float32(0), 0
        windows[table, 0], windows[table, 2] = _hull(own, 0, side)
        for row in range(side):
            if own[row, 1]:
                windows[table, 1] = windows[table, 1] if windows[table, 3] else row
                windows[table, 3] = row + 1
        for block in range(blocks * blocks):
            top, left = block // blocks * per_block, block % blocks * per_block
            bottom = top + per_block + 1 if block // blocks + 1 < blocks else count
            right = left + per_block + 1 if block % blocks + 1 < blocks else count
            low_x, low_y, high_x, high_y, above = _FAR, _FAR, -_FAR, -_FAR, (0, 0)
            for row in range(top, bottom):
                start, stop = _hull(own, (row - 1) * spacing + 1, (row + 1) * spacing)
                first = max(start // spacing, left)
                end = min((stop + 2 * spacing - 2) // spacing if stop else 0, right)
                for column in range(first, end):
                    x, y = mesh[0, row, column], mesh[1, row, column]
                    low_x, low_y = x if x < low_x else low_x, y if y < low_y else low_y
                    high_x, high_y = x if x > high_x else high_x, y if y > high_y else high_y
                    up = row - 1 if above[0] <= column < above[1] else row
                    longest = _longer(longest, mesh, row, max(column - 1, first), x, y)
                    longest = _longer(longest, mesh, up, column, x, y)
                above = first, end
            # The boxes that nothing needs repeat the last that something does.
            for box in range(filled, blocks * blocks if low_x <= high_x and low_y <= high_y else 0):
                boxes[table, box, 0], boxes[table, box, 1] = low_x, low_y
                boxes[table, box, 2], boxes[table, box, 3] = high_x, high_y
            filled += 1 if low_x <= high_x and low_y <= high_y else 0
        lengths[table] = np.sqrt(longest) / spacing


@inlined
def _hull(spans: Array, top: int, bottom: int) -> tuple[int, int]:
    start, stop = len(spans), 0
    for row in range(max(top, 0), min(bottom, len(spans))):
        if spans[row, 1]:
            start, stop = min(start, spans[row, 0]), max(stop, spans[row, 1])
    return start, stop


@inlined
def _longer(
    longest: np.float32, mesh: Float32, row: int, column: int, x: float, y: float
) -> np.float32:
    dx, dy = mesh[0, row, column] - x, mesh[1, row, column] - y
    return np.float32(dx * dx + dy * dy) if dx * dx + dy * dy > longest else longest


@subroutine
def expand(nodes: Float32, spacing: int, top: int, bottom: int, out: Float32) -> None:
    """Fills these rows of (planes, rows, columns) entries, whose columns are whole vectors."""
    last, per_entry, count = nodes.shape[1] - 1, splat(1 / spacing), LANES // spacing
    first, end, at = (
        top // spacing,
        (bottom - 1) // spacing + 1,
        simd.lane_indices() * (1 / spacing),
    )
    for plane in range(len(nodes)):
        for vector in range(out.shape[2] // LANES):
            below = _along_row(nodes, plane, first, vector * count, count, at)
            for row in range(first, end):
                above, below = (
                    below,
                    _along_row(nodes, plane, min(row + 1, last), vector * count, count, at),
                )
                rise, share = (below - above) * per_entry, splat(0)
                for y in range(row * spacing, min((row + 1) * spacing, bottom)):
                    store(out, (plane, y, vector * LANES), fma(rise, share, above))
                    share += 1


@inlined
def _along_row(nodes: Float32, plane: int, row: int, first: int, count: int, at: Vector) -> Vector:
    """Returns the entries on a row of nodes that lie `at` so many nodes past the `first`."""
    size, start = nodes.shape[2], (plane * nodes.shape[1] + row) * nodes.shape[2]
    if count == LANES and first + LANES <= size:
        return load(nodes, (start + first,))
    values = here = splat(simd.load_float(nodes, (start + min(first, size - 1),)))
    for column in range(first, min(first + count, size)):
        after = splat(simd.load_float(nodes, (start + min(column + 1, size - 1),)))
        values, here = simd.if_positive(0 - at, values, fma(at, after - here, here)), after
        at -= 1
    return values


@kernel
def fill_entries(nodes: Float32, spacing: int, top: int, bottom: int, out: Float32) -> None:
    """Is `expand`, for Python to call."""
    expand(nodes, spacing, top, bottom, out)


@inlined
def place(table: Float32, row: int, at: int) -> tuple[Vector, Vector]:
    return load(table, (0, row, at)), load(table, (1, row, at))


@inlined
def square(x: Vector, y: Vector) -> Vector:
    return fma(x, x, y * y)


@inlined
def steps(table: Float32, row: int, at: int) -> Vector:
    """Returns the square of the longer step from these entries to the next, across or down."""
    (x, y), after, below = (
        place(table, row, at),
        place(table, row, at + 1),
        place(table, row + 1, at),
    )
    return larger(square(after[0] - x, after[1] - y), square(below[0] - x, below[1] - y))


@inlined
def slopes(table: Float32, row: int, at: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Returns the x and y of a step across the table, and then of a step down it."""
    here = place(table, row, at)
    ax, ay = _slope(place(table, row, at - 1), here, place(table, row, at + 1))
    bx, by = _slope(place(table, row - 1, at), here, place(table, row + 1, at))
    return ax, ay, bx, by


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
    a, b = simd.sqrt(square(ax, ay)), simd.sqrt(square(bx, by))
    scale = simd.smaller(MAX_STEP / simd.smaller(a, b), 1)
    x, y = simd.if_positive(a - b, bx, ax) * scale, simd.if_positive(a - b, by, ay) * scale
    straightness = fma(ax, bx, ay * by) - STRAIGHT * a * b
    return simd.if_positive(straightness, x, 0), simd.if_positive(straightness, y, 0)


@kernel
def cover_rows(boxes: Array, margin: int, spans: Array) -> None:
    """Fills zeroed `spans` with each row's first and end column, within `margin` of the boxes."""
    for box in range(len(boxes)):
        start, stop = (boxes[box, 0] - margin) // 2 * 2, boxes[box, 2] + margin
        for row in range(boxes[box, 1] - margin, boxes[box, 3] + margin):
            spans[row, 0] = min(spans[row, 0], start) if spans[row, 1] else start
            spans[row, 1] = max(spans[row, 1], stop)
