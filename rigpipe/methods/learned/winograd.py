"""Convolves 3 x 3 by Winograd's F(2, 3) down the rows, with two thirds of the multiplications.

A pair of rows, one dilation apart, takes four 1 x 3 convolutions of sums and differences of rows,
in place of six. Pairs are counted from the sensor's corner, so that all tiles agree to the bit.
"""

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.methods.compiling import subroutine
from rigpipe.methods.learned.convolution import GROUP, PITCH, convolve_row, pack_weights
from rigpipe.methods.simd import LANES, fma, load, store

# From a filter's three rows: for the upper row alone, the lower row alone, and the two they share.
_FILTER_ROWS = np.array([[1, 0, 0], [0, 0, -1], [0.5, 0.5, 0.5], [0.5, -0.5, 0.5]])


def pack_paired_weights(weights: Float32, bias: Float32) -> Float32:
    """Flattens (outputs, inputs, 3, 3) as `convolve_paired_row` reads it."""
    rows = np.einsum("ky,oiyx->koix", _FILTER_ROWS, weights)[:, :, :, None]
    return np.concatenate([pack_weights(row, bias * (k == 2)) for k, row in enumerate(rows)])


@subroutine
def convolve_paired_row(
    planes: Float32,
    weights: Float32,
    first_weight: int,
    shape: tuple[int, int, int],
    sources: tuple[int, int, int],
    row: int,
    buffers: tuple[int, int],
    lowest: float,
    target: int,
    spans: tuple[tuple[int, int], tuple[int, int]],
) -> None:
    """Does what `convolve_row` does with no addend, for this `row` of cells on the sensor.

    `buffers` are a scratch row, and a row that a pair's upper row leaves for the lower. `spans` are
    the columns to compute, and wider ones with all that both rows read.
    """
    (inputs, outputs, dilation), (above, here, below), (scratch, shared) = shape, sources, buffers
    span, wide = spans
    size = -(-outputs // GROUP) * GROUP * (1 + 3 * inputs)  # packed in whole groups
    line, rows = (inputs, outputs, 1, dilation), (scratch, scratch, scratch)
    lower = row // dilation % 2
    if not lower:
        w = first_weight + 2 * size
        _combine(planes, below, here, 1.0, scratch, inputs, wide)
        convolve_row(planes, weights, w, line, rows, -1, -np.inf, target, wide)
        _combine(planes, below, here, -1.0, scratch, inputs, wide)
        convolve_row(planes, weights, w + size, line, rows, -1, -np.inf, shared, wide)
        for plane in range(outputs):
            for x in range(wide[0], wide[1], LANES):
                a, b = (target + plane) * PITCH + x, (shared + plane) * PITCH + x
                first, second = load(planes, (a,)), load(planes, (b,))
                store(planes, (a,), first + second)
                store(planes, (b,), first - second)
    _combine(planes, above, below, -1.0, scratch, inputs, wide)
    w, addend = first_weight + lower * size, shared if lower else target
    convolve_row(planes, weights, w, line, rows, addend, lowest, target, span)


@subroutine
def _combine(
    planes: Float32, a: int, b: int, sign: float, to: int, count: int, span: tuple[int, int]
) -> None:
    """Writes the sum or difference of two rows of `count` planes."""
    for plane in range(count):
        for x in range(span[0], span[1], LANES):
            value = fma(load(planes, (b, plane, x)), sign, load(planes, (a, plane, x)))
            store(planes, (to, plane, x), value)
