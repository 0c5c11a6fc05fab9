"""Draws flat RGBA pictures in metres, and turns them into mipmapped textures."""

import math
from collections.abc import Iterable
from typing import TypeAlias

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.render.encoding.display import decode_srgb
from rigpipe.simulate.sampling import sample

Paint: TypeAlias = tuple[float, ...]  # 8-bit sRGB
Point: TypeAlias = tuple[float, float]

_LEVELS = 7
_FRACTION_BITS = 4


def shade(paint: Paint, factor: float) -> Paint:
    """Scales a colour's brightness."""
    return tuple(min(255.0, part * factor) for part in paint)


def polar(center: Point, radius: float, degrees: float) -> Point:
    """Returns the point at a distance and angle from `center`."""
    angle = math.radians(degrees)
    return center[0] + radius * math.cos(angle), center[1] + radius * math.sin(angle)


class Canvas:
    """Draws shapes and text. x runs to the right from the middle, and y up from `bottom`."""

    def __init__(self, width: float, bottom: float, top: float, per_metre: int = 128) -> None:
        self.left, self.top, self.per_metre = -width / 2, top, per_metre
        shape = round((top - bottom) * per_metre), round(width * per_metre), 4
        self.pixels = np.zeros(shape, np.uint8)

    def polygon(self, corners: Iterable[Point], paint: Paint) -> None:
        cv2.fillPoly(self.pixels, [self._to_pixels(corners)], (*paint, 255), shift=_FRACTION_BITS)

    def line(self, points: Iterable[Point], width: float, paint: Paint) -> None:
        thickness = max(round(width * self.per_metre), 1)
        path = [self._to_pixels(points)]
        cv2.polylines(self.pixels, path, False, (*paint, 255), thickness, shift=_FRACTION_BITS)

    def box(self, x: float, y: float, width: float, height: float, paint: Paint) -> None:
        """Fills a rectangle. Here and below, (x, y) is the middle of the lower edge."""
        left, right = x - width / 2, x + width / 2
        self.polygon([(left, y), (right, y), (right, y + height), (left, y + height)], paint)

    def arch(self, x: float, y: float, width: float, height: float, paint: Paint) -> None:
        spring = x, y + height - width / 2
        curve = [polar(spring, width / 2, degrees) for degrees in range(0, 181, 6)]
        self.polygon([(x + width / 2, y), *curve, (x - width / 2, y)], paint)

    def text(self, x: float, y: float, height: float, words: str, paint: Paint) -> None:
        font = cv2.FONT_HERSHEY_DUPLEX
        (columns, rows), _ = cv2.getTextSize(words, font, 4, 8)
        ink = np.zeros((2 * rows, columns + rows), np.uint8)
        cv2.putText(ink, words, (rows // 2, 3 * rows // 2), font, 4, (255,), 8)
        left, top, columns, rows = cv2.boundingRect(ink)
        scale = height * self.per_metre / rows
        mask = cv2.resize(ink[top : top + rows, left : left + columns], None, fx=scale, fy=scale)
        column, row = self._to_pixels([(x, y + height)])[0] >> _FRACTION_BITS
        column -= mask.shape[1] // 2
        area = self.pixels[row : row + mask.shape[0], column : column + mask.shape[1]]
        area[mask > 127] = (*paint, 255)

    def disc(self, center: Point, radius: float, paint: Paint) -> None:
        self.polygon([polar(center, radius, degrees) for degrees in range(0, 360, 5)], paint)

    def wheel(self, center: Point, radius: float, paints: list[Paint], spokes: int) -> None:
        for spoke in range(spokes):
            rim = [polar(center, radius, 360 * (spoke + end) / spokes) for end in (0, 1)]
            self.polygon([center, *rim], paints[spoke % len(paints)])

    def _to_pixels(self, points: Iterable[Point]) -> Array:
        pixels = (np.array(list(points)) - (self.left, self.top)) * (1, -1) * self.per_metre - 0.5
        return np.asarray(np.rint(pixels * 2**_FRACTION_BITS), dtype=np.int32)


class Texture:
    """Holds a canvas as a mipmap of premultiplied linear RGBA, with all levels in one atlas."""

    def __init__(self, canvas: Canvas, weathering: float = 0.0) -> None:
        coded = np.arange(256) / 255
        curves = np.stack([*[decode_srgb(coded)] * 3, coded], axis=-1).astype(np.float32)
        level = _halve(cv2.LUT(canvas.pixels, curves[None]))
        rows, columns = level.shape[:2]
        if weathering:
            level[..., :3] *= 1 + weathering * fractal_noise((rows, columns), 0.85)[..., None]
        self._left, self._top, self._per_metre = canvas.left, canvas.top, canvas.per_metre / 2
        self._size = columns, rows
        self._atlas = np.zeros((2 * rows + 2 * _LEVELS, columns, 4), np.float32)
        places, row = [], 0
        for _ in range(_LEVELS):
            height, width = level.shape[:2]
            self._atlas[row : row + height, :width] = level
            places.append((row, width, height))
            row, level = row + height, _halve(level)
        self._places = np.array(places, np.float32).T

    def lookup(self, x: Array, y: Array, footprint: Array) -> Float32:
        """Returns (points, 4) colours, each averaged over about `footprint` metres."""
        across = (x - self._left) * (self._per_metre / self._size[0])
        down = (self._top - y) * (self._per_metre / self._size[1])
        depth = np.log2(np.maximum(footprint * self._per_metre, 1)).clip(0, _LEVELS - 1.001)
        whole = np.floor(depth)
        found = []
        for level in whole.astype(np.intp), whole.astype(np.intp) + 1:
            row, width, height = (place[level] for place in self._places)
            column = (across * width - 0.5).clip(0, width - 1)
            found.append(
                sample(self._atlas, column, row + (down * height - 0.5).clip(0, height - 1))
            )
        return np.asarray(found[0] + (found[1] - found[0]) * (depth - whole)[:, None])


def fractal_noise(shape: tuple[int, int], roughness: float, seed: int = 0) -> Float32:
    """Makes noise of unit variance. Each octave is `roughness` times the coarser one."""
    random = np.random.default_rng(seed)
    total = np.zeros((2, 2), np.float32)
    for octave, shrink in enumerate(range(7, -1, -1)):
        rows, columns = (max(side >> shrink, 2) for side in shape)
        total = cv2.resize(total, (columns, rows), interpolation=cv2.INTER_CUBIC).astype(np.float32)
        total += roughness**octave * random.standard_normal((rows, columns), dtype=np.float32)
    return np.asarray((total - total.mean()) / total.std())


def _halve(image: Array) -> Array:
    size = image.shape[1] // 2, image.shape[0] // 2
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)
