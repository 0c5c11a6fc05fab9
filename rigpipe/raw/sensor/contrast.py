"""Measures the multipliers under which a mosaic's colours have equal contrast.

The methods borrow detail across colours, which works best on such samples. `--color sensor` has no
white balance to bring that about, and must not depend on whether a file states one.
"""

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.raw.frame import Cfa, Triple, sites

_POINTS = 64  # along each axis
_MAX_GAIN = 4.0


def detail_gains(samples: Array, cfa: Cfa) -> Triple:
    """Compares samples far apart on a sparse grid, so that noise counts for little."""
    down, across = (2 * max(side // (2 * _POINTS), 1) for side in samples.shape)
    red, green, other_green, blue = (
        float(np.abs(np.diff(samples[y::down, x::across].astype(np.int32))).mean()) + 1e-3
        for x, y in sites(cfa)
    )
    ratios = ((green + other_green) / 2 / each for each in (red, blue))
    red, blue = (min(max(ratio, 1 / _MAX_GAIN), _MAX_GAIN) for ratio in ratios)
    return red, 1.0, blue
