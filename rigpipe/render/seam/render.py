"""Renders a seam's task: from its cameras' strips to the corrections that make them meet."""

from collections.abc import Sequence

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods.base import Method
from rigpipe.render.seam.color_ratio import log_ratio
from rigpipe.render.seam.features import strip_features
from rigpipe.render.seam.fields import SeamFields, result_rows
from rigpipe.render.seam.pair import CameraPair
from rigpipe.render.seam.parallax import match
from rigpipe.render.seam.strip import BAND, FADE_ROWS, FIELD_ANGLES, STEP
from rigpipe.render.task import LoadedInput

# A correction takes so many rows to fade out for each unit of its size, and at least three.
_ROWS_A_PIXEL, _ROWS_A_LOG, _MIN_FADE_ROWS = 0.5, 70.0, 3
_ANGLES = FIELD_ANGLES.astype(np.float32)


def render_seam(method: Method, inputs: Sequence[LoadedInput], parallax: bool) -> Array:
    """Returns what `SeamFields.of` reads."""
    tables = [each.tile.seam for each in inputs if each.tile.seam is not None]
    if len(tables) != 2 or tables[0].shape != tables[1].shape or tables[0].shape[1] % 32:
        raise ValueError("a seam's tiles do not fit each other")
    pair, columns = CameraPair.of(np.array(tables)), tables[0].shape[1]
    strips = strip_features(method, list(inputs), columns)
    result = np.zeros((result_rows(columns), 3), np.float32)
    shifts, logs = SeamFields.of(result)
    if parallax:
        shifts[:] = _faded_shifts(*match(strips, pair))
    ratio = log_ratio(strips.colors, shifts[:, :, BAND])
    logs[:, BAND] = ratio[:, None]
    _fade(logs, np.abs(ratio).max(axis=0) * _ROWS_A_LOG)
    shifts[:, 1] += shifts[:, 0] * pair.slope[::2]  # rows follow the seam, and latitudes do not
    shifts *= 100 * STEP
    cv2.patchNaNs(result.reshape(1, -1), 0)
    return result


def _faded_shifts(pair: CameraPair, nearness: Float32, slip: Float32) -> Float32:
    """Returns (2, 2, FIELD_ANGLES, columns / 2) shifts, of which none passes its camera's rim."""
    faded = np.empty((2, len(FIELD_ANGLES), nearness.shape[1]), np.float32)
    faded[0, BAND], faded[1, BAND] = nearness, slip / 2
    _fade(faded, np.abs(nearness).max(axis=0) * (pair.apart / STEP * _ROWS_A_PIXEL))
    shifts = pair.shifts(faded[0], _ANGLES, stride=2)
    shifts[0, 0] += faded[1]
    shifts[1, 0] -= faded[1]
    (first, second), rows = pair.tables[:, 3, ::2] / STEP - 1, _ANGLES[:, None] / STEP
    np.maximum(shifts[0, 1], np.minimum(-first - rows, 0), out=shifts[0, 1])
    np.minimum(shifts[1, 1], np.maximum(second - rows, 0), out=shifts[1, 1])
    return shifts


def _fade(planes: Float32, rows: Array) -> None:
    """Fills the rows on both sides of the planes' band: ever more blurred, to 0 in so many rows."""
    widest = cv2.dilate(np.asarray(rows, np.float32)[None], np.ones((1, 33), np.uint8))
    lengths = cv2.blur(widest.clip(_MIN_FADE_ROWS, FADE_ROWS), (33, 1))
    left = (1 - np.arange(1, FADE_ROWS + 1, dtype=np.float32)[:, None] / lengths).clip(0)
    outer = np.zeros((FADE_ROWS, 2 * len(planes), planes.shape[2]), np.float32)
    edges = np.concatenate([planes[:, BAND.start], planes[:, BAND.stop - 1]])
    for row in outer[: left.any(axis=1).sum()]:
        edges = np.asarray(cv2.blur(edges, (9, 1), row))
    outer *= (left * left * (3 - 2 * left))[:, None]
    sides = outer.transpose(1, 0, 2)
    planes[:, : BAND.start], planes[:, BAND.stop :] = (
        sides[: len(planes), ::-1],
        sides[len(planes) :],
    )
