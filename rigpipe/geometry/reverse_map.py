"""Defines the reverse map, which says where on the sensor each pixel of a view lies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rigpipe.core.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class ReverseMap:
    """Maps a view's pixels to positions on the sensor."""

    size: tuple[int, int]
    locate: Callable[[Array, Array], Array]  # a row of x and a column of y to (h, w, 2), or NaN
    smooth: bool  # its valid area has no isolated pixels, so a sparse grid finds all of it

    @classmethod
    def of_arrays(cls, map_x: Array, map_y: Array) -> "ReverseMap":
        height, width = map_x.shape

        def locate(x: Array, y: Array) -> Array:
            rows, columns = y.clip(0, height - 1), x.clip(0, width - 1)
            places = np.stack([map_x[rows, columns], map_y[rows, columns]], axis=-1)
            return np.where(((rows == y) & (columns == x))[..., None], places, np.nan)

        return cls((width, height), locate, smooth=False)


def on_sensor(x: Array, y: Array, sensor_shape: tuple[int, int]) -> Mask:
    height, width = sensor_shape
    return np.asarray((x >= -0.5) & (x <= width - 0.5) & (y >= -0.5) & (y <= height - 0.5))
