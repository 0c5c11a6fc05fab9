"""Makes small or grey pictures of a frame, with no demosaicking, for the calibration tools."""

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.raw.frame import RawFrame, sites

_MAX_GREY_PIXELS = 5_000_000


def preview(frame: RawFrame) -> Float32:
    """Returns (height // 2, width // 2, 3) linear camera RGB: balanced, shaded, with black at 0.

    It is cut off at 1, so that clipped highlights are white. Values below black are kept.
    Each 2 x 2 cell gives one pixel, so pixel (x, y) lies at (2x + 0.5, 2y + 0.5) on the sensor.
    """
    colours = cell_planes(frame)
    red, _, blue = frame.info.white_balance or (1.0, 1.0, 1.0)
    rgb = np.stack([colours[0] * red, (colours[1] + colours[2]) * 0.5, colours[3] * blue], axis=-1)
    return np.asarray(np.minimum(rgb, 1, out=rgb), np.float32)


def cell_planes(frame: RawFrame) -> Float32:
    """Returns (4, height // 2, width // 2) in RGGB order: black 0, white 1, times the shading."""
    info = frame.info
    rows, columns = (side // 2 for side in frame.samples.shape)
    mosaic = normalized_samples(frame)
    planes = np.stack([mosaic[y::2, x::2][:rows, :columns] for x, y in sites(info.cfa)])
    if info.shading is not None:
        planes *= info.shading.grid.at(2 * np.arange(columns) + 0.5, 2 * np.arange(rows) + 0.5)
    return planes


def grey_picture(frame: RawFrame) -> tuple[Float32, int]:
    """Returns linear grey, and its scale. Binomial filters remove the mosaic and shift nothing."""
    red, green, blue = frame.info.white_balance or (1.0, 1.0, 1.0)
    mosaic = normalized_samples(frame)
    for (x, y), gain in zip(sites(frame.info.cfa), (red, green, green, blue), strict=True):
        mosaic[y::2, x::2] *= gain
    np.minimum(mosaic, 1, out=mosaic)
    if mosaic.size <= _MAX_GREY_PIXELS:
        return np.asarray(cv2.GaussianBlur(mosaic, (3, 3), 0)), 1
    grey: Array = mosaic
    scale = 1
    while grey.size > _MAX_GREY_PIXELS:
        grey, scale = cv2.pyrDown(grey), scale * 2
    return grey, scale


def normalized_samples(frame: RawFrame) -> Float32:
    """Returns a copy of the samples with black at 0 and white at 1."""
    mosaic = frame.samples.astype(np.float32)
    for (x, y), black in zip(sites(frame.info.cfa), frame.info.black, strict=True):
        mosaic[y::2, x::2] -= black
        mosaic[y::2, x::2] /= frame.info.white - black
    return mosaic


def split_blocks(array: Array, side: int) -> Array:
    """Cuts (height, width, ...) into (rows, columns, side², ...), without the partial blocks."""
    rows, columns, rest = len(array) // side, array.shape[1] // side, array.shape[2:]
    whole = array[: rows * side, : columns * side].reshape(rows, side, columns, side, *rest)
    return whole.swapaxes(1, 2).reshape(rows, columns, side * side, *rest)
