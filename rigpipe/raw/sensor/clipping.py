"""Finds the level at which a frame's samples clip, which many files overstate.

Clipped samples pile up at the top of the histogram. So do those of a bright, even wall, but there
each colour keeps a level of its own. Under clipping, the other colours go on rising, until they
pile up at the same level.
"""

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.raw.frame import FrameInfo, sites

# Sensors often clip a little below their stated white: a GoPro Fusion at 0.95 of it. This is
# taken where too few samples are bright to tell.
ASSUMED_LEVEL = 0.93
_LOWEST_LEVEL, _BRIGHT = 0.5, 0.4  # the lowest pile, and what is read to find it
_SEARCH_STEP, _ROWS = 4, 12
_MIN_CELLS, _MAX_CELLS = 12, 4096
_SPREAD = 0.02  # of the range, to either side: lossy compression and uneven pixels spread a pile
_MIN_RISE, _EVEN = 0.03, 0.15


def clipping_level(samples: Array, info: FrameInfo) -> float:
    """Returns the share of the range, from black to white, above which samples may be clipped."""
    colors = _bright_cells(samples, info)
    if colors.shape[1] < _MIN_CELLS:
        return ASSUMED_LEVEL
    brightest = colors.max(axis=0)
    levels = np.sort(brightest)
    top = float(levels[-_MIN_CELLS])
    # Compression scatters a pile's outliers up to white, so its middle is taken.
    middle = float(levels[(np.searchsorted(levels, top - 4 * _SPREAD) + len(levels)) // 2])
    pile = colors[:, np.abs(brightest - middle) < _SPREAD]
    if middle > _LOWEST_LEVEL and pile.shape[1] >= _MIN_CELLS:
        low, high = _range(pile.max(axis=0))
        meet = _pile_ratio(levels, middle, _SPREAD) > 2 and _colors_meet(pile, middle, info)
        if meet or (_pile_ratio(levels, middle, _SPREAD / 2) > 4 and _one_rises(pile, high - low)):
            return min(low, 1.0)
    return min(max(top, ASSUMED_LEVEL), 1.0)


def _bright_cells(samples: Array, info: FrameInfo) -> Float32:
    """Returns (3, n) RGB, from 0 to 1, of some of the bright cells. An even frame has none."""
    height, width = (side // 2 * 2 for side in samples.shape)
    black = max(info.black)
    threshold = int(black + _BRIGHT * (info.white - black))
    peaks = samples[:height:_SEARCH_STEP].max(axis=1)
    bright = np.flatnonzero(peaks > threshold)
    # The brightest rows find a small lamp. Evenly spread ones find a sky among hot pixels.
    highest = bright[peaks[bright].argsort(kind="stable")[-_ROWS:]]
    rows = _SEARCH_STEP * np.union1d(highest, bright[:: len(bright) // _ROWS + 1])
    cells = np.array([samples[rows + y, x:width:2].ravel() for x, y in sites(info.cfa)])
    cells = np.minimum(cells[:, 1:], cells[:, :-1])  # without hot pixels
    peaks = cells.max(axis=0)
    found = np.flatnonzero(peaks > threshold)
    if not len(found) or peaks.min() > peaks.max() - _EVEN * (info.white - black):
        return np.empty((3, 0), np.float32)
    blacks = np.array(info.black, np.float32)[:, None]
    scaled = (cells[:, found[:: len(found) // _MAX_CELLS + 1]] - blacks) / (info.white - blacks)
    return np.array([scaled[0], (scaled[1] + scaled[2]) / 2, scaled[3]], np.float32)


def _pile_ratio(levels: Float32, middle: float, reach: float) -> float:
    """Compares the sorted levels within `reach` of `middle` with those in a band further down."""
    edges = np.searchsorted(levels, middle + reach * np.array([-5, -3, -1, 1]))
    below, _, piled = np.diff(edges).tolist()
    return float(piled / max(below, 1))


def _colors_meet(pile: Float32, level: float, info: FrameInfo) -> bool:
    """Whether all colours stop at one level, which no grey does unless it is balanced already."""
    balanced = info.white_balance and max(info.white_balance) < 1.1 * min(info.white_balance)
    return not balanced and bool((pile.min(axis=0) > level - _SPREAD).sum() >= _MIN_CELLS)


def _one_rises(pile: Float32, noise: float) -> bool:
    """Whether a colour varies by more than noise, and with no gaps, as a chart's patches leave."""
    for color in pile:
        low, high = _range(color)
        wide = high - low > max(3 * noise, _MIN_RISE)
        if wide and np.histogram(color, 8, (low, high))[0].min() > len(color) / 100:
            return True
    return False


def _range(values: Float32) -> tuple[float, float]:
    """Returns the least and the greatest value, but for a twentieth at either end."""
    ordered, spare = np.sort(values), len(values) // 20
    return float(ordered[spare]), float(ordered[-1 - spare])
