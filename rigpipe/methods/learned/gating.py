"""Computes the network's inputs from the filter bank's responses, and applies its outputs.

`bank` and `details` are ranges of planes in the filters' ring buffer: all responses, and the gated.
"""

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined
from rigpipe.methods.learned import ring_buffers as ring
from rigpipe.methods.learned.ring_buffers import Span, slot, slots
from rigpipe.methods.learned.weights import COLOR_CONTRAST, VARIANCE_FLOOR
from rigpipe.methods.simd import LANES, Vector, fma, load, splat, store


@inlined
def energy_row(planes: Float32, rings: Array, row: int, bank: Span, span: Span) -> None:
    """Computes the energy: the noise's variance plus the bank's mean squared response."""
    cells, to = slot(rings, ring.CELLS, row), slot(rings, ring.ENERGY, row)
    filtered, share = slot(rings, ring.FILTERED, row), splat(1 / (bank[1] - bank[0]))
    for x in range(span[0], span[1], LANES):
        total = splat(0)
        for plane in range(bank[0], bank[1]):
            response = load(planes, (filtered, plane, x))
            total = fma(response, response, total)
        store(planes, (to, 0, x), fma(total, share, _variance(planes, cells, x)))


@inlined
def feature_row(
    planes: Float32, rings: Array, row: int, target: int, bank: Span, inputs: int, span: Span
) -> None:
    """Computes the network's inputs: responses and noise over the local contrast, then colour."""
    energies, contrast = slots(rings, ring.ENERGY, row, 1), slot(rings, ring.CONTRAST, row)
    cells, to = slot(rings, ring.CELLS, row), slot(rings, target, row)
    first, responses = slot(rings, ring.FILTERED, row) + bank[0], bank[1] - bank[0]
    sees_color = inputs > responses + 2
    for x in range(span[0], span[1], LANES):
        total = splat(0)
        for near in energies:
            total += simd.sum_of_three(planes, near, 0, x)
        store(planes, (contrast, 0, x), total * (1 / 9))
        scale = 3 / simd.sqrt(total)
        for plane in range(responses):
            scaled = load(planes, (first, plane, x)) * scale
            store(planes, (to, plane, x), simd.absolute(scaled))
            if sees_color:
                store(planes, (to, responses + 2 + plane, x), scaled)
        for plane in range(2):
            store(
                planes,
                (to, responses + plane, x),
                simd.sqrt(load(planes, (cells, 4 + plane, x))) * scale,
            )
        if sees_color:
            red, green, other_green, blue = simd.four_planes(planes, cells, x)
            green = (green + other_green) * 0.5
            level = fma(red, red, fma(green, green, fma(blue, blue, total * (COLOR_CONTRAST / 9))))
            rgb, scale = (red, green, blue), 2 / simd.sqrt(level)
            for color in range(3):
                store(planes, (to, 2 * responses + 2 + color, x), rgb[color] * scale)


@inlined
def gate_row(
    planes: Float32,
    rings: Array,
    row: int,
    head: int,
    details: Span,
    sizes: int,
    steps: Array,
    span: Span,
) -> None:
    """Turns the network's outputs into a gate from -1 to 1 on each response, and sizes.

    A long edge is there only to take out noise, so the noise's variance scales its tolerance.
    """
    outputs, gated = slot(rings, head, row), slot(rings, ring.GATED, row)
    bank, gates = slot(rings, ring.FILTERED, row) + details[0], details[1] - details[0]
    for plane in range(gates):
        for x in range(span[0], span[1], LANES):
            gate = load(planes, (outputs, plane, x))
            store(
                planes,
                (gated, plane, x),
                load(planes, (bank, plane, x)) * gate / (1 + simd.absolute(gate)),
            )
    contrast, to = slot(rings, ring.CONTRAST, row), slot(rings, ring.SIZES, row)
    cells = slot(rings, ring.CELLS, row)
    for plane in range(sizes):
        for x in range(span[0], span[1], LANES):
            size = load(planes, (outputs, gates + plane, x))
            size += simd.sqrt(fma(size, size, 1))
            if plane < len(steps) and steps[plane] > 1:
                size = fma(size * size, _variance(planes, cells, x), VARIANCE_FLOOR)
            elif plane <= len(steps):
                size = fma(size * size, load(planes, (contrast, 0, x)), VARIANCE_FLOOR)
            store(planes, (to, plane, x), size)


@inlined
def _variance(planes: Float32, cells: int, x: int) -> Vector:
    return fma(load(planes, (cells, 4, x)) + load(planes, (cells, 5, x)), 0.5, VARIANCE_FLOOR)
