"""Designs the filters that shift a Bayer mosaic by a fraction of a sample, and keep it a mosaic.

Each is the best linear estimate (kriging) for pictures whose colours share most of their detail. It
is exact on flat colours, and where the shift is a whole number of cells.
"""

from functools import cache

import numpy as np

from rigpipe.core.arrays import Array, Float32

STEPS = 8  # to a sample
TAPS = 144
_ROUGHNESS = 0.35  # the mean squared difference grows as the distance to twice this power
_APERTURE = 0.7  # samples; closer points are much alike
_CHROMA = 0.1  # each colour's own detail, against what they share


@cache
def shift_filters(green_first: bool) -> Float32:
    """Returns (y, x, TAPS + 1) filters, for shifts from -1 to 1 samples.

    The taps are (3, 3, 4, 4): by cell, its phase, and the output's phase. After them comes the
    share of white noise's variance that passes. `green_first` says that green starts the pattern.
    """
    colors = np.array([1, 0, 2, 1] if green_first else [0, 1, 1, 2])
    row, column, phase = np.indices((3, 3, 4)).reshape(3, -1)
    known = 2 * column - 2 + phase % 2, 2 * row - 2 + phase // 2, colors[phase]
    y, x, phase = np.indices((2 * STEPS + 1, 2 * STEPS + 1, 4)).reshape(3, -1)
    wanted = x / STEPS - 1 + phase % 2, y / STEPS - 1 + phase // 2, colors[phase]
    flats, wanted_flats = (each[2] == np.arange(3)[:, None] for each in (known, wanted))
    system = np.block([[_variogram(known, known), flats.T], [flats, np.zeros((3, 3))]])
    taps = np.linalg.solve(system, np.vstack([_variogram(known, wanted), wanted_flats]))[:-3]
    taps = taps.reshape(36, -1, 4).swapaxes(0, 1).reshape(2 * STEPS + 1, 2 * STEPS + 1, TAPS)
    return np.ascontiguousarray(np.dstack([taps, (taps**2).sum(axis=2) / 4]), np.float32)


def _variogram(ones: tuple[Array, ...], others: tuple[Array, ...]) -> Array:
    x, y, color = (np.subtract.outer(a, b) for a, b in zip(ones, others, strict=True))
    return np.asarray((x * x + y * y + _APERTURE**2) ** _ROUGHNESS * (1 + _CHROMA * (color == 0)))
