"""Rebuilds clipped samples from the colours around them.

A clipped sample is only a lower bound, so it is raised and never lowered. Green goes to the
geometric mean of red and blue, as it lies in greys, skies and sunsets. Red and blue go to the
brightest colour. So grey stays grey, a red lamp stays red, and what is clipped in every colour is
white.
"""

from rigpipe.core.arrays import Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined
from rigpipe.methods.simd import Vector, fma, larger, load, smaller

FADE = 0.05  # of the range: from this far below the clipping level, a sample is partly rebuilt
_NEIGHBOR = 0.95  # a neighbour counts for a little less, so that noise does not tint the result


@inlined
def rebuild_cells(
    raw: tuple[Vector, ...],
    gain: tuple[Vector, ...],
    samples: Float32,
    rows: tuple[int, int, int],
    x: int,
    level: float,
) -> tuple[Vector, ...]:
    """Returns a vector of cells times their gains, with what reaches `level` rebuilt.

    `raw` is the cells at `x` in the middle one of three `rows` of `samples`.
    """
    above, here, below = rows
    # At an edge, a cell's own red or blue may lie on the dark side of a clipped green. Those on
    # that green's other side then keep it from a magenta fringe.
    reds = larger(load(samples, (here, 0, x + 1)), load(samples, (below, 0, x)))
    blues = larger(load(samples, (here, 3, x - 1)), load(samples, (above, 3, x)))
    red = larger(raw[0], reds * _NEIGHBOR) * gain[0]
    blue = larger(raw[3], blues * _NEIGHBOR) * gain[3]
    greens = raw[1] * gain[1], raw[2] * gain[2]
    # Where all is clipped, no gain below 1 may turn it grey.
    darkest = smaller(smaller(raw[0], raw[1]), smaller(raw[2], raw[3]))
    white = _raised(simd.splat(0), darkest, darkest, level)
    top = larger(larger(larger(red, blue), larger(greens[0], greens[1])), white)
    red = _raised(red, top, larger(raw[0], reds), level)
    blue = _raised(blue, top, larger(raw[3], blues), level)
    green = simd.sqrt(larger(red, 0)) * simd.sqrt(larger(blue, 0))
    return (
        _raised(raw[0] * gain[0], top, raw[0], level),
        _raised(greens[0], green, raw[1], level),
        _raised(greens[1], green, raw[2], level),
        _raised(raw[3] * gain[3], top, raw[3], level),
    )


@inlined
def _raised(value: Vector, target: Vector, raw: Vector, level: float) -> Vector:
    """Raises `value` to `target`, as far as `raw` counts as clipped."""
    share = smaller(larger(fma(raw - level, 1 / FADE, 1), 0), 1)
    return fma(larger(target - value, 0), share, value)
