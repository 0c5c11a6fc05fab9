"""Models Hugin's lens: an ideal projection, then the a-b-c polynomial of Panorama Tools."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from rigpipe.core.arrays import Float64
from rigpipe.core.settings import Number
from rigpipe.geometry.lenses.base import Coefficient, Lens
from rigpipe.geometry.lenses.curves import PROJECTIONS, monotonic_limit


@dataclass(frozen=True, kw_only=True)
class Hugin(Lens):
    """Models r = ideal·(a·s³ + b·s² + c·s + 1 - a - b - c), where s = ideal / unit."""

    model = "hugin"
    projection: Literal[
        "equidistant", "equisolid", "stereographic", "orthographic", "rectilinear", "thoby"
    ] = "equidistant"
    abc: tuple[Coefficient, Coefficient, Coefficient] = (0.0, 0.0, 0.0)
    # In focal lengths. Hugin's is half the frame's shorter side.
    unit: Annotated[Number, Field(ge=1e-6, le=1e6)]

    def _radius(self, angle: Float64) -> Float64:
        a, b, c = self.abc
        ideal = PROJECTIONS[self.projection](angle)
        s = ideal / self.unit
        return ideal * (((a * s + b) * s + c) * s + 1 - a - b - c)

    @cached_property
    def _fold(self) -> float:
        return monotonic_limit(self._radius, monotonic_limit(PROJECTIONS[self.projection], math.pi))
