"""Hugin's lens: an ideal projection, then the a-b-c polynomial of Panorama Tools."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses.base import Lens
from rigpipe.geometry.lenses.curves import Curve, end_of_rise

PROJECTIONS: dict[str, Curve] = {
    "equidistant": lambda angle: angle,
    "equisolid": lambda angle: 2 * np.sin(angle / 2),
    "stereographic": lambda angle: 2 * np.tan(angle / 2),
    "orthographic": np.sin,
    "rectilinear": np.tan,
    "thoby": lambda angle: 1.47 * np.sin(0.713 * angle),
}


@dataclass(frozen=True, kw_only=True)
class Hugin(Lens):
    """r = ideal·(a·s³ + b·s² + c·s + 1 - a - b - c), where s = ideal / unit."""

    model = "hugin"
    projection: str = "equidistant"
    abc: tuple[float, float, float] = (0.0, 0.0, 0.0)
    unit: float  # in focal lengths; Hugin's is half the frame's shorter side

    def _radius(self, angle: Float64) -> Float64:
        a, b, c = self.abc
        ideal = PROJECTIONS[self.projection](angle)
        s = ideal / self.unit
        return ideal * (((a * s + b) * s + c) * s + 1 - a - b - c)

    @cached_property
    def _fold(self) -> float:
        return end_of_rise(self._radius, end_of_rise(PROJECTIONS[self.projection], math.pi))
