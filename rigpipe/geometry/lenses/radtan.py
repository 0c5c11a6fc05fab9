"""Models pinhole and Mei lenses with OpenCV's radial, tangential, prism and tilt distortion."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from rigpipe.core.arrays import Float64
from rigpipe.core.settings import Number
from rigpipe.geometry.lenses.base import Coefficient, Lens
from rigpipe.geometry.lenses.curves import monotonic_limit, series

_NEWTON_STEPS = 60


@dataclass(frozen=True, kw_only=True)
class Radtan(Lens):
    """Applies an ideal projection, then distorts its plane."""

    # OpenCV's order: k1, k2, p1, p2, k3, k4, k5, k6, s1, s2, s3, s4, τx, τy. The rest are 0.
    distortion: Annotated[tuple[Coefficient, ...], Field(max_length=14)] = ()

    @abstractmethod
    def _ideal_radius(self, angle: Float64) -> Float64: ...

    @abstractmethod
    def _ideal_angle(self, radius: Float64) -> Float64: ...

    @cached_property
    def _terms(self) -> tuple[float, ...]:
        return self.distortion + (0.0,) * (14 - len(self.distortion))

    def _radial_gain(self, square: Float64) -> Float64:
        k1, k2, _, _, k3, *divisor = self._terms[:8]
        gain = series(square, (k1, k2, k3))
        return gain / series(square, divisor) if any(divisor) else gain

    def _radius(self, angle: Float64) -> Float64:
        radius = self._ideal_radius(angle)
        return radius * self._radial_gain(radius * radius)

    def _distort(self, x: Float64, y: Float64) -> tuple[Float64, Float64]:
        (p1, p2), (s1, s2, s3, s4), tilt = self._terms[2:4], self._terms[8:12], self._terms[12:]
        square = x * x + y * y
        gain = self._radial_gain(square) + 2 * (p1 * y + p2 * x)
        u = x * gain + square * (p2 + s1 + s2 * square)
        v = y * gain + square * (p1 + s3 + s4 * square)
        if not any(tilt):
            return u, v
        (cx, sx), (cy, sy) = ((math.cos(angle), math.sin(angle)) for angle in tilt)
        depth = sy * u - cy * sx * v + cy * cx
        depth = np.where(depth > 0, depth, np.nan)
        return cx * u / depth, (cy * v - sx * sy * u) / depth

    def _jacobian(self, x: Float64, y: Float64) -> tuple[Float64, ...]:
        """Returns du/dx, dv/dx, du/dy and dv/dy."""
        step = 1e-6
        ahead = *self._distort(x + step, y), *self._distort(x, y + step)
        behind = *self._distort(x - step, y), *self._distort(x, y - step)
        return tuple((a - b) / (2 * step) for a, b in zip(ahead, behind, strict=True))

    @cached_property
    def _fold(self) -> float:
        """Tangential terms fold one side of the picture sooner than the radial ones alone would."""
        end = monotonic_limit(self._radius, monotonic_limit(self._ideal_radius, math.pi))
        angles = np.linspace(0, end, 1025)
        around = np.linspace(0, 2 * np.pi, 48, endpoint=False)
        with np.errstate(all="ignore"):
            radius = self._ideal_radius(angles)[:, None]
            ux, vx, uy, vy = self._jacobian(radius * np.cos(around), radius * np.sin(around))
            unfolded = ((ux * vy > uy * vx) & (ux + vy > 0)).all(axis=1)
        return end if unfolded.all() else float(angles[max(int(np.argmin(unfolded)) - 2, 0)])

    def _to_plane(self, angle: Float64, cos: Float64, sin: Float64) -> tuple[Float64, Float64]:
        radius = self._ideal_radius(angle)
        return self._distort(radius * cos, radius * sin)

    def _from_plane(self, u: Float64, v: Float64) -> tuple[Float64, Float64, Float64]:
        """Undistorts by Newton's method, from where the radial terms alone put the point."""
        radius = np.sqrt(u * u + v * v)
        limit = float(self._ideal_radius(np.array([self._fold]))[0])
        start = np.minimum(self._ideal_radius(self._angle(radius)), 0.98 * limit)
        scale = start / np.maximum(radius, 1e-300)
        x, y = u * scale, v * scale
        found = np.zeros(len(u), dtype=bool)
        pending = np.flatnonzero(np.isfinite(radius))
        for _ in range(_NEWTON_STEPS):
            now_u, now_v = self._distort(x[pending], y[pending])
            du, dv = u[pending] - now_u, v[pending] - now_v
            close = np.abs(du) + np.abs(dv) < 1e-12 * (1 + radius[pending])
            found[pending[close]] = True
            pending, du, dv = pending[~close], du[~close], dv[~close]
            if not len(pending):
                break
            old_x, old_y = x[pending], y[pending]
            ux, vx, uy, vy = self._jacobian(old_x, old_y)
            determinant = ux * vy - uy * vx
            new_x, new_y = (
                old_x + (vy * du - uy * dv) / determinant,
                old_y + (ux * dv - vx * du) / determinant,
            )
            back_inside = np.minimum(limit / np.sqrt(new_x * new_x + new_y * new_y), 1)
            x[pending], y[pending] = new_x * back_inside, new_y * back_inside
            # A point outside the field comes to rest against its edge.
            pending = pending[np.abs(x[pending] - old_x) + np.abs(y[pending] - old_y) > 1e-14]
        angle = np.minimum(self._ideal_angle(np.sqrt(x * x + y * y)), self._fold)
        return np.where(found, angle, np.nan), x, y


class PinholeRadtan(Radtan):
    """Implements OpenCV's standard model."""

    model = "pinhole"

    def _ideal_radius(self, angle: Float64) -> Float64:
        return np.tan(angle)

    def _ideal_angle(self, radius: Float64) -> Float64:
        return np.arctan(radius)


@dataclass(frozen=True, kw_only=True)
class Mei(Radtan):
    """Implements the unified model of Mei and Rives 2007: Kalibr's omni, OpenCV's omnidir."""

    model = "mei"
    xi: Annotated[Number, Field(gt=-1, le=1000)]
    distortion: Annotated[tuple[Coefficient, ...], Field(max_length=5)] = ()

    def _ideal_radius(self, angle: Float64) -> Float64:
        return np.sin(angle) / (np.cos(angle) + self.xi)

    def _ideal_angle(self, radius: Float64) -> Float64:
        slope = np.arctan(radius)
        return slope + np.arcsin(np.clip(self.xi * np.sin(slope), -1, 1))
