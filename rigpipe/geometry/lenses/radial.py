"""Models lenses that are symmetric about their axis. θ is the angle off it, and r the radius."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

from rigpipe.core.arrays import Float64
from rigpipe.core.settings import Number
from rigpipe.geometry.lenses.base import EDGE_TOLERANCE, Coefficient, Lens
from rigpipe.geometry.lenses.curves import PROJECTIONS, InverseCurve, monotonic_limit, series

_Fraction: TypeAlias = Annotated[Number, Field(ge=0, le=1)]


class IdealLens(Lens):
    """Follows the textbook curve in `PROJECTIONS` that its `model` names, with no coefficients."""

    def _radius(self, angle: Float64) -> Float64:
        return PROJECTIONS[self.model](angle)


class Equidistant(IdealLens):
    model = "equidistant"


class Equisolid(IdealLens):
    model = "equisolid"


class Stereographic(IdealLens):
    model = "stereographic"


class Orthographic(IdealLens):
    model = "orthographic"
    _fold = np.pi / 2


@dataclass(frozen=True, kw_only=True)
class KannalaBrandt(Lens):
    """Models r = θ·(1 + k[0]·θ² + k[1]·θ⁴ + …), as OpenCV's fisheye model does."""

    model = "kannala-brandt"
    k: Annotated[tuple[Coefficient, ...], Field(max_length=6)]

    def _radius(self, angle: Float64) -> Float64:
        return angle * series(angle * angle, self.k)


@dataclass(frozen=True, kw_only=True)
class Polynomial(Lens):
    """Models r = θ·(1 + k[0]·θ + k[1]·θ² + …), with every power."""

    model = "polynomial"
    k: Annotated[tuple[Coefficient, ...], Field(max_length=32)]

    def _radius(self, angle: Float64) -> Float64:
        return angle * series(angle, self.k)


def _unified(across: Float64, along: Float64, distance: Float64, alpha: float) -> Float64:
    return across / (alpha * distance + (1 - alpha) * along)


@dataclass(frozen=True, kw_only=True)
class DoubleSphere(Lens):
    """Implements the double sphere model of Usenko, Demmel and Cremers 2018."""

    model = "double-sphere"
    xi: Annotated[Number, Field(gt=-1, le=100)]
    alpha: _Fraction

    def _radius(self, angle: Float64) -> Float64:
        across, along = np.sin(angle), np.cos(angle) + self.xi
        distance = np.sqrt(across * across + along * along)
        return _unified(across, along, distance, self.alpha)


@dataclass(frozen=True, kw_only=True)
class Eucm(Lens):
    """Implements the enhanced unified camera model of Khomutenko, Garcia and Martinet 2016."""

    model = "eucm"
    alpha: _Fraction
    beta: Annotated[Number, Field(gt=0, le=1e6)]

    def _radius(self, angle: Float64) -> Float64:
        across, along = np.sin(angle), np.cos(angle)
        distance = np.sqrt(self.beta * across * across + along * along)
        return _unified(across, along, distance, self.alpha)


@dataclass(frozen=True, kw_only=True)
class Devernay(Lens):
    """Implements the model of Devernay and Faugeras 2001, which Kalibr and Basalt call fov."""

    model = "devernay"
    omega: Annotated[Number, Field(ge=1e-9, lt=math.pi)]

    def _radius(self, angle: Float64) -> Float64:
        across = 2 * math.tan(self.omega / 2) * np.sin(angle)
        return np.asarray(np.arctan2(across, np.cos(angle)) / self.omega)


@dataclass(frozen=True, kw_only=True)
class Scaramuzza(Lens):
    """Models the ray through (u, v) as (u, v, 1 + k[0]·r + k[1]·r² + …).

    This is OCamCalib's direct polynomial, in focal lengths. Its files also hold a fitted inverse,
    which can be half a pixel off, so the direct one is inverted instead.
    """

    model = "scaramuzza"
    k: Annotated[tuple[Coefficient, ...], Field(max_length=32)]

    def _angle_at(self, radius: Float64) -> Float64:
        return np.arctan2(radius, series(radius, self.k))

    @cached_property
    def _last_radius(self) -> float:
        return monotonic_limit(self._angle_at, 20.0)

    @cached_property
    def _fold(self) -> float:
        return float(self._angle_at(np.array([self._last_radius]))[0])

    @cached_property
    def _radius_at(self) -> InverseCurve:
        return InverseCurve(self._angle_at, self._last_radius)

    def _radius(self, angle: Float64) -> Float64:
        return self._radius_at(angle)

    def _from_plane(self, u: Float64, v: Float64) -> tuple[Float64, Float64, Float64]:
        radius = np.sqrt(u * u + v * v)
        radius[radius > self._last_radius * (1 + EDGE_TOLERANCE)] = np.nan
        return self._angle_at(radius), u, v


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
