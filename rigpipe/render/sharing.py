"""Decides how cameras share the panorama.

A direction's *depth* in a camera is its angle from the edge of that camera's field, and it goes to
the camera that it lies deepest in. They cross over in a narrow seam, so that what parallax is left
makes little ghosting.
"""

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.geometry.coverage import Layer, grid_rays
from rigpipe.geometry.reverse_map import on_sensor
from rigpipe.geometry.views import Equirect
from rigpipe.raw.frame import Shading
from rigpipe.rig.camera import Camera

GRID = Equirect((256, 128))  # of the depths and the seams' gains
DEPTH_SCALE = 256  # tiles hold depths as uint16, in so many steps to the degree
DETAIL_DEGREES = 3.0
_OUTLINE = Equirect((720, 360))


def field_depths(camera: Camera, shape: tuple[int, int]) -> Float32:
    """Returns the depths on GRID, in degrees, of a camera whose sensor is (height, width)."""
    places = camera.project(grid_rays(_OUTLINE))
    seen = on_sensor(places[..., 0], places[..., 1], shape)
    layer = Layer(camera.name, camera.name, _OUTLINE, seen, camera.rig_from_camera[:, 2])
    return layer.depth(grid_rays(GRID))


def blend_weights(depths: Array, width: float) -> Array:
    """Weighs (cameras, ...) depths: 0 at a camera's edge, or `width` short of the deepest."""
    nearness = np.clip(1 + (depths - depths.max(axis=0)) / np.float32(width), 0, 1)
    weights: Array = nearness * np.maximum(depths, 0)
    return weights


def blend_shares(depths: Array, width: float) -> Array:
    """Returns `blend_weights` scaled to a sum of 1, or 0 where no camera sees."""
    weights = blend_weights(depths, width)
    shares: Array = weights / np.maximum(weights.sum(axis=0), np.float32(1e-12))
    return shares


def over_sphere(planes: Float32, size: tuple[int, int]) -> Shading:
    """Places equirect planes, with a margin of one point all round, on an equirect of `size`."""
    x, y = (side / (points - 2) for side, points in zip(size, planes.shape[:0:-1], strict=True))
    return Shading(planes, (-(x + 1) / 2, -(y + 1) / 2), (x, y))
