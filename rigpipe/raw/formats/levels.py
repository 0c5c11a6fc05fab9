"""Finds a raw's black and white levels, and fits samples of any type into 16 bits."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rigpipe.core.arrays import Array, Float64
from rigpipe.raw.formats.refusals import Refusal
from rigpipe.raw.frame import Cfa, FrameInfo, NoiseModel, Quad, sites
from rigpipe.raw.metadata.tags import FLOATING_POINT, Tags

_BLACK_TAGS = {"BlackLevel", "BlackLevelDeltaH", "BlackLevelDeltaV"}
_MAX_HEADROOM = 16  # times white; more would leave the shadows under 12 bits
_PEDESTAL = 1 / 32  # of the range, for noise below black


def white_level(raw: Any, tags: Tags) -> float:
    """Returns the level where the first colour saturates. `raw` is LibRaw, if it read the file."""
    floats = tags.first("SampleFormat") == FLOATING_POINT
    if tags.is_dng and 0 < tags.first("WhiteLevel") < (2**32 if floats else 2**16):
        return tags.first("WhiteLevel")
    if raw is None:
        table = tags.numbers.get("LinearizationTable")
        largest = 2 ** tags.first("BitsPerSample") - 1 if table is None else float(table.max())
        return 1.0 if floats else largest
    largest = float(raw.white_level)
    stated = raw.camera_white_level_per_channel
    if tags.is_dng or not stated:
        return largest
    midway = (largest + max(raw.black_level_per_channel)) / 2
    return float(min(stated)) if midway < min(stated) < largest else largest


def linear_limit(tags: Tags) -> float:
    limit = tags.first("LinearResponseLimit")
    return limit if 0.1 <= limit < 1 else 1.0


def dng_levels(samples: Array, cfa: Cfa, white: float, tags: Tags) -> tuple[Quad, float] | None:
    """Returns each colour's mean black from a DNG's tags, and white; or None if they give no black.

    A DNG's black can vary by row, by column and in a pattern larger than the mosaic's. What four
    numbers cannot say is taken out of `samples`, in place. White then falls to where the sample
    with the highest black clips, as chapter 5 of the specification has it.
    """
    if _BLACK_TAGS.isdisjoint(tags.numbers):
        return None
    pattern = tags.numbers.get("BlackLevel", np.zeros(1))
    repeat = tags.numbers.get("BlackLevelRepeatDim", np.ones(2)).clip(0, 4096).astype(int)
    if pattern.size in (1, 4) and pattern.size != repeat.prod():  # some writers forget the repeat
        repeat = np.full(2, math.isqrt(pattern.size))
    if repeat.size != 2 or not pattern.size == repeat.prod() <= 4096:
        return None
    cell = np.tile(pattern.reshape(repeat), 1 + repeat % 2)
    by_row = _deltas(tags, "BlackLevelDeltaV", samples.shape[0])
    by_column = _deltas(tags, "BlackLevelDeltaH", samples.shape[1])
    levels, excess = [], 0.0
    for x, y in sites(cfa):
        parts = cell[y::2, x::2], by_row[y::2], by_column[x::2]
        levels.append(float(sum(part.mean() for part in parts)))
        uneven = [part - part.mean() for part in parts]
        if sum(np.abs(part).max() for part in uneven) > (0 if samples.dtype.kind == "f" else 0.5):
            _subtract_uneven_black(samples[y::2, x::2], white, *uneven)
            excess = max(excess, float(sum(part.max() for part in uneven)))
    red, green, other_green, blue = levels
    return (red, green, other_green, blue), white - excess


def with_levels(info: FrameInfo, black: Quad | None, white: float | None) -> FrameInfo:
    """Overrules a file's levels. What it states as a share of their range keeps its meaning."""
    given = replace(info, black=black or info.black, white=white or info.white)
    if not -given.white < min(given.black) <= max(given.black) < given.white:
        mend = "Correct the program that wrote it, or copy it again."
        if black or white:
            mend = "Correct black or white in the rig file."
        raise Refusal(
            f"its black level, {max(given.black):g}, does not fit its white level, "
            f"{given.white:g}. {mend}"
        )
    if not (black or white) or max(info.black) >= info.white:
        return given
    old, new = sum(info.black) / 4, sum(given.black) / 4
    ratio = (info.white - old) / (given.white - new)
    noise = info.noise and NoiseModel(info.noise.shot * ratio, info.noise.read * ratio**2)
    limit = info.linear_limit * ratio + (old - new) / (given.white - new)
    limit = min(max(limit, 0.1), 1.0) if info.linear_limit < 1 else 1.0
    return replace(given, noise=noise, linear_limit=limit)


def as_integers(samples: Array, info: FrameInfo) -> tuple[Array, FrameInfo]:
    """Scales floats and their levels to uint16, with room for what lies past black and white."""
    if samples.dtype.kind == "u":
        return samples, info
    black = min(info.black)
    with np.errstate(all="ignore"):
        light = np.asarray((samples - black) / (info.white - black), np.float32)
    np.nan_to_num(light, copy=False, nan=0, posinf=_MAX_HEADROOM, neginf=0)
    peak = min(float(light.max()), _MAX_HEADROOM / 2 ** max(info.baseline_exposure, 0))
    headroom = 2 ** math.ceil(math.log2(max(peak, 1)))
    white = 65535 // headroom
    pedestal = round(white * _PEDESTAL) if light.min() < 0 else 0
    span = white - pedestal
    integers = np.rint(light.clip(-1, 2 * headroom) * span + pedestal).clip(0, 65535)
    red, green, other_green, blue = (
        pedestal + span * (level - black) / (info.white - black) for level in info.black
    )
    scaled = replace(info, black=(red, green, other_green, blue), white=float(white))
    return integers.astype(np.uint16, order="C"), scaled


def _deltas(tags: Tags, name: str, length: int) -> Float64:
    deltas = tags.numbers.get(name, np.zeros(length))[:length]
    return np.pad(deltas, (0, length - len(deltas)), "edge")


def _subtract_uneven_black(
    plane: Array, white: float, cell: Array, by_row: Array, by_column: Array
) -> None:
    for phase, pattern in enumerate(cell):
        rows = plane[phase :: len(cell)]
        along = (np.resize(pattern, len(by_column)) + by_column).astype(np.float32)
        level = rows - along - by_row[phase :: len(cell), None].astype(np.float32)
        if plane.dtype.kind != "f":
            level = np.rint(level).clip(0, 65535)
        np.copyto(rows, level, casting="unsafe", where=rows < white)
