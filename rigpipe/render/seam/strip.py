"""Defines a seam's strip: a small picture that runs along it, the same for both of its cameras.

The strip is an equirect whose pole is the difference of the cameras' axes. Parallax between two
cameras that stand out along their axes then runs straight across it. Its rows follow the seam, with
the first camera's side last.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64
from rigpipe.rig.camera import Camera

COLUMNS, ROWS = 1024, 64  # of a whole circle
STEP = math.tau / COLUMNS  # radians to the pixel
BAND_ROWS = 32  # in the middle, which are matched; the rest is for looking past them
# A camera's distance from the rig's centre, over the nearest thing's.
MAX_NEARNESS = 0.11
# A seam's corrections have half the strip's resolution. Past the band, they fade out in wider rows.
FADE_ROWS, FADE_STEP = 12, math.radians(3)
_BAND = (np.arange(0, BAND_ROWS, 2) + 1 - BAND_ROWS / 2) * STEP
_FADE = _BAND[-1] + FADE_STEP * np.arange(1, FADE_ROWS + 1)
FIELD_ANGLES = np.concatenate([-_FADE[::-1], _BAND, _FADE])  # of those rows, from the seam
BAND = slice(FADE_ROWS, FADE_ROWS + len(_BAND))  # among them


@dataclass(frozen=True, eq=False)
class SeamStrip:
    """Places a strip on the sphere. Angles are radians."""

    strip_from_rig: Float64  # rows: the axes' mean, the way along the seam there, and the pole
    around: Array  # each column's longitude
    middle: Array  # each column's latitude where the seam crosses it

    def rays(self, x: Array, y: Array) -> Float64:
        """Returns the rays of whole pixels, in the rig's frame."""
        middle = self.middle[x.clip(0, len(self.middle) - 1)]
        return self.rays_at(self.around[0] + x * STEP, middle + (y + 0.5 - ROWS / 2) * STEP)

    def rays_at(self, longitude: Array, latitude: Array) -> Float64:
        level = np.cos(latitude)
        parts = level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)
        return np.asarray(np.stack(np.broadcast_arrays(*parts), axis=-1) @ self.strip_from_rig)

    def angles_of(self, rays: Array) -> tuple[Array, Array]:
        """Returns the rays' longitudes, from the first column's on, and their latitudes."""
        x, y, z = np.moveaxis(rays @ self.strip_from_rig.T, -1, 0)
        centre = (self.around[0] + self.around[-1]) / 2
        longitude = (np.arctan2(y, x) - centre + math.pi) % math.tau + centre - math.pi
        return longitude, np.arctan2(z, np.hypot(x, y))


def shifted_band(planes: Float32, shifts: Float32) -> list[Float32]:
    """Samples each plane's middle rows, moved by (2, rows, columns) pixels along and across."""
    _, rows, columns = shifts.shape
    x = shifts[0] + np.arange(columns, dtype=np.float32)
    y = shifts[1] + (np.arange(rows, dtype=np.float32)[:, None] + (planes.shape[1] - rows) / 2)
    return [np.asarray(cv2.remap(plane, x, y, cv2.INTER_LINEAR)) for plane in planes]


def max_shift(camera: Camera) -> float:
    """Returns how far parallax may shift a table's entry along either axis of the sensor."""
    return 1.1 * MAX_NEARNESS * max(camera.lens.focal)


def strip_frame(first_axis: Float64, second_axis: Float64) -> Float64:
    """Returns `strip_from_rig` for two cameras' axes."""
    pole = (first_axis - second_axis) / np.linalg.norm(first_axis - second_axis)
    ahead = first_axis + second_axis
    if np.linalg.norm(ahead) < 1e-6:
        ahead = np.array([0.0, 1.0, 0.0] if abs(pole[1]) < 0.9 else [0.0, 0.0, 1.0])
    ahead = ahead - pole * (ahead @ pole)
    ahead /= np.linalg.norm(ahead)
    return np.array([ahead, np.cross(pole, ahead), pole])


def column_table(strip: SeamStrip, axis: Float64, inset: Array) -> Float32:
    """Packs what a worker needs of each column, for one camera.

    The rows are the longitude, the seam's latitude, the latitude of the camera's axis, and the
    angle from the seam to the edge of the camera's field.
    """
    elevation = np.arcsin(np.clip(strip.strip_from_rig[2] @ axis, -1, 1))
    return np.array(np.broadcast_arrays(strip.around, strip.middle, elevation, inset), np.float32)
