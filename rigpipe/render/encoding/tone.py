"""Rolls bright values off towards white: the curve of `--tone filmic`."""

from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined
from rigpipe.methods.simd import Vector, fma, larger, smaller

# The curve is straight up to the shoulder. Above, what is left to white falls as an inverse
# sixteenth power, which starts with a slope of 1 and needs no exponential.
_SHOULDER = 0.5
_SCALE = 16 * (1 - _SHOULDER)


@inlined
def filmic(red: Vector, green: Vector, blue: Vector) -> tuple[Vector, Vector, Vector]:
    """Maps linear light, from 0 up, to the range from 0 to 1.

    The highest and lowest channel go through the curve, and the third keeps its place between
    them. That holds the hue, and lets a colour fade to white as it brightens.
    """
    high = larger(larger(red, green), blue)
    over = high - _SHOULDER
    if not simd.any_positive(over):
        return red, green, blue
    low = smaller(smaller(red, green), blue)
    floor = simd.if_positive(low - _SHOULDER, _rolled_off(low), low)
    slope = (_rolled_off(high) - floor) / larger(high - low, 1e-6)
    return (
        simd.if_positive(over, fma(red - low, slope, floor), red),
        simd.if_positive(over, fma(green - low, slope, floor), green),
        simd.if_positive(over, fma(blue - low, slope, floor), blue),
    )


@inlined
def _rolled_off(x: Vector) -> Vector:
    left = simd.splat(_SCALE) / (x + (_SCALE - _SHOULDER))
    for _ in range(4):
        left = left * left
    return fma(left, _SHOULDER - 1, 1)
