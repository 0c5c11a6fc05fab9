"""Reduces a Bayer mosaic to a smaller one of the same pattern, as a sensor with larger pixels."""

import math

import numpy as np

from rigpipe.core.arrays import Array

MAX_BINNING = 256
# A binned sample reads the blocks so many from its own. Erode a mask of usable blocks by this.
BINNING_REACH = 1
_STRIP_ROWS = 32  # of the result, that are made at once, so that the sums stay in the cache


def is_binning(factor: int) -> bool:
    return 0 < factor <= MAX_BINNING


def binned_shape(shape: tuple[int, ...], factor: int) -> tuple[int, int]:
    height, width = shape if factor == 1 else (side // (2 * factor) * 2 for side in shape)
    return height, width


def binned_position(position: Array, factor: int) -> Array:
    """Converts sensor coordinates to those of the binned mosaic."""
    return (position - (factor - 1) / 2) / factor


def binned_variance(factor: int) -> float:
    """Returns the share of the samples' noise variance that a binned sample still has."""
    quarters = _windows(factor, 0)[2]
    return ((factor - quarters * (4 - quarters) / 8) / factor**2) ** 2


def bin_mosaic(samples: Array, factor: int) -> Array:
    """Reduces uint8 or uint16 samples to one for each `factor`² block, to within one step.

    Each is the mean of its colour over a square of twice the block's side, about the block's
    middle. That is the shortest filter with a null at the colour's new sampling frequency. No
    weight is negative, so an area that is clipped keeps its level exactly.
    """
    if factor == 1:
        return samples
    binned = np.empty(binned_shape(samples.shape, factor), samples.dtype)
    margin, (height, width) = _margin(factor), samples.shape
    left, right = _on_sensor(-margin, 0, width), _on_sensor(width, width + margin, width)
    for top in range(0, len(binned) if binned.size else 0, _STRIP_ROWS):
        strip = binned[top : top + _STRIP_ROWS]
        start, stop = top * factor - margin, (top + len(strip)) * factor + margin
        inside = start >= 0 and stop <= height
        rows = samples[start:stop] if inside else samples[_on_sensor(start, stop, height)]
        # The sums are exact in either type, and the narrow one is twice as quick.
        narrow = 4 * factor * (int(rows.max()) + 1) <= 2**16
        rows = rows.astype(np.uint16 if narrow else np.uint32, copy=False)
        padded = np.empty((len(strip), width + 2 * margin), rows.dtype)
        middle = padded[:, margin:-margin]
        _bin_rows(rows, factor, middle)  # the two passes' roundings cancel on average
        padded[:, :margin], padded[:, -margin:] = middle[:, left], middle[:, right]
        _bin_columns(padded, factor, strip)
    return binned


def _margin(factor: int) -> int:
    """Returns how many samples the filter reads before the first block, and after the last."""
    return 2 * math.ceil(factor / 4)


def _on_sensor(start: int, stop: int, length: int) -> Array:
    """Lists a range of indices, with the nearest of the same colour for those past an edge."""
    indices = np.arange(start, stop)
    return np.asarray(indices.clip(indices % 2, length - 1 - (length - 1 - indices) % 2))


def _windows(factor: int, phase: int) -> tuple[int, int, int]:
    """Returns where two runs of `factor` samples of a colour start, counting the margin.

    The first block's square lies between them. The third number is how many quarters of the way.
    """
    place = (2 * phase - 1) * (factor - 1) / 4
    near = _margin(factor) + phase + 2 * round(place)
    quarters = round(4 * (place - round(place)))
    return near, near + (2 if quarters > 0 else -2), abs(quarters)


def _bin_rows(rows: Array, factor: int, binned: Array) -> None:
    """Reduces rows that start with a margin, rounding down."""
    for phase in range(2):
        near, far, quarters = _windows(factor, phase)
        starts = range(min(near, far), max(near, far) + 2 * factor, 2)[:: 1 if near < far else -1]
        first, *inner, last = (rows[start :: 2 * factor][: len(binned) // 2] for start in starts)
        total = first + inner[0]
        for each in inner[1:]:
            total += each
        total *= 4
        for _ in range(quarters):
            total -= first
            total += last
        np.floor_divide(total, 4 * factor, out=binned[phase::2])


def _bin_columns(rows: Array, factor: int, binned: Array) -> None:
    """Reduces columns that start with a margin, rounding up. It overwrites `rows`."""
    # Filtering at every place takes less time than picking out the samples that are needed.
    flat, totals = rows.ravel(), np.empty(binned.shape, rows.dtype)
    length = len(flat) - 2 * (factor - 1)
    runs = flat[:length] + flat[2 : length + 2]
    for start in range(4, 2 * factor, 2):
        runs += flat[start : start + length]
    quarters = _windows(factor, 0)[2]
    most, rest = runs * (4 - quarters), runs if quarters == 1 else runs * quarters
    for phase in range(2):
        near, far, _ = _windows(factor, phase)
        count = length - max(near, far)
        np.add(most[near : near + count], rest[far : far + count], out=flat[:count])
        totals[:, phase::2] = rows[:, : binned.shape[1] * factor : 2 * factor]
    totals += 4 * factor - 1
    np.floor_divide(totals, 4 * factor, out=binned, casting="unsafe")
