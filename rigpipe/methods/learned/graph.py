"""Smooths a grid of nodes by graph Laplacian sweeps, and runs the two coarse graphs.

Grids are (rows, planes, columns). Their planes are luma, two chromas and the tolerance: the squared
difference that a node treats as noise. The outermost nodes come out invalid, so callers keep a
margin.
"""

from collections.abc import Iterable

from rigpipe.core.arrays import Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.learned.weights import (
    DIAGONAL_WEIGHT,
    VARIANCE_FLOOR,
    SweepConstants,
)
from rigpipe.methods.mesh import VIEW_PITCH
from rigpipe.methods.opponent import to_light, to_opponent, to_rgb
from rigpipe.methods.simd import LANES, Vector, fma, load, splat, store
from rigpipe.methods.workspace import Workspace


@inlined
def _sweep_row(
    nodes: Float32,
    rows: tuple[int, int, int],
    scratch: Float32,
    edge_rows: tuple[int, int],
    span: tuple[int, int],
    pitch: int,
    constants: Float32,
    out_row: int,
) -> None:
    """Takes one Jacobi step on (I + μL) x = nodes, for the middle of three rows.

    Rows are given by their flat index, and their planes are `pitch` apart. Each edge is weighed
    once: those to the row above come from the call before, in the first of `edge_rows`, and the
    rest go into the second. Those rows and `out_row` are in `scratch`.
    """
    contrast = splat(constants[0]), splat(constants[1])
    luma_fidelity, chroma_fidelity = splat(constants[2]), splat(constants[3])
    for x in range(span[0], span[1], LANES):
        here, below, new = rows[1] + x, rows[2] + x, edge_rows[1] + x
        node = node_at(nodes, here, pitch)
        store(scratch, (new,), likeness(node, node_at(nodes, here + 1, pitch), contrast))
        store(scratch, (new + pitch,), likeness(node, node_at(nodes, below, pitch), contrast))
        for plane, to in (2, below - 1), (3, below + 1):
            weight = likeness(node, node_at(nodes, to, pitch), contrast)
            store(scratch, (new + plane * pitch,), weight * DIAGONAL_WEIGHT)
    for x in range(span[0], span[1], LANES):
        above, here, below = rows[0] + x, rows[1] + x, rows[2] + x
        old, new, zero = edge_rows[0] + x, edge_rows[1] + x, splat(0)
        sums = zero, zero, zero, zero
        sums = _add(node_at(nodes, above - 1, pitch), load(scratch, (old + 3 * pitch - 1,)), sums)
        sums = _add(node_at(nodes, above, pitch), load(scratch, (old + pitch,)), sums)
        sums = _add(node_at(nodes, above + 1, pitch), load(scratch, (old + 2 * pitch + 1,)), sums)
        sums = _add(node_at(nodes, here - 1, pitch), load(scratch, (new - 1,)), sums)
        sums = _add(node_at(nodes, here + 1, pitch), load(scratch, (new,)), sums)
        sums = _add(node_at(nodes, below - 1, pitch), load(scratch, (new + 2 * pitch,)), sums)
        sums = _add(node_at(nodes, below, pitch), load(scratch, (new + pitch,)), sums)
        y, u, v, degree = _add(
            node_at(nodes, below + 1, pitch), load(scratch, (new + 3 * pitch,)), sums
        )
        node, chroma_share, to = (
            node_at(nodes, here, pitch),
            1 / (chroma_fidelity + degree),
            out_row + x,
        )
        store(scratch, (to,), fma(node[0], luma_fidelity, y) / (luma_fidelity + degree))
        store(scratch, (to + pitch,), fma(node[1], chroma_fidelity, u) * chroma_share)
        store(scratch, (to + 2 * pitch,), fma(node[2], chroma_fidelity, v) * chroma_share)


