"""Reduces a camera's solved strip to what is compared: its fine detail, and its colours."""

from typing import NamedTuple

import cv2
import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.methods import simd
from rigpipe.methods.base import Method
from rigpipe.methods.compiling import inlined, kernel, subroutine
from rigpipe.methods.simd import LANES, Vector, fma, if_positive, larger, load, splat, store
from rigpipe.render.seam.strip import ROWS
from rigpipe.render.task import LoadedInput

DARKEST = 0.003  # of white; darker values are mostly noise
_RIM = np.ones((3, 3), np.uint8)  # the outermost pixels are partly made of mirrored samples
_CLIPPED = 0.95  # of a camera's clipped white, which says nothing of a gain
_RADIUS = 6  # of the mean that is taken out, with any flare or difference in brightness
_AREA = (2 * _RADIUS + 1) ** 2
_FAINT = 0.02  # detail, in the square root of light, that counts for half


class StripFeatures(NamedTuple):
    """Holds both cameras' features, with NaN where one does not see."""

    detail: Float32  # (2, ROWS, columns), of the square root of light
    contrast: Float32  # (2, columns, ROWS): the same, scaled to an even contrast
    colors: Float32  # (2, 3, ROWS / 2, columns / 2), linear, and NaN also where they are clipped


def strip_features(method: Method, inputs: list[LoadedInput], columns: int) -> StripFeatures:
    """Solves two cameras' strips, whose number of columns is a multiple of 32."""
    shapes = (2, ROWS, columns), (2, columns, ROWS), (2, 3, ROWS // 2, columns // 2)
    found = StripFeatures(*(np.empty(shape, np.float32) for shape in shapes))
    strip, line = np.empty((4, ROWS, columns), np.float32), np.empty(columns + 2 * LANES, "f4")
    for loaded, detail, contrast, colors in zip(inputs, *found, strict=True):
        seen = np.zeros((ROWS, columns), np.uint8)
        patches = loaded.tile.placements.tolist(), loaded.solve(method), loaded.tile.masks
        for (_, x, y, w, h), planes, valid in zip(*patches, strict=True):
            strip[:3, y : y + h, x : x + w] = planes[:, :h, :w]
            seen[y : y + h, x : x + w] = 1 if valid is None else valid
        strip[3] = cv2.erode(seen, _RIM)
        matrix = np.array(loaded.params.matrix, np.float32)
        white = _CLIPPED * loaded.params.frame.clipped_white
        _extract(strip, matrix, white, line, detail, colors)
        cv2.transpose(strip[0], contrast)
    return found


@kernel
def _extract(
    strip: Float32, matrix: Float32, white: float, line: Float32, detail: Float32, colors: Float32
) -> None:
    """Takes red, green, blue and 1 where they are seen. Leaves the contrast in place of red."""
    _halve(strip, matrix, white, colors)
    values, sums, count, seen = strip[0], strip[1], strip[2], strip[3]
    for at in range(0, detail.size, LANES):
        grey = (load(values, (at,)) + load(sums, (at,)) + load(count, (at,))) * (1 / 3)
        store(
            detail, (at,), if_positive(load(seen, (at,)), simd.sqrt(larger(grey, 0) + DARKEST), 0)
        )
    _box_sums(seen, line, count)
    _box_sums(detail, line, sums)
    for at in range(0, detail.size, LANES):
        scale = 1 / (load(count, (at,)) + 1e-3 * _AREA)
        fine = load(detail, (at,)) - load(sums, (at,)) * scale
        fine = if_positive(load(seen, (at,)), fine, np.nan)
        store(count, (at,), scale)
        store(detail, (at,), fine)
        store(values, (at,), larger(simd.absolute(fine), 0))
    _box_sums(values, line, sums)
    for at in range(0, detail.size, LANES):
        size = fma(load(sums, (at,)), load(count, (at,)), _FAINT)
        store(values, (at,), load(detail, (at,)) / size)


@subroutine
def _halve(strip: Float32, matrix: Float32, white: float, colors: Float32) -> None:
    for y in range(ROWS // 2):
        for x in range(0, colors.shape[2], LANES):
            for color in range(3):
                left = right = splat(0)
                for row in range(2 * y, 2 * y + 2):
                    left += _color(strip, matrix, white, color, row, 2 * x)
                    right += _color(strip, matrix, white, color, row, 2 * x + LANES)
                even, odd = simd.deinterleave(left, right)
                store(colors, (color, y, x), (even + odd) * 0.25)


@inlined
def _color(strip: Float32, matrix: Float32, white: float, color: int, y: int, x: int) -> Vector:
    red, green, blue = load(strip, (0, y, x)), load(strip, (1, y, x)), load(strip, (2, y, x))
    mixed = fma(red, matrix[color, 0], fma(green, matrix[color, 1], blue * matrix[color, 2]))
    room = white - simd.smaller(simd.smaller(red, green), blue)
    return if_positive(simd.smaller(room, load(strip, (3, y, x))), mixed, np.nan)


@subroutine
def _box_sums(values: Float32, line: Float32, sums: Float32) -> None:
    """Sums the square round each value. `line` holds each column's running sum."""
    for x in range(0, len(line), LANES):
        store(line, (x,), splat(0))
    for y in range(-_RADIUS, ROWS):
        for x in range(0, values.shape[1], LANES):
            total = load(line, (x + LANES,))
            if y + _RADIUS < ROWS:
                total += load(values, (y + _RADIUS, x))
            if y > _RADIUS:
                total -= load(values, (y - _RADIUS - 1, x))
            store(line, (x + LANES,), total)
        for x in range(0, values.shape[1] if y >= 0 else 0, LANES):
            total = splat(0)
            for step in range(2 * _RADIUS + 1):
                total += load(line, (x + LANES - _RADIUS + step,))
            store(sums, (y, x), total)
