"""Keeps the steered filter's ringing out of shadows that lie beside much brighter things.

In linear light a lamp is a hundred times its surroundings, and a ripple of one percent of it shows
as dots. There a pixel fades to its bilinear value, which has no ripple.
"""

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, subroutine
from rigpipe.methods.learned.ring_buffers import CELLS, CONTRAST, PIXELS, slot, slots
from rigpipe.methods.learned.weights import GLARE_NOISE_MARGIN, VARIANCE_FLOOR
from rigpipe.methods.opponent import to_opponent
from rigpipe.methods.simd import LANES, Vector, fma, larger, load, splat, store


@subroutine
def suppress_ringing_row(
    planes: Float32, rings: Array, row: int, channels: int, glare: float, span: tuple[int, int]
) -> None:
    """Fades a row's pixels to bilinear where the local contrast far exceeds their brightness."""
    cells, pixels = slots(rings, CELLS, row, 1), slot(rings, PIXELS, row)
    contrast, limit = slot(rings, CONTRAST, row), splat(glare)
    for x in range(span[0], span[1], LANES):
        variance = splat(0)
        for near in cells:
            for plane in range(4, 6):
                variance += simd.sum_of_three(planes, near, plane, x)
        noise = GLARE_NOISE_MARGIN * simd.sqrt(fma(variance, 1 / 18, VARIANCE_FLOOR))
        amplitude = simd.sqrt(load(planes, (contrast, 0, x)))
        if not simd.any_positive(amplitude - noise):
            continue
        bilinear = _bilinear(planes, cells, x)
        for phase in range(4):
            allowed = fma(larger(bilinear[phase][0], 0), limit, noise)
            if simd.any_positive(amplitude - allowed):
                share = simd.smaller(amplitude / allowed - 1, 1)
                for channel in range(channels):
                    place = pixels, 4 * channel + phase, x
                    old = load(planes, place)
                    plain = bilinear[phase][channel] if channel < 3 else splat(0)
                    faded = fma(plain - old, share, old)
                    store(planes, place, simd.if_positive(amplitude - allowed, faded, old))


@inlined
def _bilinear(
    planes: Float32, rows: tuple[int, int, int], x: int
) -> tuple[tuple[Vector, ...], ...]:
    """Returns luma and chromas for each of a cell's pixels, by bilinear demosaicking."""
    above, here, below = rows
    red, green, other_green, blue = simd.four_planes(planes, here, x)
    north, south = simd.four_planes(planes, above, x), simd.four_planes(planes, below, x)
    west, east = simd.four_planes(planes, here, x - 1), simd.four_planes(planes, here, x + 1)
    greens, upper_reds, lower_blues = green + other_green, red + east[0], blue + west[3]
    reds = upper_reds + south[0] + load(planes, (below, 0, x + 1))
    blues = lower_blues + north[3] + load(planes, (above, 3, x - 1))
    return (
        to_opponent(red, (greens + west[1] + north[2]) * 0.25, blues * 0.25),
        to_opponent(upper_reds * 0.5, green, (blue + north[3]) * 0.5),
        to_opponent((red + south[0]) * 0.5, other_green, lower_blues * 0.5),
        to_opponent(reds * 0.25, (greens + east[2] + south[1]) * 0.25, blue),
    )
