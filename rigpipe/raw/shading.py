"""Lays out and interpolates the grids of gains that a `Shading` holds."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64
from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_SHADING_SIDE
from rigpipe.raw.frame import Shading

STEP = 32
MAX_GAIN = 16.0


def grid_over(shape: tuple[int, int]) -> tuple[Float64, Float64]:
    """Returns the x and y of grid points `STEP` apart, from 0 to past a sensor's last pixel."""
    x, y = (STEP * np.arange(-(-(side - 1) // STEP) + 1, dtype=np.float64) for side in shape[::-1])
    return x, y


def on_grid(gains: Array) -> Shading:
    """Makes a Shading, within bounds, of gains on `grid_over`: one plane, or one a colour."""
    bounded = np.clip(gains, 1 / MAX_GAIN, MAX_GAIN).astype(np.float32)
    four = np.broadcast_to(bounded, (4, *bounded.shape[-2:]))
    return Shading(four.copy(), (0.0, 0.0), (float(STEP), float(STEP)))


def gains_at(shading: Shading, x: Array, y: Array) -> Float32:
    """Interpolates the (planes, len(y), len(x)) gains where sensor columns `x` cross rows `y`."""
    gains = shading.gains
    for axis, at, origin, step in zip((2, 1), (x, y), shading.origin, shading.step, strict=True):
        last = gains.shape[axis] - 1
        position = np.clip((at - origin) / step, 0, last)
        before = position.astype(np.intp)
        fraction = (position - before).astype(np.float32).reshape((-1, 1) if axis == 1 else -1)
        low, high = gains.take(before, axis), gains.take(np.minimum(before + 1, last), axis)
        gains = low + (high - low) * fraction
    return gains


def same_grid(a: Shading, b: Shading) -> bool:
    return (a.gains.shape[1:], a.origin, a.step) == (b.gains.shape[1:], b.origin, b.step)


def check_shading(shading: Any, where: str, planes: int = 4, lowest: float = 0) -> None:
    """Raises InputError unless a shading from a file, a peer or user's code is safe for kernels."""
    with suppress(AttributeError, TypeError, ValueError):
        gains, (x, y), (step_x, step_y) = shading.gains, shading.origin, shading.step
        shaped = isinstance(shading, Shading) and gains.ndim == 3 and len(gains) == planes
        sized = gains.dtype == np.float32 and gains.size and max(gains.shape) <= MAX_SHADING_SIDE
        placed = 1e-3 < step_x < np.inf and 1e-3 < step_y < np.inf and np.hypot(x, y) < 2e7
        if shaped and sized and placed and ((gains >= lowest) & (gains < 1e6)).all():
            return
    raise InputError(
        f"{where}: shading should be a Shading with positive steps. shading.gains should be finite "
        f"float32 of shape ({planes}, rows, columns), with at most {MAX_SHADING_SIDE} of either."
    )


def combine(a: Shading | None, b: Shading | None) -> Shading | None:
    """Multiplies two shadings, on a grid that is as fine as either."""
    if a is None or b is None:
        return a or b
    if same_grid(a, b):
        return Shading(a.gains * b.gains, a.origin, a.step)
    (x, step_x), (y, step_y) = (_shared_axis(a, b, axis) for axis in (0, 1))
    gains = np.ascontiguousarray(gains_at(a, x, y) * gains_at(b, x, y))
    return Shading(gains, (float(x[0]), float(y[0])), (step_x, step_y))


def window(shading: Shading, x: int, y: int, width: int, height: int) -> Shading:
    """Cuts out the part of the grid that a crop needs. It stays in sensor coordinates."""
    spans = []
    for axis, (start, length) in enumerate(((x, width), (y, height))):
        origin, step, points = shading.origin[axis], shading.step[axis], _points(shading, axis)
        first = max(min(math.floor((start - origin) / step), points - 2), 0)
        last = max(math.ceil((start + length - origin) / step), first + 1)
        spans.append((slice(first, last + 1), origin + first * step))
    (columns, left), (rows, top) = spans
    return Shading(np.ascontiguousarray(shading.gains[:, rows, columns]), (left, top), shading.step)


def _points(shading: Shading, axis: int) -> int:
    return int(shading.gains.shape[2 - axis])


def _shared_axis(a: Shading, b: Shading, axis: int) -> tuple[Array, float]:
    """Returns points and step: the finer grid's, divided to `STEP` / 2 or less, spanning both."""
    fine = min(a, b, key=lambda shading: shading.step[axis])
    start = min(shading.origin[axis] for shading in (a, b))
    end = max(s.origin[axis] + s.step[axis] * (_points(s, axis) - 1) for s in (a, b))
    step = fine.step[axis] / math.ceil(2 * fine.step[axis] / STEP)
    step = max(step, (end - start) / (MAX_SHADING_SIDE - 3))
    first = math.floor((start - fine.origin[axis]) / step)
    last = max(math.ceil((end - fine.origin[axis]) / step), first + 1)
    return fine.origin[axis] + step * np.arange(first, last + 1), step
