"""Writes 8-bit JPEG. It has no alpha: what the camera does not see is black."""

import struct
from typing import BinaryIO

import cv2

from rigpipe.core.arrays import Array, Mask
from rigpipe.output.metadata import exif, tags
from rigpipe.raw.shot import Shot
from rigpipe.render.encoding.base import Color

_SETTINGS = (
    *(cv2.IMWRITE_JPEG_QUALITY, 95),
    *(cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444),
)


def write(
    file: BinaryIO, pixels: Array, alpha: Mask, color: Color, sphere: bool, shot: Shot
) -> None:
    encoded, data = cv2.imencode(".jpg", cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR), _SETTINGS)
    if not encoded:
        raise OSError("the JPEG encoder failed")
    # Our segments follow the start marker and the JFIF segment, which must come first.
    split = 4 + int.from_bytes(data[4:6].tobytes())
    file.write(data[:split].data)
    if block := exif.exif_block(shot, color, alpha.shape):
        file.write(_segment(1, b"Exif\0\0" + block))
    xmp = tags.xmp_packet(color, alpha.shape, sphere, shot.heading)
    file.write(_segment(1, b"http://ns.adobe.com/xap/1.0/\0" + xmp))
    if profile := tags.icc_profile(color):
        file.write(_segment(2, b"ICC_PROFILE\0\1\1" + profile))
    file.write(data[split:].data)


def _segment(number: int, data: bytes) -> bytes:
    return struct.pack(">HH", 0xFFE0 + number, 2 + len(data)) + data
