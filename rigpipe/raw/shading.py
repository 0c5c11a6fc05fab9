"""Turns a rig file's vignetting into shading gains, and multiplies and crops such gains."""

import math
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rigpipe.core.arrays import Array, Mask
from rigpipe.core.limits import MAX_SHADING_SIDE
from rigpipe.core.settings import Number, Settings
from rigpipe.raw.flat import flat_gains
from rigpipe.raw.frame import Shading
from rigpipe.raw.grids import MAX_GAIN, STEP, gains_at, grid_over, on_grid, same_grid
from rigpipe.raw.sensor_keys import SensorKeys

_Term = Annotated[Number, Field(gt=-1e6, lt=1e6)]
_Tilt = Annotated[Number, Field(ge=-1, le=1)]


class Vignetting(Settings):
    """Describes vignetting by a flat field, or as 1 + k1 r² + k2 r⁴ + … at r = distance / radius.

    A lens that is not quite centred is brighter on one side: `tilt` adds tilt · (x, y) r² to the
    logarithm of the curve's brightness, with x and y in units of `radius` too.
    """

    curve: Annotated[tuple[_Term, ...], Field(min_length=1, max_length=8)] | None = None
    radius: Annotated[Number, Field(ge=1)] | None = None
    tilt: tuple[_Tilt, _Tilt] | None = None
    flat: str | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.curve is None) == (self.flat is None):
            raise ValueError('give either curve = [k1, k2] with radius, or flat = "flat.dng"')
        if self.curve is not None and self.radius is None:
            raise ValueError("a curve needs radius: the distance in pixels at which r is 1")
        if self.flat is not None and (self.radius or self.tilt):
            key = "radius" if self.radius else "tilt"
            raise ValueError(f"{key} belongs to a curve, not to a flat. Remove it")
        return self


def vignetting_shading(
    vignetting: Vignetting,
    folder: Path,
    center: tuple[float, float],
    sensor_shape: tuple[int, int],
    inside: Mask | None,
    keys: SensorKeys | None = None,
) -> Shading:
    """Returns the gains that undo the vignetting, which are 1 at `center`.

    `folder` is the rig file's, `inside` marks the image circle on the sensor, and `keys` are
    those of the camera's source. A flat's own gain maps are applied to it first, so the
    result is to be combined with each frame's.
    """
    if vignetting.curve is not None and vignetting.radius is not None:
        shape = vignetting.curve, vignetting.tilt or (0.0, 0.0), vignetting.radius
        return on_grid(_curve_gains(*shape, center, sensor_shape, inside))
    return on_grid(flat_gains(folder / str(vignetting.flat), center, sensor_shape, inside, keys))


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


def _curve_gains(
    curve: tuple[float, ...],
    tilt: tuple[float, float],
    radius: float,
    center: tuple[float, float],
    shape: tuple[int, int],
    inside: Mask | None,
) -> Array:
    x, y = grid_over(shape)
    across, down = x - center[0], y[:, None] - center[1]
    distance = np.hypot(across, down)
    lean = (tilt[0] * across + tilt[1] * down) / np.maximum(distance, 1e-9)
    if inside is not None and inside.any():
        # A polynomial runs wild past its data. The cells on the rim still need their outer points.
        held = _farthest(inside, center) + 1.5 * STEP
        beyond = np.maximum(distance - held, 0)
        distance = np.minimum(distance, held) + STEP * np.tanh(beyond / STEP)
    brightness = np.polyval([*curve[::-1], 1], (distance / radius) ** 2)
    brightness *= np.exp((lean * (distance / radius) ** 3).clip(-10, 10))
    return np.asarray(1 / np.maximum(brightness, 1 / MAX_GAIN))


def _farthest(inside: Mask, center: tuple[float, float]) -> float:
    rows = np.flatnonzero(inside.any(axis=1))
    first, last = inside.argmax(axis=1), inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)
    return float(np.hypot(np.stack([first, last])[:, rows] - center[0], rows - center[1]).max())
