"""Converts vectors of RGB to luma and two chromas, by `base.OPPONENT`, and back."""

from rigpipe.methods.base import OPPONENT
from rigpipe.methods.compiling import inlined
from rigpipe.methods.simd import Vector, fma

_LUMA, _RED_BLUE, _GREEN_MAGENTA = (float(weight) for weight in OPPONENT[:, 0])


@inlined
def to_opponent(red: Vector, green: Vector, blue: Vector) -> tuple[Vector, Vector, Vector]:
    both = red + blue
    return (both + green) * _LUMA, (red - blue) * _RED_BLUE, fma(green, -2, both) * _GREEN_MAGENTA


@inlined
def to_rgb(y: Vector, u: Vector, v: Vector) -> tuple[Vector, Vector, Vector]:
    grey, tint = y * _LUMA, v * _GREEN_MAGENTA
    return fma(u, _RED_BLUE, grey + tint), grey - tint - tint, fma(u, -_RED_BLUE, grey + tint)
