"""Lays out 8-bit 4:2:0 pictures as H.264 takes them: BT.709 in limited range, planes in a row.

Such a picture is one (height * 3 / 2, width) array, where an RGB one is (height, width, 3). The
functions here that take a picture take either.
"""

from typing import Final

import numpy as np

from rigpipe.core.arrays import Array, Float32

FORMAT: Final = "yuv420p"
_BLACK, _NO_CHROMA = 16, 128
LUMA_WEIGHTS = 0.2126, 0.7152, 0.0722
_MAX_VIDEO_HEIGHT = 4096  # H.264 goes no further


def video_size(height: int) -> tuple[int, int]:
    """Returns the (width, height) at which H.264 takes a panorama of this height."""
    height = min(height + height % 2, _MAX_VIDEO_HEIGHT)
    return 2 * height, height


def blank(size: tuple[int, int], pixel_format: str) -> Array:
    """Returns a black picture of (width, height), in FORMAT or as RGB of that dtype."""
    width, height = size
    if pixel_format != FORMAT:
        return np.zeros((height, width, 3), pixel_format)
    if (width | height) & 1:
        raise ValueError("a 4:2:0 picture has even sides")
    picture = np.empty((height * 3 // 2, width), np.uint8)
    clear(picture)
    return picture


def clear(picture: Array) -> None:
    if picture.ndim == 3:
        picture[...] = 0
    else:
        picture[: len(picture) * 2 // 3], picture[len(picture) * 2 // 3 :] = _BLACK, _NO_CHROMA


def planes(picture: Array) -> tuple[Array, Array]:
    """Returns a 4:2:0 picture's (height, width) luma, and its (2, height / 2, width / 2) chroma."""
    height, width = len(picture) * 2 // 3, picture.shape[1]
    return picture[:height], picture[height:].reshape(2, height // 2, width // 2)


def paste(picture: Array, rectangle: Array, values: Array) -> None:
    """Copies the values of a smaller picture of the same format into x, y, width and height."""
    x, y, width, height = rectangle.tolist()
    if picture.ndim == 3:
        picture[y : y + height, x : x + width] = values.reshape(height, width, 3)
        return
    (luma, chroma), part = planes(picture), planes(values.reshape(-1, width))
    luma[y : y + height, x : x + width] = part[0]
    chroma[:, y // 2 : (y + height) // 2, x // 2 : (x + width) // 2] = part[1]


def from_rgb(rgb: Array) -> Float32:
    """Converts (..., 3) sRGB from 0 to 1 to luma and the two chromas, unrounded."""
    luma, (red, _, blue) = np.array(LUMA_WEIGHTS), np.eye(3)
    rows = 219 * luma, 112 * (blue - luma) / (1 - luma[2]), 112 * (red - luma) / (1 - luma[0])
    return np.asarray(rgb @ np.transpose(rows) + (_BLACK, _NO_CHROMA, _NO_CHROMA), np.float32)


def as_rgb(picture: Array) -> Array:
    """Returns an RGB picture as it is, and converts a 4:2:0 one to 8-bit RGB."""
    if picture.ndim == 3:
        return picture
    import av  # an extra, which any run with such pictures has

    frame = av.VideoFrame.from_numpy_buffer(picture, FORMAT)
    return np.ascontiguousarray(frame.to_ndarray(format="rgb24", src_colorspace="ITU709"))
