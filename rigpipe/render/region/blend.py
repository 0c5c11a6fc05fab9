"""Adds up the cameras' solved patches, by their weights and their seams' gains."""

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.grid import Grid
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.simd import LANES, Vector, fma, larger, load, smaller, store
from rigpipe.render.encoding.rgb import mixed_colors
from rigpipe.render.grid_kernels import grid_at, spread_rows

_UNLIMITED = 1e20
_FADE = 0.1  # of white: from this far below it, the gains give way


def add_camera(
    planes: Float32,
    matrix: Float32,
    weights: Float32,
    gains: Grid,
    white: float,
    corner: tuple[int, int],
    total: Float32,
) -> None:
    """Adds (3, side, side) planes to `total`, times their matrix, weights and gains.

    `corner` is the patch's (x, y) in the panorama, on which `gains` is placed. Planes that all
    reach `white` are clipped, so there the gains neither dim nor tint them.
    """
    if spare := -planes.shape[2] % LANES:  # the kernel works in whole vectors
        planes = np.pad(planes, ((0, 0), (0, 0), (0, spare)))
    if not planes.shape == total.shape == (3, *weights.shape):
        raise ValueError(f"planes of {planes.shape} do not fit {total.shape}")
    rows = np.empty((2, 3, total.shape[2]), np.float32)
    grid = grid_at(gains, *corner)
    _add(np.ascontiguousarray(planes), matrix, weights, gains.planes, white, grid, rows, total)


@kernel
def _add(
    planes: Float32,
    matrix: Float32,
    weights: Float32,
    gains: Array,
    white: float,
    grid: tuple[float, ...],
    rows: Float32,
    total: Float32,
) -> None:
    loaded = -1
    for y in range(total.shape[1]):
        loaded, upper, share = spread_rows(gains, grid, y, loaded, rows)
        for x in range(0, total.shape[2], LANES):
            weight = load(weights, (y, x))
            if simd.any_positive(weight):
                colors = mixed_colors(planes, matrix, y, x, _UNLIMITED)
                own = (
                    _gain(rows, upper, share, 0, x),
                    _gain(rows, upper, share, 1, x),
                    _gain(rows, upper, share, 2, x),
                )
                neutral = larger(larger(own[0], own[1]), larger(own[2], 1))
                red, green = load(planes, (0, y, x)), load(planes, (1, y, x))
                darkest = smaller(smaller(red, green), load(planes, (2, y, x)))
                clipped = smaller(larger(fma(darkest, 1 / (white * _FADE), 1 - 1 / _FADE), 0), 1)
                for color in range(3):
                    gain = fma(neutral - own[color], clipped, own[color]) * weight
                    store(
                        total, (color, y, x), fma(colors[color], gain, load(total, (color, y, x)))
                    )


@inlined
def _gain(rows: Float32, upper: int, share: float, color: int, x: int) -> Vector:
    above = load(rows, (upper, color, x))
    return fma(load(rows, (1 - upper, color, x)) - above, share, above)
