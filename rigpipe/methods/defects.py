"""Finds and repairs hot and dead pixels.

A lens spreads even a point of light onto the samples next to it. So a sample is a defect when it
stands far outside the range of its own colour's eight neighbours, and the samples that touch it
show no spill: they do not stand out in the same direction.
"""

from rigpipe.core.arrays import Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, subroutine
from rigpipe.methods.simd import LANES, Vector, fma, larger, load, splat, store

NOISE_MARGIN = 2.0  # standard deviations
# By how much a defect exceeds its neighbours: a minimum, times their range, and times the spill.
ALONE = 0.03, 0.6, 2.0
# The same with the most extreme neighbour left out, since that may be a defect too.
PAIRED = 0.1, 4.0, 8.0
# A sample at white or at black is likelier to be stuck, and needs only a share of ALONE.
_STUCK_HIGH, _STUCK_LOW, _STUCK_SHARE = 0.98, 0.002, 0.55
_AROUND, _DIAGONAL = 3.0, 0.7  # weights of spill on all four sides and at a corner; one side is 1
# A sharp star spills little, but on a flat sky that shows. Spill along both axes, beyond the
# neighbours' range and the noise, accounts for a peak this many times as high.
_STAR_PEAK = 16.0


@subroutine
def repair_row(
    samples: Float32,
    rows: tuple[int, int, int],
    span: tuple[int, int],
    noise: Float32,
    out: Float32,
    out_row: int,
) -> None:
    """Copies the middle one of three rows of cells, black 0 and white 1, without its defects."""
    above, here, below = rows
    shot, read = splat(noise[0] * NOISE_MARGIN**2), splat(noise[1] * NOISE_MARGIN**2)
    for phase in range(4):
        for x in range(span[0], span[1], LANES):
            value = load(samples, (here, phase, x))
            north, south = load(samples, (above, phase, x)), load(samples, (below, phase, x))
            west, east = load(samples, (here, phase, x - 1)), load(samples, (here, phase, x + 1))
            one = simd.smaller(larger(north, south), larger(west, east))
            other = larger(simd.smaller(north, south), simd.smaller(west, east))
            median = (one + other) * 0.5
            margin = simd.sqrt(fma(larger(median, 0), shot, read))
            # Nearly all samples are cleared by the middle two of these four.
            if simd.any_positive(
                simd.absolute(value - median) - simd.absolute(one - other) * 0.5 - margin - ALONE[0]
            ):
                value = simd.if_positive(
                    _defect_score(samples, rows, phase, x, median, margin), median, value
                )
            store(out, (out_row, phase, x), value)


@inlined
def _defect_score(
    samples: Float32, rows: tuple[int, int, int], phase: int, x: int, median: Vector, margin: Vector
) -> Vector:
    """Returns a score that is positive for a defect."""
    here = rows[1]
    sign = simd.if_positive(
        load(samples, (here, phase, x)) - median, 1, -1
    )  # dead is hot upside down
    value = sign * load(samples, (here, phase, x))
    highest, second, lowest = splat(-1e30), splat(-1e30), splat(1e30)
    for place in range(9):
        if place != 4:
            neighbour = sign * load(samples, (rows[place // 3], phase, x + place % 3 - 1))
            second = larger(second, simd.smaller(highest, neighbour))
            highest, lowest = larger(highest, neighbour), simd.smaller(lowest, neighbour)
    spill, around = _spill(samples, rows, phase, x, sign)
    sample = sign * value
    stuck = larger(sample - _STUCK_HIGH, _STUCK_LOW - simd.absolute(sample))
    share = simd.if_positive(stuck, _STUCK_SHARE, 1)
    spread, scaled_spill = (highest - lowest) * share, spill * share
    alone = highest + ALONE[0] + larger(fma(spread, ALONE[1], margin), scaled_spill * ALONE[2])
    paired = second + PAIRED[0] + larger(fma(second - lowest, PAIRED[1], margin), spill * PAIRED[2])
    star = fma(around - (second - lowest) - margin, _STAR_PEAK, second)
    return value - larger(simd.smaller(alone, paired), star)


@inlined
def _spill(
    samples: Float32, rows: tuple[int, int, int], phase: int, x: int, sign: Vector
) -> tuple[Vector, Vector]:
    """Measures how far the touching samples stand out, by `sign`, from those of their colour.

    Returns the strongest sign of that, and the geometric mean of the row's and the column's.
    """
    left, upper, lower = x + phase % 2 - 1, rows[phase // 2], rows[phase // 2 + 1]
    beside, stacked, diagonal = phase ^ 1, phase ^ 2, phase ^ 3
    strongest = sideways = vertical = splat(0)
    for column, row in (left, upper), (left + 1, lower):
        ends = load(samples, (rows[0], beside, column)) + load(samples, (rows[2], beside, column))
        across = sign * fma(ends, -0.5, load(samples, (rows[1], beside, column)))
        ends = load(samples, (row, stacked, x - 1)) + load(samples, (row, stacked, x + 1))
        down = sign * fma(ends, -0.5, load(samples, (row, stacked, x)))
        strongest = larger(strongest, larger(across, down))
        sideways, vertical = sideways + across, vertical + down
    a, b = (
        sign * load(samples, (upper, diagonal, left)),
        sign * load(samples, (upper, diagonal, left + 1)),
    )
    c, d = (
        sign * load(samples, (lower, diagonal, left)),
        sign * load(samples, (lower, diagonal, left + 1)),
    )
    corner = simd.absolute(larger(a, d) - larger(b, c))
    strongest = larger(larger(strongest, (sideways + vertical) * (_AROUND / 4)), corner * _DIAGONAL)
    return strongest, simd.sqrt(larger(sideways, 0) * larger(vertical, 0))
