"""Renders a seam's task: from its cameras' strips to the corrections that make them meet."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods.base import Method
from rigpipe.render.seam.parallax import CameraPair, match, shifts_of
from rigpipe.render.seam.strip import BAND_ROWS, FADE_ROWS, FIELD_ANGLES, ROWS, STEP
from rigpipe.render.task import LoadedInput

_RIM = np.ones((3, 3), np.uint8)  # the outermost pixels are partly made of mirrored samples
_DARKEST = 0.003  # of white; ratios of darker values are mostly noise
_COMPARED_DEGREES, _BLUR_DEGREES = 2.0, 2.5  # across the seam, and along it
_UNCERTAINTY = 0.01  # of a ratio of reduced pictures; smaller differences are mostly left alone
_WIDE_DEGREES, _DOUBT = 8.0, 1.0  # the wide average is used where the local ratio is noisy
_MAX_RATIO = 64.0
_CLIPPED = 0.95  # of a camera's clipped white
# A correction takes so many rows to fade out for each unit of its size, and at least three.
_ROWS_A_PIXEL, _ROWS_A_LOG, _MIN_FADE_ROWS = 0.5, 70.0, 3
_BAND = slice(FADE_ROWS, -FADE_ROWS)


def render_seam(method: Method, inputs: Sequence[LoadedInput], parallax: bool) -> Array:
    """Returns three fields of (FIELD_ANGLES, columns / 2, 3) values, as rows of three.

    The first two are each camera's shift along and across the strip, in radians times 100, and
    then 0. The third is the logarithm of the first camera's colour over the second's.
    """
    tables = [each.tile.seam for each in inputs if each.tile.seam is not None]
    if len(tables) != 2 or tables[0].shape != tables[1].shape or tables[0].shape[1] % 32:
        raise ValueError("a seam's tiles do not fit each other")
    pair = CameraPair(np.array(tables))
    strips = [_solved_strip(method, each, tables[0].shape[1]) for each in inputs]
    fields = np.zeros((3, len(FIELD_ANGLES), tables[0].shape[1] // 2, 3), np.float32)
    if parallax:
        greys = np.array([(strip[0] + strip[1] + strip[2]).T for strip in strips]) / np.float32(3)
        fields[:2, ..., :2] = np.moveaxis(
            _faded_shifts(*match(np.ascontiguousarray(greys), pair)), 1, -1
        )
    matrices = [np.array(each.params.matrix, np.float32) for each in inputs]
    for strip, each in zip(strips, inputs, strict=True):  # clipped white says nothing of a gain
        np.copyto(
            strip, np.nan, where=strip.min(axis=0) > _CLIPPED * each.params.frame.clipped_white
        )
    ratio = _log_ratio(strips, matrices, fields[:2, _BAND])
    band = np.broadcast_to(ratio, (BAND_ROWS // 2, *ratio.shape))
    fields[2] = _faded(band, np.abs(ratio).max(axis=1) * _ROWS_A_LOG)
    # Rows follow the seam, and latitudes do not.
    fields[:2, ..., 1] += fields[:2, ..., 0] * np.gradient(tables[0][1])[::2] / STEP
    fields[:2] *= 100 * STEP
    return np.nan_to_num(fields).astype(np.float16).reshape(-1, 3)


def _solved_strip(method: Method, loaded: LoadedInput, columns: int) -> Float32:
    """Returns a camera's (3, ROWS, columns) strip, with NaN where it does not see."""
    strip, seen = np.zeros((3, ROWS, columns), np.float32), np.zeros((ROWS, columns), np.uint8)
    patches = loaded.tile.placements.tolist(), loaded.solve(method), loaded.tile.masks
    for (_, x, y, w, h), planes, valid in zip(*patches, strict=True):
        strip[:, y : y + h, x : x + w] = planes[:, :h, :w]
        seen[y : y + h, x : x + w] = 1 if valid is None else valid
    np.copyto(strip, np.nan, where=cv2.erode(seen, _RIM) == 0)
    return strip


