"""Lenses that are the same all the way round their axis. θ is the angle off the axis."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses.base import SLACK, Lens
from rigpipe.geometry.lenses.curves import Inverse, end_of_rise, series


class Equidistant(Lens):
    model = "equidistant"

    def _radius(self, angle: Float64) -> Float64:
        return angle


class Equisolid(Lens):
    model = "equisolid"

    def _radius(self, angle: Float64) -> Float64:
        return 2 * np.sin(angle / 2)


class Stereographic(Lens):
    model = "stereographic"

    def _radius(self, angle: Float64) -> Float64:
        return 2 * np.tan(angle / 2)


class Orthographic(Lens):
    model = "orthographic"
    _fold = np.pi / 2

    def _radius(self, angle: Float64) -> Float64:
        return np.sin(angle)


@dataclass(frozen=True, kw_only=True)
class KannalaBrandt(Lens):
    """r = θ·(1 + k[0]·θ² + k[1]·θ⁴ + …), as OpenCV's fisheye model."""

    model = "kannala-brandt"
    k: tuple[float, ...]

    def _radius(self, angle: Float64) -> Float64:
        return angle * series(angle * angle, self.k)


@dataclass(frozen=True, kw_only=True)
class Polynomial(Lens):
    """r = θ·(1 + k[0]·θ + k[1]·θ² + …), with every power."""

    model = "polynomial"
    k: tuple[float, ...]

    def _radius(self, angle: Float64) -> Float64:
        return angle * series(angle, self.k)


def _unified(across: Float64, along: Float64, distance: Float64, alpha: float) -> Float64:
    return across / (alpha * distance + (1 - alpha) * along)


@dataclass(frozen=True, kw_only=True)
class DoubleSphere(Lens):
    """Usenko, Demmel and Cremers 2018."""

    model = "double-sphere"
    xi: float
    alpha: float

    def _radius(self, angle: Float64) -> Float64:
        across, along = np.sin(angle), np.cos(angle) + self.xi
        distance = np.sqrt(across * across + along * along)
        return _unified(across, along, distance, self.alpha)


@dataclass(frozen=True, kw_only=True)
class Eucm(Lens):
    """The enhanced unified camera model of Khomutenko, Garcia and Martinet 2016."""

    model = "eucm"
    alpha: float
    beta: float

    def _radius(self, angle: Float64) -> Float64:
        across, along = np.sin(angle), np.cos(angle)
        distance = np.sqrt(self.beta * across * across + along * along)
        return _unified(across, along, distance, self.alpha)


@dataclass(frozen=True, kw_only=True)
class Devernay(Lens):
    """The field-of-view model of Devernay and Faugeras 2001: Kalibr's and Basalt's fov."""

    model = "devernay"
    omega: float

    def _radius(self, angle: Float64) -> Float64:
        across = 2 * math.tan(self.omega / 2) * np.sin(angle)
        return np.asarray(np.arctan2(across, np.cos(angle)) / self.omega)


@dataclass(frozen=True, kw_only=True)
class Scaramuzza(Lens):
    """The ray through (u, v) is (u, v, 1 + k[0]·r + k[1]·r² + …).

    This is OCamCalib's direct polynomial, in focal lengths. Its files also hold a fitted inverse,
    which can be half a pixel off, so the direct one is inverted instead.
    """

    model = "scaramuzza"
    k: tuple[float, ...]

    def _angle_at(self, radius: Float64) -> Float64:
        return np.arctan2(radius, series(radius, self.k))

    @cached_property
    def _last_radius(self) -> float:
        return end_of_rise(self._angle_at, 20.0)

    @cached_property
    def _fold(self) -> float:
        return float(self._angle_at(np.array([self._last_radius]))[0])

    @cached_property
    def _radius_at(self) -> Inverse:
        return Inverse(self._angle_at, self._last_radius)

    def _radius(self, angle: Float64) -> Float64:
        return self._radius_at(angle)

    def _from_plane(self, u: Float64, v: Float64) -> tuple[Float64, Float64, Float64]:
        radius = np.sqrt(u * u + v * v)
        radius[radius > self._last_radius * (1 + SLACK)] = np.nan
        return self._angle_at(radius), u, v
