"""Converts pixels between the output dtypes, from sRGB, and to 8-bit sRGB for a screen."""

from functools import cache
from typing import Any

import cv2
import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.render.encoding.base import Color


def white_of(dtype: np.dtype[Any]) -> float:
    """Returns the value that stands for white in `dtype`."""
    return 1.0 if dtype.kind == "f" else float(np.iinfo(dtype).max)


def quantised(pixels: Array, dtype: np.dtype[Any]) -> Array:
    """Rounds and clips floats that are already on `dtype`'s scale to that type."""
    if pixels.dtype == dtype:
        return pixels
    if dtype.kind == "f":
        return np.clip(pixels, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    return np.clip(pixels + 0.5, 0, np.iinfo(dtype).max).astype(dtype)


def decode_srgb(coded: Array) -> Array:
    """Turns sRGB floats from 0 to 1 into linear light."""
    return np.where(coded <= 0.04045, coded / 12.92, ((coded + 0.055) / 1.055) ** 2.4)


def for_display(pixels: Array, color: Color) -> Array:
    """Converts to 8 bits, giving linear and sensor values the sRGB curve. May return `pixels`."""
    if color == "srgb" and pixels.dtype == np.uint8:
        return pixels
    if color == "srgb" and pixels.dtype == np.uint16:
        return cv2.convertScaleAbs(pixels, alpha=1 / 257)
    if pixels.dtype.itemsize > 2:
        pixels = np.clip(pixels, 0, 1).astype(np.float16)
    return _table(pixels.dtype, color).take(pixels.view(f"u{pixels.dtype.itemsize}"))


@cache
def _table(dtype: np.dtype[Any], color: Color) -> Array:
    every_value = np.arange(256**dtype.itemsize).astype(f"u{dtype.itemsize}").view(dtype)
    value = np.clip(np.nan_to_num(every_value).astype(float) / white_of(dtype), 0, 1)
    if color != "srgb":
        value = np.where(value <= 0.0031308, 12.92 * value, 1.055 * value ** (1 / 2.4) - 0.055)
    return np.asarray(np.rint(255 * value), np.uint8)
