"""Builds rays (x right, y down, z forward) from angles and from points of a plane."""

import numpy as np

from rigpipe.core.arrays import Array, Float64


def sphere_rays(longitude: Array, latitude: Array) -> Float64:
    """Returns (..., 3) unit rays for radians that broadcast together. Latitude grows downwards."""
    level = np.cos(latitude)
    parts = level * np.sin(longitude), np.sin(latitude), level * np.cos(longitude)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def cone_rays(angle: float, count: int, closed: bool = False) -> Float64:
    """Returns (count, 3) unit rays `angle` radians off the z axis. `closed` ends on the first."""
    around = np.linspace(0, 2 * np.pi, count, endpoint=closed)
    sine, cosine = np.sin(angle), np.cos(angle)
    return np.stack([sine * np.cos(around), sine * np.sin(around), np.full(count, cosine)], -1)


def stereographic_rays(plane: Float64) -> Float64:
    """Returns (..., 3) rays, not of unit length, for (..., 2) points at a radius of tan(θ/2)."""
    depth = 1 - np.sum(plane * plane, axis=-1, keepdims=True)
    return np.concatenate([2 * plane, depth], axis=-1)
