"""Reads PNG, PGM, TIFF and BMP files with their values as stored."""

import io
import re
import struct
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.times import nanoseconds
from rigpipe.raw.formats import refusals
from rigpipe.raw.formats.mosaic import StoredPicture
from rigpipe.raw.formats.quiet import quietly
from rigpipe.raw.formats.refusals import Refusal
from rigpipe.raw.metadata.exif import Exif
from rigpipe.raw.metadata.shot_tags import exif_time, read_shot
from rigpipe.raw.metadata.stated import exposure_and_iso, exposure_settings
from rigpipe.raw.metadata.tags import Tags, read_tags

_PGM_NUMBER = rb"(?:\s|#[^\r\n]*+)++([0-9]{1,9}+)"
_PGM_HEADER = re.compile(rb"P([2356])" + 3 * _PGM_NUMBER + rb"(?:#[^\r\n]*+)?\s")
_LOSSY = {6: "JPEG", 7: "JPEG", 34892: "JPEG", 50001: "WebP"}  # by TIFF's Compression
_MIN_IS_WHITE, _MIN_IS_BLACK = 0, 1


def image_size(data: bytes) -> tuple[int, int]:
    """Returns (width, height) from the header, and refuses one that is out of range."""
    kind = refusals.picture_kind(data)
    if kind == "PNG" and len(data) >= 24:
        width, height = struct.unpack_from(">II", data, 16)
    elif kind == "BMP" and len(data) >= 26:
        width, height = map(abs, struct.unpack_from("<ii", data, 18))
    elif header := _PGM_HEADER.match(data):
        width, height = int(header[2]), int(header[3])
    elif "ImageWidth" in (tags := read_tags(data)).numbers:
        width, height = int(tags.first("ImageWidth")), int(tags.first("ImageLength"))
    else:
        raise Refusal(refusals.DAMAGED)
    refusals.check_size(width, height)
    return width, height


def read_image(data: bytes) -> StoredPicture:
    width, height = image_size(data)
    if header := _PGM_HEADER.match(data):
        picture = _read_pgm(data, header, (height, width))
    elif refusals.picture_kind(data):
        exif = Exif(io.BytesIO(data))
        shot = read_shot(exif, exif_time(exif, original_only=True))
        picture = replace(_as_picture(_decode(data)), shot=shot)
    else:
        picture = _read_tiff(data, read_tags(data))
    if picture.pixels.shape[:2] != (height, width):
        raise Refusal(refusals.DAMAGED)
    return picture


def _read_pgm(data: bytes, header: re.Match[bytes], shape: tuple[int, int]) -> StoredPicture:
    """Reads it without OpenCV, which rescales samples and does not tell the maxval."""
    maxval, start = int(header[4]), header.end()
    dtype, channels = np.dtype("u1" if maxval < 256 else ">u2"), 3 if header[1] in b"36" else 1
    count = shape[0] * shape[1] * channels
    size, values = count * dtype.itemsize, np.zeros(0)
    if header[1] in b"23":
        with suppress(ValueError, OverflowError):
            values = np.array(re.sub(rb"#[^\r\n]*", b"", data[start:]).split(), np.uint32)
    elif len(data) >= start + size:
        # Some Windows programs end the header with CR LF.
        start += data[start - 1 : start + 1] == b"\r\n" and len(data) == start + size + 1
        values = np.frombuffer(data, dtype, count, start)
    if values.size != count or not 0 < maxval < 2**16:
        raise Refusal(refusals.DAMAGED)
    if values.max() > maxval:
        raise Refusal(
            f"it has samples above its maxval of {maxval}. It is damaged, or has the low byte of "
            "each sample first. Save it again, as PNG or TIFF if the program can."
        )
    pixels = values.astype(dtype.newbyteorder("=")).reshape(*shape, channels)
    more = header[1] in b"56" and data[start + size : start + size + 2] == data[:2]
    white = None if maxval == 65535 else float(maxval)
    return StoredPicture(pixels, maxval, white, warnings=(refusals.ONLY_FIRST,) if more else ())


def _read_tiff(data: bytes, tags: Tags) -> StoredPicture:
    if kind := _LOSSY.get(int(tags.first("Compression"))):
        raise Refusal(refusals.ordinary_picture(f"{kind}-compressed TIFF"))
    if max(map(sum, tags.segments), default=0) > len(data):
        raise Refusal(refusals.DAMAGED)
    bits, channels = int(tags.first("BitsPerSample")), tags.first("SamplesPerPixel")
    in_planes = channels > 1 and tags.first("PlanarConfiguration") == 2  # OpenCV scrambles those
    if channels > 4 or bits < 8 or in_planes:
        raise Refusal("its pixels are of an unusual kind. Save it as 8- or 16-bit grey.")
    # OpenCV would turn the picture, and invert some.
    as_stored = {"Orientation": 1}
    if tags.first("PhotometricInterpretation") == _MIN_IS_WHITE:
        as_stored["PhotometricInterpretation"] = _MIN_IS_BLACK
    picture = _as_picture(_decode(tags.edit(data, as_stored)))
    pixels, largest = picture.pixels, picture.largest
    if bits in (10, 12, 14) and pixels.dtype == np.uint16:  # OpenCV puts these at each word's top
        pixels, largest = pixels >> 16 - bits, 2**bits - 1
    # Some programs write the brightest sample there, and not the sensor's limit.
    stated = tags.first("MaxSampleValue")
    white = stated if stated in (1023, 4095, 16383) and pixels.max() <= stated else None
    exif, settings = Exif(io.BytesIO(data)), exposure_settings(None, tags)
    time = exif_time(exif, original_only=True)
    return StoredPicture(
        pixels,
        largest,
        white,
        None,
        *exposure_and_iso(*settings),
        nanoseconds(time),
        (refusals.ONLY_FIRST,) if tags.images > 1 else (),
        read_shot(exif, time, settings),
    )


def _as_picture(pixels: Array) -> StoredPicture:
    if pixels.dtype.kind == "f" or pixels.itemsize > 2:
        with np.errstate(over="ignore"):
            return StoredPicture(pixels.astype(np.float32), None)
    largest = np.iinfo(pixels.dtype).max
    return StoredPicture(pixels if pixels.dtype.kind == "u" else pixels.astype(np.float32), largest)


def _decode(data: bytes) -> Array:
    import cv2

    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)  # our errors say the same
    with quietly(), suppress(cv2.error):
        if (
            pixels := cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
        ) is not None:
            return pixels
    raise Refusal(
        "the file is truncated or damaged, or its compression is unusual. Copy it again, or save "
        "it with no compression, or with LZW or Deflate."
    )
