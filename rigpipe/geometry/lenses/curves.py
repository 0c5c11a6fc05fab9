"""Curves that rise from zero: where they stop rising, and their inverses up to there."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from rigpipe.core.arrays import Array, Float64

Curve: TypeAlias = Callable[[Float64], Float64]

# In focal lengths. A curve that runs off to infinity, as a pinhole's does at 90°, ends here.
FARTHEST = 1000.0
_SAMPLES = 4097


def series(x: Float64, coefficients: Sequence[float]) -> Float64:
    """1 + c[0]·x + c[1]·x² + …"""
    total = np.zeros_like(x)
    for coefficient in reversed(coefficients):
        total += coefficient
        total *= x
    total += 1
    return total


def end_of_rise(curve: Curve, end: float) -> float:
    """The last x in [0, end] up to which the curve rises and stays within FARTHEST."""
    low, high = 0.0, end
    for samples in (_SAMPLES, 257):
        x = np.linspace(low, high, samples)
        with np.errstate(all="ignore"):
            y = curve(x)
            rising = (np.diff(y) > 0) & (y[1:] <= FARTHEST)
        if rising.all():
            return high
        # The peak lies within a step of the highest sample, on either side.
        highest = int(np.argmin(rising))
        low, high = float(x[max(highest - 1, 0)]), float(x[highest + 1])
    return low


class Inverse:
    """The inverse of a curve that rises over [0, end]. Beyond, it gives the nearer end."""

    def __init__(self, curve: Curve, end: float) -> None:
        self._curve = curve
        self._x = np.linspace(0, end, _SAMPLES)
        self._y = curve(self._x)
        self._run = np.diff(self._x) / np.maximum(np.diff(self._y), 1e-300)

    def __call__(self, y: Float64) -> Float64:
        y = np.clip(y, 0, self._y[-1])
        cell = np.minimum(np.searchsorted(self._y, y, side="right") - 1, _SAMPLES - 2)
        low, high, run = self._x[cell], self._x[cell + 1], self._run[cell]
        x: Float64 = low + (y - self._y[cell]) * run
        left: slice | Array = slice(None)
        for _ in range(6):
            miss = self._curve(x[left]) - y[left]
            step = miss * run[left]
            x[left] = np.clip(x[left] - step, low[left], high[left])
            moving = np.abs(step) + np.abs(miss) > 1e-8
            left = np.flatnonzero(moving) if isinstance(left, slice) else left[moving]
            if not len(left):
                return x
        # Chords close in slowly where the curve flattens or soars.
        x[left] = self._bisect(y[left], low[left], high[left])
        return x

    def _bisect(self, y: Float64, low: Float64, high: Float64) -> Float64:
        for _ in range(40):
            middle = (low + high) / 2
            above = self._curve(middle) > y
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return (low + high) / 2
