"""Lays out, checks and multiplies the grids of gains that a `Shading` holds."""

import math

import numpy as np

from rigpipe.core.arrays import Array, Float64
from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_GRID_SIDE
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


def same_grid(a: Shading, b: Shading) -> bool:
    return (a.gains.shape[1:], a.origin, a.step) == (b.gains.shape[1:], b.origin, b.step)


def check_shading(shading: object, where: str) -> None:
    """Raises InputError unless a shading from a file, a peer or user's code is safe for kernels."""
    if not (isinstance(shading, Shading) and shading.grid.is_sound(4)):
        raise InputError(
            f"{where}: shading should be a Shading with positive steps. shading.gains should be "
            f"finite float32 of shape (4, rows, columns), with at most {MAX_GRID_SIDE} of either."
        )


def combine(a: Shading | None, b: Shading | None) -> Shading | None:
    """Multiplies two shadings, on a grid that is as fine as either."""
    if a is None or b is None:
        return a or b
    if same_grid(a, b):
        return Shading(a.gains * b.gains, a.origin, a.step)
    (x, step_x), (y, step_y) = (_shared_axis(a, b, axis) for axis in (0, 1))
    gains = np.ascontiguousarray(a.grid.at(x, y) * b.grid.at(x, y))
    return Shading(gains, (float(x[0]), float(y[0])), (step_x, step_y))


def _points(shading: Shading, axis: int) -> int:
    return int(shading.gains.shape[2 - axis])


def _shared_axis(a: Shading, b: Shading, axis: int) -> tuple[Array, float]:
    """Returns points and step: the finer grid's, divided to `STEP` / 2 or less, spanning both."""
    fine = min(a, b, key=lambda shading: shading.step[axis])
    start = min(shading.origin[axis] for shading in (a, b))
    end = max(s.origin[axis] + s.step[axis] * (_points(s, axis) - 1) for s in (a, b))
    step = fine.step[axis] / math.ceil(2 * fine.step[axis] / STEP)
    step = max(step, (end - start) / (MAX_GRID_SIDE - 3))
    first = math.floor((start - fine.origin[axis]) / step)
    last = max(math.ceil((end - fine.origin[axis]) / step), first + 1)
    return fine.origin[axis] + step * np.arange(first, last + 1), step
