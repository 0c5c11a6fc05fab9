"""Makes the linear grey picture in which `init` and `align` look for circles and matches."""

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.raw.frame import RawFrame, sites

_MAX_PIXELS = 5_000_000


def grey_picture(frame: RawFrame) -> tuple[Float32, int]:
    """Returns the picture and its scale. Binomial filters remove the mosaic and shift nothing."""
    red, green, blue = frame.info.white_balance or (1.0, 1.0, 1.0)
    mosaic = normalized_samples(frame)
    for (x, y), gain in zip(sites(frame.info.cfa), (red, green, green, blue), strict=True):
        mosaic[y::2, x::2] *= gain
    np.minimum(mosaic, 1, out=mosaic)
    if mosaic.size <= _MAX_PIXELS:
        return np.asarray(cv2.GaussianBlur(mosaic, (3, 3), 0)), 1
    grey: Array = mosaic
    scale = 1
    while grey.size > _MAX_PIXELS:
        grey, scale = cv2.pyrDown(grey), scale * 2
    return grey, scale


def normalized_samples(frame: RawFrame) -> Float32:
    """Returns a copy of the samples with black at 0 and white at 1."""
    mosaic = frame.samples.astype(np.float32)
    for (x, y), black in zip(sites(frame.info.cfa), frame.info.black, strict=True):
        mosaic[y::2, x::2] -= black
        mosaic[y::2, x::2] /= frame.info.white - black
    return mosaic
