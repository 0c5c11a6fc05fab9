"""Interpolates the columns that a patch with a stride has not solved."""

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.simd import LANES, Vector, fma, load, store
from rigpipe.methods.workspace import Workspace


def widen(planes: Float32, stride: int, workspace: Workspace) -> Float32:
    """Returns a patch's (3, side, side) pixels, from every second or fourth column of them."""
    if stride not in (2, 4) or planes.shape[2] < 4 * LANES:
        raise ValueError(f"planes of {planes.shape} cannot have a stride of {stride}")
    _widen(np.ascontiguousarray(planes), stride, out := workspace.array("widened", planes.shape))
    return out


@kernel
def _widen(planes: Float32, stride: int, out: Float32) -> None:
    width = planes.shape[2]
    for row in range(0, planes.size, width):
        for x in range(0, width // stride, LANES):
            at, to = row + x, row + x * stride
            four = (
                load(planes, (at,)),
                load(planes, (at + 1,)),
                load(planes, (at + 2,)),
                load(planes, (at + 3,)),
            )
            if stride == 2:
                first, second = simd.interleave(four[1], _cubic(four, 0.5))
                store(out, (to,), first)
                store(out, (to + LANES,), second)
            else:
                between = _cubic(four, 0.25), _cubic(four, 0.5), _cubic(four, 0.75)
                simd.store_interleaved(out, to, four[1], between[0], between[1], between[2])


@inlined
def _cubic(four: tuple[Vector, ...], t: float) -> Vector:
    """Evaluates the cubic through four values, at `t` from the second to the third."""
    inner = fma(four[1], (t + 1) * (t - 1) * (t - 2) / 2, four[2] * ((t + 1) * t * (2 - t) / 2))
    return fma(four[0], t * (t - 1) * (2 - t) / 6, fma(four[3], (t + 1) * t * (t - 1) / 6, inner))
