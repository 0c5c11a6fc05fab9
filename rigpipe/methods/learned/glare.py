"""Keeps the steered filter's ringing out of shadows that lie beside much brighter things.

In linear light a lamp is a hundred times its surroundings, and a ripple of one percent of it shows
as dots. There a pixel fades to its bilinear value, which has no ripple.
"""

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods.learned.graph import opponents_of
from rigpipe.methods.learned.rings import CELLS, CONTRAST, PIXELS, slot, slots
from rigpipe.methods.learned.weights import GLARE_NOISE_MARGIN, VARIANCE_FLOOR
from rigpipe.methods.simd import (
    LANES,
    Vector,
    any_positive,
    fma,
    four_planes,
    if_positive,
    kernel,
    larger,
    load,
    smaller,
    splat,
    sqrt,
    step,
    store,
)


@kernel
def calm_row(planes: Float32, rings: Array, row: int, glare: float, span: tuple[int, int]) -> None:
    cells, pixels = slots(rings, CELLS, row, 1), slot(rings, PIXELS, row)
    contrast, limit = slot(rings, CONTRAST, row), splat(glare)
    for x in range(span[0], span[1], LANES):
        variance = splat(0)
        for near in cells:
            for plane in range(4, 6):
                sides = load(planes, (near, plane, x - 1)) + load(planes, (near, plane, x + 1))
                variance += sides + load(planes, (near, plane, x))
        noise = GLARE_NOISE_MARGIN * sqrt(fma(variance, 1 / 18, VARIANCE_FLOOR))
        swing = sqrt(load(planes, (contrast, 0, x)))
        if not any_positive(swing - noise):
            continue
        plain = _bilinear(planes, cells, x)
        for phase in range(4):
            allowed = fma(larger(plain[phase][0], 0), limit, noise)
            if any_positive(swing - allowed):
                share = smaller(swing / allowed - 1, 1)
                for channel in range(3):
                    place = pixels, 4 * channel + phase, x
                    old = load(planes, place)
                    faded = fma(plain[phase][channel] - old, share, old)
                    store(planes, place, if_positive(swing - allowed, faded, old))


@step
def _bilinear(
    planes: Float32, rows: tuple[int, int, int], x: int
) -> tuple[tuple[Vector, ...], ...]:
    """Luma and chromas for each of a cell's pixels."""
    above, here, below = rows
    red, green, other_green, blue = four_planes(planes, here, x)
    north, south = four_planes(planes, above, x), four_planes(planes, below, x)
    west, east = four_planes(planes, here, x - 1), four_planes(planes, here, x + 1)
    greens, upper_reds, lower_blues = green + other_green, red + east[0], blue + west[3]
    reds = upper_reds + south[0] + load(planes, (below, 0, x + 1))
    blues = lower_blues + north[3] + load(planes, (above, 3, x - 1))
    return (
        opponents_of(red, (greens + west[1] + north[2]) * 0.25, blues * 0.25),
        opponents_of(upper_reds * 0.5, green, (blue + north[3]) * 0.5),
        opponents_of((red + south[0]) * 0.5, other_green, lower_blues * 0.5),
        opponents_of(reds * 0.25, (greens + east[2] + south[1]) * 0.25, blue),
    )
