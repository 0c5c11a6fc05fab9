"""Defines `Grid`: smooth values over a picture, such as gains or shifts, kept at a few points."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.limits import MAX_GRID_SIDE


@dataclass(frozen=True, eq=False)
class Grid:
    """Holds planes of values that are bilinear between points, and constant past the last."""

    planes: Float32  # (planes, rows, columns)
    origin: tuple[float, float]  # the pixel (x, y) of planes[:, 0, 0]
    step: tuple[float, float]  # pixels between points, (x, y)

    @classmethod
    def constant(cls, count: int, value: float) -> "Grid":
        return cls(np.full((count, 1, 1), value, np.float32), (0.0, 0.0), (1.0, 1.0))

    def at(self, x: Array, y: Array) -> Float32:
        """Interpolates the (planes, len(y), len(x)) values where columns `x` cross rows `y`."""
        values = self.planes
        for axis, at, origin, step in zip((2, 1), (x, y), self.origin, self.step, strict=True):
            last = values.shape[axis] - 1
            position = np.clip((at - origin) / step, 0, last)
            before = position.astype(np.intp)
            fraction = (position - before).astype(np.float32).reshape((-1, 1) if axis == 1 else -1)
            low, high = values.take(before, axis), values.take(np.minimum(before + 1, last), axis)
            values = low + (high - low) * fraction
        return values

    def window(self, x: int, y: int, width: int, height: int) -> "Grid":
        """Cuts out the points that a rectangle of pixels needs. They keep their places."""
        spans = []
        for axis, (start, length) in enumerate(((x, width), (y, height))):
            origin, step, points = self.origin[axis], self.step[axis], self.planes.shape[2 - axis]
            first = max(min(math.floor((start - origin) / step), points - 2), 0)
            last = max(math.ceil((start + length - origin) / step), first + 1)
            spans.append((slice(first, last + 1), origin + first * step))
        (columns, left), (rows, top) = spans
        return Grid(np.ascontiguousarray(self.planes[:, rows, columns]), (left, top), self.step)

    def is_sound(self, count: int, lowest: float = 0) -> bool:
        """Whether a grid from a file, a peer or a user's code is safe for kernels to read."""
        with suppress(AttributeError, TypeError, ValueError):
            planes, (x, y), (step_x, step_y) = self.planes, self.origin, self.step
            shaped = planes.ndim == 3 and len(planes) == count and planes.dtype == np.float32
            sized = planes.size and max(planes.shape) <= MAX_GRID_SIDE
            placed = 1e-3 < step_x < np.inf and 1e-3 < step_y < np.inf and np.hypot(x, y) < 2e7
            return bool(shaped and sized and placed and ((planes >= lowest) & (planes < 1e6)).all())
        return False
