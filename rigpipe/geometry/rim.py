"""Keeps the black beyond an image circle, and the void beyond the sensor, out of the views."""

import cv2
import numpy as np

from rigpipe.arrays import Array, Mask
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.tables import on_sensor

_FRACTION_BITS = 4


def lit_by_lens(lens: Lens, sensor_shape: tuple[int, int]) -> Mask:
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


def lit_by_map(map_x: Array, map_y: Array, sensor_shape: tuple[int, int]) -> Mask:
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


def mirrored_fills(usable: Mask, wanted: Mask) -> Array:
    """Pairs each wanted sample that is not usable with one of its colour, mirrored in the rim.

    Returns (2, n) flat indices: where to write, and where to read.
    """
    from scipy.ndimage import distance_transform_edt

    flat = np.arange(usable.size, dtype=np.int32).reshape(usable.shape)
    pairs = [np.empty((2, 0), np.int32)]
    for phase in (np.s_[0::2, 0::2], np.s_[0::2, 1::2], np.s_[1::2, 0::2], np.s_[1::2, 1::2]):
        good = usable[phase]
        holes = np.array(np.nonzero(wanted[phase] & ~good))
        if not holes.size or not good.any():
            continue
        nearest = distance_transform_edt(~good, return_distances=False, return_indices=True)
        nearest = nearest[:, holes[0], holes[1]]
        mirror = (2 * nearest - holes).clip(0, np.array(good.shape)[:, None] - 1)
        source = np.where(good[mirror[0], mirror[1]], mirror, nearest)
        pairs.append(np.stack([flat[phase][holes[0], holes[1]], flat[phase][source[0], source[1]]]))
    return np.concatenate(pairs, axis=1)


def _filled(outline: Array, sensor_shape: tuple[int, int]) -> Array:
    canvas = np.zeros(sensor_shape, np.uint8)
    if len(outline):
        corners = np.rint(outline * 2**_FRACTION_BITS).astype(np.int32)
        cv2.fillPoly(canvas, [corners], 1, shift=_FRACTION_BITS)
    return canvas
