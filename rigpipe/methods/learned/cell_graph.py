"""Sweeps the graph on the cells' means, a row at a time, in the steered filter's ring buffers."""

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, subroutine
from rigpipe.methods.learned import ring_buffers as ring
from rigpipe.methods.learned.convolution import PITCH
from rigpipe.methods.learned.graph import likeness, upsampled
from rigpipe.methods.learned.ring_buffers import Span, slot, slots
from rigpipe.methods.learned.weights import DIAGONAL_WEIGHT, DIRECTIONS, STRENGTHS
from rigpipe.methods.simd import (
    LANES,
    REGISTER,
    Vector,
    fma,
    load,
    load_register,
    splat_register,
    store,
)


@subroutine
def regularize_row(
    planes: Float32, rings: Array, row: int, sweeps: Float32, steps: Array, span: Span
) -> None:
    """Sweeps the graph on the cells' means, and adds its upsampled change to their pixels."""
    pixels, means = slot(rings, ring.PIXELS, row), slot(rings, ring.NODES, row)
    for channel in range(3):
        for x in range(span[0], span[1], LANES):
            a, b, c, d = simd.four_planes(planes, pixels + 4 * channel, x)
            store(planes, (means, channel, x), (a + b + c + d) * 0.25)
    for index in range(len(sweeps)):
        nodes, sizes = slot(rings, ring.NODES + index, row), slot(rings, ring.SIZES, row)
        for x in range(span[0], span[1], LANES):
            store(planes, (nodes, 3, x), load(planes, (sizes, index, x)))
        step = steps[index]
        row -= step
        near, to = (
            slots(rings, ring.NODES + index, row, step),
            slot(rings, ring.NODES + index + 1, row),
        )
        strengths = slot(rings, ring.SIZES, row) + len(sweeps) + 1 + STRENGTHS * index
        _sweep_row(planes, near, strengths, step, sweeps[index], to, span)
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


@subroutine
def _sweep_row(
    planes: Float32,
    nodes: tuple[int, int, int],
    strengths: int,
    step: int,
    constants: Float32,
    to: int,
    span: Span,
) -> None:
    """Takes one Jacobi step, with neighbours `step` apart and the network's factors on μ."""
    contrast = splat_register(constants[0]), splat_register(constants[1])
    for x in range(span[0], span[1], REGISTER):
        node, factors = _node(planes, nodes[1] * PITCH + x), strengths * PITCH + x
        y = u = v = splat_register(0)
        degree, chroma_degree = splat_register(constants[2]), splat_register(constants[3])
        for direction in range(len(DIRECTIONS)):
            down, right = DIRECTIONS[direction]
            nearness = splat_register(DIAGONAL_WEIGHT if down and right else 1.0)
            luma = load_register(planes, (factors + 2 * direction * PITCH,)) * nearness
            chroma = load_register(planes, (factors + (2 * direction + 1) * PITCH,)) * nearness
            for way in (-1, 1):
                column = x + way * right * step
                other = _node(planes, nodes[1 + way * down] * PITCH + column)
                # With its own tolerance on both sides, a node on a ramp stays where it is.
                weight = likeness(node, (other[0], other[1], other[2], node[3]), contrast)
                w, wc = weight * luma, weight * chroma
                y = fma(other[0] - node[0], w, y)
                u, v = fma(other[1] - node[1], wc, u), fma(other[2] - node[2], wc, v)
                degree, chroma_degree = degree + w, chroma_degree + wc
        at, chroma_share = to * PITCH + x, 1 / chroma_degree
        store(planes, (at,), node[0] + y / degree)
        store(planes, (at + PITCH,), fma(u, chroma_share, node[1]))
        store(planes, (at + 2 * PITCH,), fma(v, chroma_share, node[2]))


@inlined
def _node(planes: Float32, at: int) -> tuple[Vector, ...]:
    y, u = load_register(planes, (at,)), load_register(planes, (at + PITCH,))
    return y, u, load_register(planes, (at + 2 * PITCH,)), load_register(planes, (at + 3 * PITCH,))
