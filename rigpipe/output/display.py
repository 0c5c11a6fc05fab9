"""Conversions between the output dtypes, and to 8 bits for a screen."""

from functools import cache
from typing import Any

import cv2
import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.output.viewset import Color


def white_of(dtype: np.dtype[Any]) -> float:
    return 1.0 if dtype.kind == "f" else float(np.iinfo(dtype).max)


def quantised(pixels: Array, dtype: np.dtype[Any]) -> Array:
    """Floats that are already on `dtype`'s scale, rounded and clipped to it."""
    if pixels.dtype == dtype:
        return pixels
    if dtype.kind == "f":
        return np.clip(pixels, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    return np.clip(pixels + 0.5, 0, np.iinfo(dtype).max).astype(dtype)


def for_display(pixels: Array, color: Color) -> Array:
    """Linear and sensor values get the sRGB curve, and nothing else. May return `pixels` itself."""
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
