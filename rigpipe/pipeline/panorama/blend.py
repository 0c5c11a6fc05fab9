"""Adds up the cameras' solved patches, by their weights and their seams' gains."""

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import kernel
from rigpipe.methods.simd import LANES, fma, load, store
from rigpipe.output.color import mixed_colors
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
    (x, y), (left, top), step = corner, gains.origin, gains.step[0]
    grid = (x - left) / step, (y - top) / step, 1 / step
    rows = np.empty((2, 3, total.shape[2]), np.float32)
    _add(np.ascontiguousarray(planes), matrix, weights, gains.gains, grid, rows, total)


@kernel
def _add(
    planes: Float32,
    matrix: Float32,
    weights: Float32,
    gains: Array,
    grid: tuple[float, float, float],
    rows: Float32,
    total: Float32,
) -> None:
    """`grid` is the patch's corner among the gains' points, and their number to the pixel."""
    (_, height, width), loaded = gains.shape, -1
    for y in range(total.shape[1]):
        down = min(max(grid[1] + y * grid[2], 0.0), height - 1.0)
        # The gains' rows above and below are spread over the patch's columns, when those change.
        for row in range(max(int(down), loaded + 1), int(down) + 2):
            loaded, source = row, min(row, height - 1)
            for x in range(total.shape[2]):
                across = min(max(grid[0] + x * grid[2], 0.0), width - 1.0)
                left, right = int(across), min(int(across) + 1, width - 1)
                for color in range(3):
                    near, far = gains[color, source, left], gains[color, source, right]
                    rows[row % 2, color, x] = near + (far - near) * np.float32(across - left)
        upper, share = int(down) % 2, down - int(down)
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


def have_no_gain(gains: Shading, placements: Array) -> list[bool]:
    """Says for each patch whether all the points of `gains` around it are 1."""
    plain = np.ones(len(placements), bool)
    _find_gains(gains.gains, (*gains.origin, 1 / gains.step[0]), placements, plain)
    return list(plain.tolist())


@kernel
def _find_gains(gains: Array, grid: tuple[float, ...], placements: Array, plain: Array) -> None:
    _, height, width = gains.shape
    for patch in range(len(plain)):
        x, y = (
            (placements[patch, 1] - grid[0]) * grid[2],
            (placements[patch, 2] - grid[1]) * grid[2],
        )
        right, bottom = x + placements[patch, 3] * grid[2], y + placements[patch, 4] * grid[2]
        for row in range(min(max(int(y), 0), height - 1), min(max(int(bottom) + 2, 1), height)):
            for column in range(min(max(int(x), 0), width - 1), min(max(int(right) + 2, 1), width)):
                for color in range(3):
                    plain[patch] &= gains[color, row, column] == 1