@inlined
def node_at(nodes: Float32, at: int, pitch: int) -> tuple[Vector, ...]:
    y, u = load(nodes, (at,)), load(nodes, (at + pitch,))
    return y, u, load(nodes, (at + 2 * pitch,)), load(nodes, (at + 3 * pitch,))


@inlined
def likeness(
    one: tuple[Vector, ...], other: tuple[Vector, ...], contrast: tuple[Vector, ...]
) -> Vector:
    y, u, v, both = other[0] - one[0], other[1] - one[1], other[2] - one[2], other[3] + one[3]
    root = both / fma(fma(u, u, v * v), contrast[1], fma(y * y, contrast[0], both))
    return root * root


@inlined
def _add(node: tuple[Vector, ...], weight: Vector, sums: tuple[Vector, ...]) -> tuple[Vector, ...]:
    y, u, v = (
        fma(weight, node[0], sums[0]),
        fma(weight, node[1], sums[1]),
        fma(weight, node[2], sums[2]),
    )
    return y, u, v, sums[3] + weight


@kernel
def _sweep(nodes: Float32, scratch: Float32, constants: Float32) -> None:
    """Sweeps in place. A row of results waits in `scratch` until the next has read the old row."""
    pitch = nodes.shape[2]
    span, line = (0, pitch), 4 * pitch
    for row in range(len(nodes)):
        if row + 1 < len(nodes):
            rows = max(row - 1, 0) * line, row * line, (row + 1) * line
            edge_rows, to = ((row + 1) % 2 * line, row % 2 * line), (2 + row % 2) * line
            _sweep_row(nodes, rows, scratch, edge_rows, span, pitch, constants, to)
        if row > 0:
            for channel in range(3):
                for x in range(0, pitch, LANES):
                    store(nodes, (row - 1, channel, x), load(scratch, (3 - row % 2, channel, x)))


def regularize(nodes: Float32, constants: Iterable[Float32], workspace: Workspace) -> Float32:
    """Sweeps in place, once for each row of `constants`. The width must be a multiple of LANES."""
    for each in constants:
        _sweep(nodes, workspace.array("sweep", (4, 4, nodes.shape[2])), each)
    return nodes


