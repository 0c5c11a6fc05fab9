"""Defines what all lenses share: a curve from angle to radius, then an affine map to pixels."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rigpipe.core.arrays import Float64
from rigpipe.core.errors import InputError
from rigpipe.core.settings import Number
from rigpipe.geometry.lenses.curves import InverseCurve, monotonic_limit

# Lets the very edge of the field through in spite of rounding.
EDGE_TOLERANCE = 1e-12

Coefficient: TypeAlias = Annotated[Number, Field(ge=-1e12, le=1e12)]


@dataclass(frozen=True, kw_only=True)
class Lens(ABC):
    """Maps rays (x right, y down, z forward) to pixels (x, y; centres on integers) and back.

    A model takes a ray to (u, v) on a plane measured in focal lengths. Then
    x = center[0] + focal[0]·u + skew[0]·v and y = center[1] + skew[1]·u + focal[1]·v.

    A subclass's own fields are keys of its lens table, and their annotations set the limits.
    """

    model: ClassVar[str]

    size: tuple[int, int] | None = None  # (width, height)
    focal: tuple[float, float]
    center: tuple[float, float]  # where the optical axis meets the sensor
    skew: tuple[float, float] = (0.0, 0.0)
    fov: float | None = None  # the full angle that may be used, in degrees

    @cached_property
    def max_angle(self) -> float:
        """The radians off the axis at which the model folds back or `fov` ends, if sooner."""
        return min(self._fold, math.radians(self.fov or 360) / 2)

    def project(self, rays: ArrayLike, *, past_field: bool = False) -> Float64:
        """Projects (..., 3) rays of any length to (..., 2) pixels.

        Gives NaN where the lens does not see, unless the model is to go on `past_field`. A pixel
        may lie off the sensor.
        """
        limit = math.inf if past_field else self.max_angle + EDGE_TOLERANCE
        shape, (x, y, z) = _columns(rays, 3, "rays")
        with np.errstate(all="ignore"):
            across = np.sqrt(x * x + y * y)
            angle = np.arctan2(across, z)
            on_axis = across == 0
            angle[(angle > limit) | (on_axis & (z <= 0))] = np.nan
            across[on_axis] = 1
            u, v = self._to_plane(angle, x / across, y / across)
            pixels = np.empty((len(u), 2))
            pixels[:, 0] = self.focal[0] * u + self.skew[0] * v + self.center[0]
            pixels[:, 1] = self.focal[1] * v + self.skew[1] * u + self.center[1]
        return pixels.reshape(*shape, 2)

    def unproject(self, pixels: ArrayLike) -> Float64:
        """Returns (..., 3) unit rays for (..., 2) pixels, with NaN outside the valid field."""
        shape, (x, y) = _columns(pixels, 2, "pixels")
        (fx, fy), (sx, sy) = self.focal, self.skew
        with np.errstate(all="ignore"):
            x, y, determinant = x - self.center[0], y - self.center[1], fx * fy - sx * sy
            angle, u, v = self._from_plane(
                (fy * x - sx * y) / determinant, (fx * y - sy * x) / determinant
            )
            angle[angle > self.max_angle + 1e-9] = np.nan
            angle = np.minimum(angle, self.max_angle)
            scale = np.sin(angle) / np.maximum(np.sqrt(u * u + v * v), 1e-300)
            rays = np.stack([u * scale, v * scale, np.cos(angle)], axis=-1)
        return rays.reshape(*shape, 3)

    def scaled(self, size: tuple[int, int]) -> Self:
        """Returns this lens for the same sensor area at another resolution or binning."""
        if self.size is None:
            raise InputError(
                "the lens cannot be scaled, as the size that it was calibrated at is unknown. "
                "State that size first."
            )
        if tuple(size) == self.size:
            return self
        sx, sy = size[0] / self.size[0], size[1] / self.size[1]
        return replace(
            self.with_size(size),
            focal=(self.focal[0] * sx, self.focal[1] * sy),
            skew=(self.skew[0] * sx, self.skew[1] * sy),
            center=((self.center[0] + 0.5) * sx - 0.5, (self.center[1] + 0.5) * sy - 0.5),
        )

    def shifted(self, dx: float, dy: float) -> Self:
        """Returns this lens with its whole picture moved by (dx, dy) pixels."""
        return replace(self, center=(self.center[0] + float(dx), self.center[1] + float(dy)))

    def with_size(self, size: tuple[int, int]) -> Self:
        """Returns this lens with the frame's size stated, and no pixel moved."""
        return replace(self, size=(int(size[0]), int(size[1])))

    def to_table(self) -> dict[str, Any]:
        """Returns the plain table from which `lens_from_table` makes exactly this lens."""
        table: dict[str, Any] = {"model": self.model}
        for field in sorted(fields(self), key=lambda field: field.name == "fov"):
            value = getattr(self, field.name)
            if value != field.default:
                table[field.name] = np.asarray(value).tolist()
        if self.focal[0] == self.focal[1]:
            table["focal"] = table["focal"][0]
        return table

    @abstractmethod
    def _radius(self, angle: Float64) -> Float64:
        """Returns how far from the axis a ray lands, in focal lengths."""

    @cached_property
    def _fold(self) -> float:
        """The angle up to which the model is one to one."""
        return monotonic_limit(self._radius, math.pi)

    @cached_property
    def _angle(self) -> InverseCurve:
        return InverseCurve(self._radius, self._fold)

    def _to_plane(self, angle: Float64, cos: Float64, sin: Float64) -> tuple[Float64, Float64]:
        """Returns (u, v) for the angle off the axis and the direction round it."""
        radius = self._radius(angle)
        return radius * cos, radius * sin

    def _from_plane(self, u: Float64, v: Float64) -> tuple[Float64, Float64, Float64]:
        """Returns the angle off the axis, or NaN, and the ray's x and y on any scale."""
        radius = np.sqrt(u * u + v * v)
        angle = self._angle(radius)
        angle[radius > self._radius(np.array([self._fold])) * (1 + EDGE_TOLERANCE)] = np.nan
        return angle, u, v


def _columns(values: ArrayLike, count: int, name: str) -> tuple[tuple[int, ...], Float64]:
    array = np.asarray(values, dtype=np.float64)
    if array.shape[-1:] != (count,):
        raise InputError(f"{name} should have the shape (..., {count}), not {array.shape}.")
    return array.shape[:-1], array.reshape(-1, count).T