def _faded_shifts(pair: CameraPair, nearness: Float32, slip: Float32) -> Float32:
    """Returns (2, 2, FIELD_ANGLES, columns / 2) shifts, of which none passes its camera's rim."""
    size = np.abs(nearness).max(axis=0) * (pair.apart / STEP * _ROWS_A_PIXEL)
    faded = _faded(np.dstack([nearness, slip]), size)
    half = CameraPair(pair.tables[..., ::2], pair.offset)
    angles = FIELD_ANGLES.astype(np.float32)[:, None]
    shifts = shifts_of(half.positions(angles, columns_apart=2), faded[..., 0], faded[..., 1])
    first, second = (
        np.maximum((d + s * angles) / STEP - 1, 0)
        for d, s in zip(half.tables[:, 3], (1, -1), strict=True)
    )
    np.maximum(shifts[0, 1], -first, out=shifts[0, 1])
    np.minimum(shifts[1, 1], second, out=shifts[1, 1])
    return shifts


def _faded(band: Array, rows: Array) -> Float32:
    """Extends (rows, columns, planes) on both sides: ever more blurred, to 0 in so many rows."""
    widest = cv2.dilate(np.asarray(rows, np.float32)[None], np.ones((1, 33), np.uint8))
    lengths = cv2.blur(widest.clip(_MIN_FADE_ROWS, FADE_ROWS), (33, 1))
    left = (1 - np.arange(1, FADE_ROWS + 1, dtype=np.float32)[:, None] / lengths).clip(0)
    edges, outer = np.ascontiguousarray(band[[0, -1]]), []
    for share in left * left * (3 - 2 * left):
        edges = cv2.blur(edges, (9, 1))
        outer.append(edges * share[:, None])
    before, after = np.stack(outer, axis=1)
    return np.concatenate([before[::-1], band, after])


def _log_ratio(strips: Sequence[Float32], matrices: Sequence[Float32], shifts: Float32) -> Float32:
    """Returns (columns / 2, 3): how much brighter the first camera is, with both aligned."""
    rows, columns = np.indices(shifts.shape[1:3], np.float32)
    tones = []
    for strip, matrix, shift in zip(strips, matrices, shifts, strict=True):
        half = [
            cv2.resize(each, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for each in strip
        ]
        x, y = columns + shift[..., 0] / 2, rows + (ROWS - BAND_ROWS) / 4 + shift[..., 1] / 2
        colors = cv2.transform(cv2.remap(cv2.merge(half), x, y, cv2.INTER_LINEAR), matrix)
        # In the square root, a lamp does not outweigh all that lies beside it.
        tones.append(np.sqrt(np.maximum(colors, 0) + np.float32(_DARKEST)))
    nearness = np.exp(-0.5 * (np.degrees(FIELD_ANGLES[_BAND]) / _COMPARED_DEGREES) ** 2)
    weights = np.isfinite(tones[0] + tones[1]) * nearness.astype(np.float32)[:, None, None]
    first, second = (np.fmax(each, 0) for each in tones)
    terms = first, second, first * first, first * second, second * second, 1
    sums = np.array([(term * weights).sum(axis=0) for term in terms])
    a, b, aa, ab, bb, count = (_along_seam(each, _BLUR_DEGREES) for each in sums)
    wide = np.log(_along_seam(a, _WIDE_DEGREES) / _along_seam(b, _WIDE_DEGREES))
    # Where the cameras show different things, their ratio says little of their gains.
    scatter = np.maximum(aa / a**2 - 2 * ab / (a * b) + bb / b**2, 0) * count
    local = np.log(a / b) - wide
    logs = 2 * (wide + local * local**2 / (local**2 + _DOUBT * scatter + np.float32(1e-9)))
    logs = logs.clip(-math.log(_MAX_RATIO), math.log(_MAX_RATIO))
    return np.asarray(logs * np.clip(np.abs(logs) / _UNCERTAINTY - 0.5, 0, 1))


def _along_seam(values: Float32, degrees: float) -> Float32:
    """Blurs (columns / 2, 3) sums, and keeps them above 0."""
    sigma = math.radians(degrees) / (2 * STEP)
    return np.asarray(cv2.GaussianBlur(values[None], (0, 1), sigma)[0] + np.float32(1e-3))
