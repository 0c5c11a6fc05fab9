"""Converts vectors of RGB to luma and two chromas, by `base.OPPONENT`, and back."""

from rigpipe.core.arrays import Float32
from rigpipe.methods.base import OPPONENT
from rigpipe.methods.compiling import inlined
from rigpipe.methods.simd import Vector, absolute, fma

_LUMA, _RED_BLUE, _GREEN_MAGENTA = (float(weight) for weight in OPPONENT[:, 0])


@inlined
def to_opponent(red: Vector, green: Vector, blue: Vector) -> tuple[Vector, Vector, Vector]:
    both = red + blue
    return (both + green) * _LUMA, (red - blue) * _RED_BLUE, fma(green, -2, both) * _GREEN_MAGENTA


@inlined
def to_rgb(y: Vector, u: Vector, v: Vector) -> tuple[Vector, Vector, Vector]:
    grey, tint = y * _LUMA, v * _GREEN_MAGENTA
    return fma(u, _RED_BLUE, grey + tint), grey - tint - tint, fma(u, -_RED_BLUE, grey + tint)


@inlined
def to_light(y: Vector, u: Vector, v: Vector, inverse: Float32) -> tuple[Vector, Vector, Vector]:
    """Is `to_rgb`, followed by a `SquareRoot`'s `inverse` unless that is empty."""
    red, green, blue = to_rgb(y, u, v)
    if not len(inverse):
        return red, green, blue
    return (
        fma(red * inverse[0], absolute(red), inverse[1]),
        fma(green * inverse[0], absolute(green), inverse[2]),
        fma(blue * inverse[0], absolute(blue), inverse[3]),
    )
