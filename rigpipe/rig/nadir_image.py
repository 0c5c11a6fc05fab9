"""Reads the user's own image for the nadir, a PNG or a JPEG, as a viewer would show it."""

import re
import struct
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.raw.formats.quiet import quietly
from rigpipe.raw.formats.refusals import Refusal, naming, picture_kind
from rigpipe.raw.metadata.tags import read_tags

MAX_IMAGE_SIDE = 8192
MAX_IMAGE_BYTES = 64 * 2**20
_DAMAGED = "the nadir's image is truncated or damaged. Copy it or save it again."
_WHITE = 65535
_MAX_SEGMENTS = 4096
_JPEG_MARKER = re.compile(rb"\xff++([^\0])")
_JPEG_FRAMES = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG_SCAN = 0xDA
_TO_RGBA = {1: cv2.COLOR_GRAY2RGBA, 3: cv2.COLOR_BGR2RGBA, 4: cv2.COLOR_BGRA2RGBA}


def read_nadir_image(path: Path) -> Array:
    """Returns upright (height, width, 4) uint16 RGBA. Raises InputError for an unusable file."""
    data = _read(path)
    with naming(path):
        if (kind := picture_kind(data)) not in ("PNG", "JPEG"):
            raise Refusal("the nadir's image is no PNG or JPEG. Save it as one of those.")
        try:
            width, height = struct.unpack_from(">II", data, 16) if kind == "PNG" else _size(data)
        except struct.error:
            raise Refusal(_DAMAGED) from None
        if max(width, height) > MAX_IMAGE_SIDE:
            raise Refusal(
                f"the nadir's image is {width}x{height}, and the limit is {MAX_IMAGE_SIDE} a side. "
                "Scale it down."
            )
        pixels, exif = _decode(data)
    rgba = cv2.cvtColor(pixels, _TO_RGBA[1 if pixels.ndim == 2 else pixels.shape[2]])
    if rgba.dtype == np.uint8:
        rgba = np.multiply(rgba, _WHITE // 255, dtype=np.uint16)
    if kind == "PNG" and pixels.ndim == 2:
        rgba[rgba[..., 0] == _transparent_grey(data), 3] = 0
    return _upright(rgba, read_tags(exif.removeprefix(b"Exif\0\0")).first("Orientation"))


def _read(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is no file. Name a PNG or JPEG as the nadir's image.")
        if path.stat().st_size > MAX_IMAGE_BYTES:
            raise InputError(
                f"{path}: the nadir's image is over {MAX_IMAGE_BYTES >> 20} MB. Scale it down."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Correct the nadir's image under [panorama] in the rig file."
        ) from None


def _size(jpeg: bytes) -> tuple[int, int]:
    """Returns (width, height), and refuses a JPEG with no end, which a decoder pads with grey."""
    start, size = 2, None
    for _ in range(_MAX_SEGMENTS):
        if not (marker := _JPEG_MARKER.match(jpeg, start)):
            break
        code, start = marker[1][0], marker.end()
        if code == _JPEG_SCAN and size and jpeg.find(b"\xff\xd9", start) >= 0:
            return size[1], size[0]
        if code in _JPEG_FRAMES:
            size = size or struct.unpack_from(">HH", jpeg, start + 3)
        start += struct.unpack_from(">H", jpeg, start)[0]
    raise Refusal(_DAMAGED)


def _decode(data: bytes) -> tuple[Array, bytes]:
    """Returns the pixels as stored, and the Exif block. OpenCV turns them only without alpha."""
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)  # our error says the same
    with quietly(), suppress(cv2.error):
        pixels, kinds, blocks = cv2.imdecodeWithMetadata(
            np.frombuffer(data, np.uint8), flags=cv2.IMREAD_UNCHANGED
        )
        if pixels is not None:
            exif = dict(zip(np.ravel(kinds), blocks, strict=False)).get(cv2.IMAGE_METADATA_EXIF)
            return pixels, b"" if exif is None else exif.tobytes()
    raise Refusal(_DAMAGED)


def _transparent_grey(png: bytes) -> int:
    """Returns the 16-bit grey that a tRNS chunk makes transparent, or -1. OpenCV passes it over."""
    start = 8
    while (name := png[start + 4 : start + 8]) not in (b"IDAT", b""):
        if name == b"tRNS":
            return int.from_bytes(png[start + 8 : start + 10]) * (_WHITE // ((1 << png[24]) - 1))
        start += 12 + int.from_bytes(png[start : start + 4])
    return -1


def _upright(pixels: Array, orientation: float) -> Array:
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    down = -1 if orientation in (3, 4, 7, 8) else 1
    across = -1 if orientation in (2, 3, 6, 7) else 1
    return np.ascontiguousarray(pixels[::down, ::across])
