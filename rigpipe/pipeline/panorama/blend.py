"""Adds up the cameras' solved patches, by their weights and their seams' gains."""

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import kernel
from rigpipe.methods.simd import LANES, fma, load, store
from rigpipe.output.color import mixed_colors
from rigpipe.pipeline.grid_kernels import grid_at, spread_rows
from rigpipe.raw.frame import Shading

_UNLIMITED = 1e20


def add_camera(
    planes: Float32,
    matrix: Float32,
    weights: Float32,
    gains: Shading,
    corner: tuple[int, int],
    total: Float32,
) -> None:
    """Adds (3, side, side) planes to `total`, times their matrix, weights and gains.

    `corner` is the patch's (x, y) in the panorama, on which `gains` is placed.
    """
    if spare := -planes.shape[2] % LANES:  # the kernel works in whole vectors
        planes = np.pad(planes, ((0, 0), (0, 0), (0, spare)))
    if not planes.shape == total.shape == (3, *weights.shape):
        raise ValueError(f"planes of {planes.shape} do not fit {total.shape}")
    rows = np.empty((2, 3, total.shape[2]), np.float32)
    grid = grid_at(gains, *corner)
    _add(np.ascontiguousarray(planes), matrix, weights, gains.gains, grid, rows, total)


@kernel
def _add(
    planes: Float32,
    matrix: Float32,
    weights: Float32,
    gains: Array,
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
                for color in range(3):
                    above, below = load(rows, (upper, color, x)), load(rows, (1 - upper, color, x))
                    gain = fma(below - above, share, above) * weight
                    store(
                        total, (color, y, x), fma(colors[color], gain, load(total, (color, y, x)))
                    )
