"""Convolves planes one row at a time, for both the filters and the network's layers."""

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.methods.compiling import inlined, subroutine
from rigpipe.methods.simd import REGISTER, Vector, fma, larger, load_float, store
from rigpipe.methods.simd import load_register as _load
from rigpipe.methods.simd import splat_register as _splat

# Four planes of three registers are summed at once, which fills the sixteen registers of AVX2.
GROUP = 4
RUN = 3 * REGISTER
# The most columns in a row. Every row buffer is wider, for what a run writes past the end, and by a
# constant, so that the distance between planes is known when compiling.
STRIP, PITCH = 672, 720


def pack_weights(weights: Float32, bias: Float32) -> Float32:
    """Flattens (outputs, inputs, y, x) as `convolve_row` reads it: by group, with bias first."""
    taps = weights.transpose(0, 2, 1, 3).reshape(len(weights), -1)
    table = np.column_stack([bias, taps])
    table = np.pad(table, ((0, -len(table) % GROUP), (0, 0)))
    return table.reshape(-1, GROUP, table.shape[1]).transpose(0, 2, 1).astype(np.float32).ravel()


@subroutine
def convolve_row(
    planes: Float32,
    weights: Float32,
    first_weight: int,
    shape: tuple[int, int, int, int],
    sources: tuple[int, int, int],
    addend: int,
    lowest: float,
    target: int,
    span: tuple[int, int],
) -> None:
    """Computes one output row from up to three input rows. Rows are given by their first plane.

    `shape` is inputs, outputs, rows and dilation, 0 being 1 x 1. The row at `addend` is added,
    unless that is negative, and results are at least `lowest`.
    """
    inputs, outputs, rows, dilation = shape
    floor = _splat(lowest)
    for x in range(span[0], span[1], RUN):
        w = first_weight
        for plane in range(0, outputs, GROUP):
            a, b = _bias(weights, w), _bias(weights, w + 1)
            c, d = _bias(weights, w + 2), _bias(weights, w + 3)
            w += GROUP
            if dilation:
                for row in range(rows):
                    at = sources[row] * PITCH + x
                    for _ in range(inputs):
                        a, b, c, d = _tap(planes, at - dilation, weights, w, a, b, c, d)
                        a, b, c, d = _tap(planes, at, weights, w + GROUP, a, b, c, d)
                        a, b, c, d = _tap(planes, at + dilation, weights, w + 2 * GROUP, a, b, c, d)
                        at += PITCH
                        w += 3 * GROUP
            else:
                at = sources[1] * PITCH + x
                for _ in range(inputs):
                    a, b, c, d = _tap(planes, at, weights, w, a, b, c, d)
                    at += PITCH
                    w += GROUP
            if addend >= 0:
                at, one = (addend + plane) * PITCH + x, _splat(1)
                a, b = _add(a, _run(planes, at), one), _add(b, _run(planes, at + PITCH), one)
                c = _add(c, _run(planes, at + 2 * PITCH), one)
                d = _add(d, _run(planes, at + 3 * PITCH), one)
            at = (target + plane) * PITCH + x
            _store(planes, at, a, floor)
            _store(planes, at + PITCH, b, floor)
            _store(planes, at + 2 * PITCH, c, floor)
            _store(planes, at + 3 * PITCH, d, floor)


@inlined
def _bias(weights: Float32, w: int) -> tuple[Vector, ...]:
    bias = _splat(load_float(weights, (w,)))
    return bias, bias, bias


@inlined
def _run(planes: Float32, at: int) -> tuple[Vector, ...]:
    return (
        _load(planes, (at,)),
        _load(planes, (at + REGISTER,)),
        _load(planes, (at + 2 * REGISTER,)),
    )


@inlined
def _store(planes: Float32, at: int, run: tuple[Vector, ...], floor: Vector) -> None:
    store(planes, (at,), larger(run[0], floor))
    store(planes, (at + REGISTER,), larger(run[1], floor))
    store(planes, (at + 2 * REGISTER,), larger(run[2], floor))


@inlined
def _add(sums: tuple[Vector, ...], run: tuple[Vector, ...], weight: Vector) -> tuple[Vector, ...]:
    return fma(run[0], weight, sums[0]), fma(run[1], weight, sums[1]), fma(run[2], weight, sums[2])


@inlined
def _tap(
    planes: Float32, at: int, weights: Float32, w: int, a: Vector, b: Vector, c: Vector, d: Vector
) -> tuple[Vector, ...]:
    run = _run(planes, at)
    return (
        _add(a, run, _splat(load_float(weights, (w,)))),
        _add(b, run, _splat(load_float(weights, (w + 1,)))),
        _add(c, run, _splat(load_float(weights, (w + 2,)))),
        _add(d, run, _splat(load_float(weights, (w + 3,)))),
    )