def coarse_change(cells: Float32, graphs: SweepConstants, workspace: Workspace) -> Float32:
    """Returns what the graphs on blocks of 8 and of 4 samples add to the RGB of each block of 4."""
    rows, _, columns = cells.shape
    blocks4 = workspace.array("blocks4", (rows // 2, 4, columns // 2))
    blocks8 = workspace.array("blocks8", (rows // 4, 4, columns // 4))
    start = workspace.array("start", blocks4.shape)
    _pool(cells, blocks4, blocks8)
    solved = workspace.array("solved blocks8", blocks8.shape)
    solved[:] = blocks8
    _add_upsampled_change(regularize(solved, graphs.blocks8, workspace), blocks8, blocks4, start)
    _rgb_change(regularize(start, graphs.blocks4, workspace), blocks4)
    return blocks4


@inlined
def _mean_of_four(planes: Float32, row: int, plane: int, x: int) -> Vector:
    top, left = 2 * row, 2 * x
    first = load(planes, (top, plane, left)) + load(planes, (top + 1, plane, left))
    second = load(planes, (top, plane, left + LANES)) + load(planes, (top + 1, plane, left + LANES))
    even, odd = simd.deinterleave(first, second)
    return (even + odd) * 0.25


@kernel
def _pool(cells: Float32, blocks4: Float32, blocks8: Float32) -> None:
    for row in range(len(blocks4)):
        for x in range(0, blocks4.shape[2], LANES):
            red, blue = _mean_of_four(cells, row, 0, x), _mean_of_four(cells, row, 3, x)
            green = (_mean_of_four(cells, row, 1, x) + _mean_of_four(cells, row, 2, x)) * 0.5
            variance = _mean_of_four(cells, row, 4, x) + _mean_of_four(cells, row, 5, x)
            channels = to_opponent(red, green, blue)
            for channel in range(3):
                store(blocks4, (row, channel, x), channels[channel])
            store(blocks4, (row, 3, x), fma(variance, 0.5, VARIANCE_FLOOR))
        if row % 2:
            for plane in range(4):
                for x in range(0, blocks8.shape[2], LANES):
                    store(blocks8, (row // 2, plane, x), _mean_of_four(blocks4, row // 2, plane, x))


@inlined
def upsampled(planes: Float32, near: int, far: int, plane: int, x: int) -> tuple[Vector, Vector]:
    """Interpolates the left and right children of the nodes in row `near`, on row `far`'s side."""
    left = fma(load(planes, (near, plane, x - 1)), 3, load(planes, (far, plane, x - 1)))
    middle = fma(load(planes, (near, plane, x)), 3, load(planes, (far, plane, x)))
    right = fma(load(planes, (near, plane, x + 1)), 3, load(planes, (far, plane, x + 1)))
    return fma(middle, 3, left) * 0.0625, fma(middle, 3, right) * 0.0625


@inlined
def upsampled_row(planes: Float32, row: int, plane: int, x: int) -> tuple[Vector, ...]:
    """Returns sixteen values of the grid upsampled by two, from its (row, x) on. x is even."""
    far = min(max(row // 2 + 2 * (row % 2) - 1, 0), len(planes) - 1)
    left, right = upsampled(planes, row // 2, far, plane, x // 2)
    return simd.interleave(left, right)


@kernel
def _add_upsampled_change(
    solved: Float32, blocks8: Float32, blocks4: Float32, start: Float32
) -> None:
    """Sets `start` to `blocks4` plus the upsampled `solved - blocks8`. Overwrites `blocks8`."""
    for at in range(0, blocks8.size, LANES):
        store(blocks8, (at,), load(solved, (at,)) - load(blocks8, (at,)))
    for row in range(len(blocks4)):
        for x in range(0, blocks4.shape[2], 2 * LANES):
            for plane in range(4):
                change = (
                    upsampled_row(blocks8, row, plane, x) if plane < 3 else (splat(0), splat(0))
                )
                for half in range(2):
                    place = row, plane, x + half * LANES
                    store(start, place, load(blocks4, place) + change[half])


@kernel
def _rgb_change(solved: Float32, blocks4: Float32) -> None:
    """Replaces `blocks4` by `solved - blocks4`, as RGB."""
    for row in range(len(blocks4)):
        for x in range(0, blocks4.shape[2], LANES):
            new, old = simd.four_planes(solved, row, x), simd.four_planes(blocks4, row, x)
            change = to_rgb(new[0] - old[0], new[1] - old[1], new[2] - old[2])
            for color in range(3):
                store(blocks4, (row, color, x), change[color])


@kernel
def sweep_to_rgb(
    nodes: Float32,
    place: tuple[int, int, int, int],
    scratch: Float32,
    constants: Float32,
    inverse: Float32,
    rgb: Float32,
) -> None:
    """Runs the view graph's last sweep, on nodes VIEW_PITCH wide, and writes it into `rgb`.

    `place` is the nodes' margin, which is left out, then the left, top and width of the rest in
    `rgb`. The left is a multiple of LANES. `inverse` is as `to_light` takes it.
    """
    (margin, left, top, width), line = place, 4 * VIEW_PITCH
    span = 0, width + 2 * margin
    for row in range(margin - 1, len(nodes) - margin):
        rows = max(row - 1, 0) * line, row * line, (row + 1) * line
        edge_rows = (row + 1) % 2 * line, row % 2 * line
        _sweep_row(nodes, rows, scratch, edge_rows, span, VIEW_PITCH, constants, 2 * line)
        for x in range(0, width if row >= margin else 0, LANES):
            y, u, v, _ = node_at(scratch, 2 * line + margin + x, VIEW_PITCH)
            colors = to_light(y, u, v, inverse)
            for color in range(3):
                store(rgb, (color, top + row - margin, left + x), colors[color])
