"""Finds the usable samples of a sensor: those inside the image circle."""

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.rays import cone_rays
from rigpipe.geometry.reverse_map import on_sensor

_FRACTION_BITS = 4


def image_circle_mask(lens: Lens, sensor_shape: tuple[int, int]) -> Mask:
    """Marks the samples that lie wholly inside the lens's field."""
    offsets = lens.project(cone_rays(lens.max_angle - 1e-6, 1440)) - lens.center
    offsets = offsets[np.isfinite(offsets).all(axis=1)]
    # A pinhole lens's field can overflow the integer coordinates of `fillPoly`.
    furthest = 2 * (np.hypot(*sensor_shape) + np.hypot(*lens.center))
    offsets *= np.minimum(1, furthest / np.maximum(np.hypot(*offsets.T), 1e-9))[:, None]
    inside = _fill_polygon(offsets + lens.center, sensor_shape)
    return np.asarray(cv2.erode(inside, np.ones((3, 3), np.uint8)) > 0)


def map_coverage_mask(map_x: Array, map_y: Array, sensor_shape: tuple[int, int]) -> Mask:
    """Marks the usable samples by a ready map: where it ends in mid-sensor, so does the light."""
    seen = on_sensor(map_x, map_y, sensor_shape)
    flags, neighbours = seen.astype(np.uint8), np.ones((3, 3), np.uint8)
    boundary = seen & (cv2.erode(flags, neighbours) == 0)
    mid_sensor = on_sensor(
        map_x[boundary] - 8, map_y[boundary] - 8, (sensor_shape[0] - 16, sensor_shape[1] - 16)
    )
    if not mid_sensor.any():
        return np.ones(sensor_shape, bool)
    # A whole-sphere map has its boundary inside the view, so the hull takes points from all over.
    boundary[::4, ::4] = seen[::4, ::4]
    for edge in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        boundary[edge] = seen[edge]
    points = np.stack([map_x[boundary], map_y[boundary]], axis=-1).astype(np.float32)
    return _fill_polygon(cv2.convexHull(points).reshape(-1, 2), sensor_shape) > 0


def _fill_polygon(outline: Array, sensor_shape: tuple[int, int]) -> Array:
    canvas = np.zeros(sensor_shape, np.uint8)
    if len(outline):
        corners = np.rint(outline * 2**_FRACTION_BITS).astype(np.int32)
        cv2.fillPoly(canvas, [corners], 1, shift=_FRACTION_BITS)
    return canvas
