"""Samples pictures at any points, and walks over their pixels in strips."""

from collections.abc import Iterator

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64

_ROW = 4096  # cv2.remap takes no side above 32767, so long lists of points are folded
_STRIP_PIXELS = 2**16


def sample(image: Array, x: Array, y: Array, interpolation: int = cv2.INTER_LINEAR) -> Float32:
    """Interpolates the float32 (rows, columns, channels) `image` at points of any shape."""
    count = np.size(x)
    points = np.zeros((count // _ROW + 1, _ROW, 2), np.float32)
    flat = points.reshape(-1, 2)
    flat[:count, 0], flat[:count, 1] = np.ravel(x), np.ravel(y)
    found = cv2.remap(image, points, None, interpolation, borderMode=cv2.BORDER_REPLICATE)
    channels = image.shape[2]
    return np.asarray(found.reshape(-1, channels)[:count].reshape(*np.shape(x), channels))


def strips(size: tuple[int, int]) -> Iterator[tuple[slice, Float64]]:
    """Yields a picture's rows, a few at a time from an even one, with their (x, y) coordinates."""
    width, height = size
    step = 2 * max(_STRIP_PIXELS // (2 * width), 1)
    for top in range(0, height, step):
        bottom = min(top + step, height)
        x, y = np.meshgrid(np.arange(width, dtype=float), np.arange(top, bottom, dtype=float))
        yield slice(top, bottom), np.stack([x, y], axis=-1)
