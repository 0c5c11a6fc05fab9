"""Finds photographs and raws, and reads them as grey pictures in the sensor's orientation."""

import glob
import io
import struct
from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_SENSOR_PIXELS, MIN_SENSOR_SIDE
from rigpipe.core.text import read_bytes
from rigpipe.raw.formats.decode import RAW_SUFFIXES, read_raw

_PICTURE_SUFFIXES = frozenset(
    (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp")
)
_TIFF_ORIENTATION = 274


def find_photos(paths: Iterable[Path]) -> list[Path]:
    """Lists the files given, and the pictures in the folders and patterns given, each once."""
    found: dict[Path, Path] = {}
    for path in paths:
        if path.is_file():
            members = [path]
        else:
            pattern = glob.escape(str(path)) + "/*" if path.is_dir() else str(path)
            members = [file for name in sorted(glob.glob(pattern)) if _is_photo(file := Path(name))]
        if not members:
            raise InputError(f"{path}: no photograph or raw is there. Check the path.")
        found |= {member.resolve(): member for member in members}
    return list(found.values())


def _is_photo(path: Path) -> bool:
    return path.suffix.lower() in _PICTURE_SUFFIXES | RAW_SUFFIXES and path.is_file()


def read_grey(path: Path) -> Float32:
    """Returns (height, width) values from 0 to about 255. Any orientation tag is ignored."""
    if path.suffix.lower() in RAW_SUFFIXES:
        frame = read_raw(path)
        # At every pixel this kernel takes the same mix of the colours, and it shifts nothing.
        kernel = np.array([0.25, 0.5, 0.25], np.float32)
        grey: Array = cv2.sepFilter2D(frame.samples.astype(np.float32), -1, kernel, kernel)
        grey = np.sqrt(np.maximum(grey - np.float32(np.mean(frame.info.black)), 0))
    else:
        grey = np.nan_to_num(_read_picture(path).astype(np.float32), posinf=0, neginf=0)
    bright = max(float(np.percentile(grey[::5, ::5], 99.5)), 1e-9)
    return np.asarray(grey * np.float32(255 / bright), dtype=np.float32)


def _read_picture(path: Path) -> Array:
    flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    data = np.frombuffer(bytearray(read_bytes(path, 8 * MAX_SENSOR_PIXELS, "a photograph")), "u1")
    try:
        is_tiff = data[:2].tobytes() in (b"II", b"MM")
        picture = cv2.imdecode(_unturned_tiff(data) if is_tiff else data, flags)
    except cv2.error:
        picture = None
    if picture is None:
        raise InputError(f"{path}: not a JPEG, PNG, TIFF or raw file, or a damaged one.")
    if picture.size > MAX_SENSOR_PIXELS or min(picture.shape) < MIN_SENSOR_SIDE:
        raise InputError(f"{path}: {picture.shape[1]}x{picture.shape[0]} is no camera's size.")
    return picture


def _unturned_tiff(data: Array) -> Array:
    """Resets the orientation tag in these bytes, as OpenCV applies it whatever it is told."""
    import tifffile

    try:
        with tifffile.TiffFile(io.BytesIO(data.tobytes())) as tiff:
            if (tag := tiff.pages.first.tags.get(_TIFF_ORIENTATION)) is not None:
                upright = np.array([1], f"{tiff.byteorder}u2").view(np.uint8)
                data[tag.valueoffset : tag.valueoffset + 2] = upright
    except (ValueError, IndexError, struct.error):
        pass  # OpenCV reports the damage
    return data
