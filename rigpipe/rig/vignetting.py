"""Turns a rig file's vignetting into shading gains."""

from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rigpipe.core.arrays import Array, Mask
from rigpipe.core.settings import Number, Settings
from rigpipe.raw.formats.sensor_keys import SensorKeys
from rigpipe.raw.frame import Shading
from rigpipe.raw.shading import MAX_GAIN, STEP, grid_over, on_grid
from rigpipe.rig.flat import flat_gains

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
