"""Decides how cameras share the panorama.

A direction's *inset* in a camera is its angle from the edge of that camera's field, and it goes to
the camera in which that is largest. They cross over in a narrow seam, so that what parallax is left
makes little ghosting.
"""

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.grid import Grid
from rigpipe.geometry.coverage import Layer, grid_rays, locate, pad_sphere
from rigpipe.geometry.reverse_map import on_sensor
from rigpipe.geometry.views import Equirect
from rigpipe.rig.camera import Camera
from rigpipe.tiling.tile import bounding_placement

GRID = Equirect((256, 128))  # of the insets and the seams' gains
DETAIL_DEGREES = 3.0
_MARGIN = 16  # pixels, for the tables' halos
_OUTLINE = Equirect((720, 360))


def field_insets(camera: Camera, shape: tuple[int, int]) -> Float32:
    """Returns the insets on GRID, in degrees, of a camera whose sensor is (height, width)."""
    places = camera.project(grid_rays(_OUTLINE))
    seen = on_sensor(places[..., 0], places[..., 1], shape)
    layer = Layer(camera.name, camera.name, _OUTLINE, seen, camera.rig_from_camera[:, 2])
    return layer.inset(grid_rays(GRID))


def insets_at(insets: Array, rays: Array) -> Float32:
    """Interpolates insets on GRID at (rows, columns, 3) rays."""
    x, y = (np.asarray(each + 1, np.float32) for each in locate(GRID, rays))
    return np.asarray(cv2.remap(pad_sphere(insets).astype(np.float32), x, y, cv2.INTER_LINEAR))


def blend_shares(insets: Array, width: float) -> Array:
    """Weighs (cameras, ...) insets: 0 at a camera's edge, or `width` short of the largest.

    The shares add up to 1, or to 0 where no camera sees.
    """
    nearness = np.clip(1 + (insets - insets.max(axis=0)) / np.float32(width), 0, 1)
    weights = nearness * np.maximum(insets, 0)
    shares: Array = weights / np.maximum(weights.sum(axis=0), np.float32(1e-12))
    return shares


def over_sphere(planes: Float32, size: tuple[int, int]) -> Grid:
    """Places equirect planes, with a margin of one point all round, on an equirect of `size`."""
    x, y = (side / (points - 2) for side, points in zip(size, planes.shape[:0:-1], strict=True))
    return Grid(planes, (-(x + 1) / 2, -(y + 1) / 2), (x, y))


def near_patches(planes: Float32 | None, size: tuple[int, int], placements: Array) -> Grid | None:
    """Returns the part of such planes that some patches of an equirect of `size` need."""
    if planes is None or not len(placements):
        return None
    _, x, y, width, height = bounding_placement([placements])[0].tolist()
    grid = over_sphere(planes, size)
    return grid.window(x - _MARGIN, y - _MARGIN, width + 2 * _MARGIN, height + 2 * _MARGIN)
