"""Evaluates and inverts the curves that take an angle off the axis to a radius."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from rigpipe.core.arrays import Array, Float64

Curve: TypeAlias = Callable[[Float64], Float64]

# In focal lengths. A curve that runs off to infinity, as a pinhole's does at 90°, ends here.
MAX_RADIUS = 1000.0
_SAMPLES = 4097

PROJECTIONS: dict[str, Curve] = {
    "equidistant": lambda angle: angle,
    "equisolid": lambda angle: 2 * np.sin(angle / 2),
    "stereographic": lambda angle: 2 * np.tan(angle / 2),
    "orthographic": np.sin,
    "rectilinear": np.tan,
    "thoby": lambda angle: 1.47 * np.sin(0.713 * angle),
}


def series(x: Float64, coefficients: Sequence[float]) -> Float64:
    """Returns 1 + c[0]·x + c[1]·x² + …"""
    total = np.zeros_like(x)
    for coefficient in reversed(coefficients):
        total += coefficient
        total *= x
    total += 1
    return total


def even_powers(x: Float64, count: int) -> Float64:
    """Returns (n, count) columns x², x⁴, …"""
    return np.asarray(x[:, None] ** (2 * np.arange(1, count + 1)))


def monotonic_limit(curve: Curve, end: float) -> float:
    """Returns the last x in [0, end] up to which the curve rises and stays within MAX_RADIUS."""
    low, high = 0.0, end
    for samples in (_SAMPLES, 257):
        x = np.linspace(low, high, samples)
        with np.errstate(all="ignore"):
            y = curve(x)
            rising = (np.diff(y) > 0) & (y[1:] <= MAX_RADIUS)
        if rising.all():
            return high
        # The peak lies within a step of the highest sample, on either side.
        highest = int(np.argmin(rising))
        low, high = float(x[max(highest - 1, 0)]), float(x[highest + 1])
    return low


class InverseCurve:
    """Inverts a curve that rises from zero over [0, end]. Beyond, it gives the nearer end."""

    def __init__(self, curve: Curve, end: float) -> None:
        self._curve = curve
        self._x = np.linspace(0, end, _SAMPLES)
        self._y = curve(self._x)
        self._slopes = np.diff(self._x) / np.maximum(np.diff(self._y), 1e-300)

    def __call__(self, y: Float64) -> Float64:
        y = np.clip(y, 0, self._y[-1])
        interval = np.minimum(np.searchsorted(self._y, y, side="right") - 1, _SAMPLES - 2)
        low, high, slope = self._x[interval], self._x[interval + 1], self._slopes[interval]
        x: Float64 = low + (y - self._y[interval]) * slope
        pending: slice | Array = slice(None)
        for _ in range(6):
            error = self._curve(x[pending]) - y[pending]
            step = error * slope[pending]
            x[pending] = np.clip(x[pending] - step, low[pending], high[pending])
            moving = np.abs(step) + np.abs(error) > 1e-8
            pending = np.flatnonzero(moving) if isinstance(pending, slice) else pending[moving]
            if not len(pending):
                return x
        # The chord method converges slowly where the curve is very flat or very steep.
        x[pending] = self._bisect(y[pending], low[pending], high[pending])
        return x

    def _bisect(self, y: Float64, low: Float64, high: Float64) -> Float64:
        for _ in range(40):
            middle = (low + high) / 2
            above = self._curve(middle) > y
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return (low + high) / 2
