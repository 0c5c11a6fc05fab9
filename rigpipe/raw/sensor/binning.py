"""Reduces a Bayer mosaic to a smaller one of the same pattern, as a sensor with larger pixels."""

import numpy as np

from rigpipe.core.arrays import Array

MAX_BINNING = 256


def is_binning(factor: int) -> bool:
    return factor == 1 or (0 < factor <= MAX_BINNING and factor % 2 == 0)


def binned_shape(shape: tuple[int, ...], factor: int) -> tuple[int, int]:
    height, width = shape if factor == 1 else (side // (2 * factor) * 2 for side in shape)
    return height, width


def binned_position(position: Array, factor: int) -> Array:
    """Converts sensor coordinates to those of the binned mosaic."""
    return (position - (factor - 1) / 2) / factor


def bin_mosaic(samples: Array, factor: int) -> Array:
    """Averages each `factor`² block's integer samples of the colour that the block stands for.

    A block's other colours are not used, so that each result lies at the middle of its own block.
    """
    if factor == 1:
        return samples
    (height, width), half = binned_shape(samples.shape, factor), factor // 2
    whole = samples[: height * factor, : width * factor]
    blocks = whole.reshape(height // 2, 2, half, 2, width * factor)
    binned = np.empty((height, width), samples.dtype)
    for y in range(2):
        rows = blocks[:, y, :, y].sum(axis=1, dtype=np.uint32)
        rows = rows.reshape(height // 2, width // 2, 2, half, 2)
        for x in range(2):
            total = sum(rows[:, :, x, column, x] for column in range(half))
            binned[y::2, x::2] = (total + half**2 // 2) // half**2
    return binned
