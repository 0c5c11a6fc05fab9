"""Finds a raw's black and white levels."""

from typing import Any

import numpy as np

from rigpipe.core.arrays import Array, Float64
from rigpipe.raw.frame import Cfa, Quad, sites
from rigpipe.raw.tags import Tags

_FLOATING_POINT = 3


def white_level(raw: Any, tags: Tags) -> float:
    """Returns the level where the first colour saturates, which can be below the format's limit."""
    largest = float(raw.white_level)
    stated = raw.camera_white_level_per_channel
    if tags.is_dng or not stated:  # a DNG's WhiteLevel is the true one already
        return largest
    midway = (largest + max(raw.black_level_per_channel)) / 2
    return float(min(stated)) if midway < min(stated) < largest else largest


def dng_black(samples: Array, cfa: Cfa, white: float, tags: Tags) -> Quad | None:
    """Returns each colour's mean black level from a DNG's tags, or None if they give none.

    A DNG's black can vary by row, by column and in a pattern larger than the mosaic's. What four
    numbers cannot say is taken out of `samples`, in place.
    """
    pattern = tags.numbers.get("BlackLevel")
    repeat = tags.numbers.get("BlackLevelRepeatDim", np.ones(2)).astype(int)
    if pattern is None:
        return None
    if repeat.size != 2 or repeat.min() < 1 or not 0 < pattern.size == repeat.prod() <= 4096:
        return None
    scale = 1.0
    if tags.first("SampleFormat") == _FLOATING_POINT:  # LibRaw has scaled those to integers
        scale = white / (tags.first("WhiteLevel") or 1)
    cell = scale * np.tile(pattern.reshape(repeat), 1 + repeat % 2)
    by_row = scale * _deltas(tags, "BlackLevelDeltaV", samples.shape[0])
    by_column = scale * _deltas(tags, "BlackLevelDeltaH", samples.shape[1])
    levels = []
    for x, y in sites(cfa):
        parts = cell[y::2, x::2], by_row[y::2], by_column[x::2]
        levels.append(float(sum(part.mean() for part in parts)))
        uneven = [part - part.mean() for part in parts]
        if sum(np.abs(part).max() for part in uneven) > 0.5:
            _subtract_uneven_black(samples[y::2, x::2], white, *uneven)
    red, green, other_green, blue = levels
    return red, green, other_green, blue


def _deltas(tags: Tags, name: str, length: int) -> Float64:
    deltas = tags.numbers.get(name)
    return deltas[:length] if deltas is not None and deltas.size >= length else np.zeros(length)


def _subtract_uneven_black(
    plane: Array, white: float, cell: Array, by_row: Array, by_column: Array
) -> None:
    for phase, pattern in enumerate(cell):
        rows = plane[phase :: len(cell)]
        along = (np.resize(pattern, len(by_column)) + by_column).astype(np.float32)
        level = rows - along - by_row[phase :: len(cell), None].astype(np.float32)
        np.copyto(rows, np.rint(level).clip(0, 65535), casting="unsafe", where=rows < white)
