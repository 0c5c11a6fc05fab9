"""Measures a lens: the radius at an angle, the angle at a radius, and its resolution."""

import math
from dataclasses import replace

import numpy as np

from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.rays import cone_rays


def _radius_at(lens: Lens, angle: float) -> float:
    """Returns how many pixels from the centre a ray at `angle` lands, at the furthest."""
    offsets = lens.project(cone_rays(angle, 16)) - lens.center
    return float(np.nan_to_num(np.hypot(*offsets.T)).max())


def rim_radius(lens: Lens) -> float:
    """Returns the pixels from the centre to the field's end, or the frame's furthest corner."""
    radius = _radius_at(lens, lens.max_angle - 1e-6)
    if lens.size is None:
        return radius
    corner = np.maximum(lens.center, np.subtract(lens.size, lens.center))
    return min(radius, float(np.hypot(*corner)))


def angle_at(lens: Lens, radius: float) -> float:
    """Returns the widest angle whose rays all land within `radius`, whatever `fov` says."""
    lens = replace(lens, fov=None)
    low, high = 0.0, lens.max_angle - 1e-6
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if _radius_at(lens, middle) < radius else (low, middle)
    return low


def fov_within(lens: Lens, radius: float) -> float:
    """Returns the `fov` that ends within `radius` pixels, rounded down to 0.1°."""
    return math.floor(20 * math.degrees(angle_at(lens, radius))) / 10


def pixels_per_radian(lens: Lens) -> float:
    """Returns the resolution on the axis, which in some models is not `focal`."""
    return _radius_at(replace(lens, fov=None), 1e-3) / 1e-3
