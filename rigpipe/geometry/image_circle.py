"""Keeps the black beyond an image circle, and the void beyond the sensor, out of the views."""

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.reverse_map import on_sensor

_FRACTION_BITS = 4


def image_circle_mask(lens: Lens, sensor_shape: tuple[int, int]) -> Mask:
    """The samples that lie wholly inside the lens's usable field."""
    around = np.linspace(0, 2 * np.pi, 1440, endpoint=False)
    sine, cosine = np.sin(lens.max_angle - 1e-6), np.cos(lens.max_angle - 1e-6)
    rays = np.stack([sine * np.cos(around), sine * np.sin(around), cosine + 0 * around], axis=-1)
    offsets = lens.project(rays) - lens.center
    offsets = offsets[np.isfinite(offsets).all(axis=1)]
    # A flat lens's field can reach far past what polygon filling can count to.
    furthest = 2 * (np.hypot(*sensor_shape) + np.hypot(*lens.center))
    offsets *= np.minimum(1, furthest / np.maximum(np.hypot(*offsets.T), 1e-9))[:, None]
    lit = _filled(offsets + lens.center, sensor_shape)
    return np.asarray(cv2.erode(lit, np.ones((3, 3), np.uint8)) > 0)


def map_coverage_mask(map_x: Array, map_y: Array, sensor_shape: tuple[int, int]) -> Mask:
    """As far as a ready map tells: where it breaks off in mid-sensor, the light ends too."""
    seen = on_sensor(map_x, map_y, sensor_shape)
    flags, neighbours = seen.astype(np.uint8), np.ones((3, 3), np.uint8)
    brink = seen & (cv2.erode(flags, neighbours) == 0)
    inland = on_sensor(
        map_x[brink] - 8, map_y[brink] - 8, (sensor_shape[0] - 16, sensor_shape[1] - 16)
    )
    if not inland.any():
        return np.ones(sensor_shape, bool)
    # A whole-sphere map has its brink inside the view, so the hull takes a sample of all of it.
    brink[::4, ::4] = seen[::4, ::4]
    for edge in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        brink[edge] = seen[edge]
    points = np.stack([map_x[brink], map_y[brink]], axis=-1).astype(np.float32)
    return _filled(cv2.convexHull(points).reshape(-1, 2), sensor_shape) > 0


def _filled(outline: Array, sensor_shape: tuple[int, int]) -> Array:
    canvas = np.zeros(sensor_shape, np.uint8)
    if len(outline):
        corners = np.rint(outline * 2**_FRACTION_BITS).astype(np.int32)
        cv2.fillPoly(canvas, [corners], 1, shift=_FRACTION_BITS)
    return canvas
