"""Writes 16-bit RGBA PNG, a strip at a time, with the Sub filter and ISA-L's deflate."""

import struct
from typing import BinaryIO

import cv2
import numpy as np
from isal import isal_zlib

from rigpipe.core.arrays import Array, Mask
from rigpipe.output.metadata import exif, tags
from rigpipe.raw.shot import Shot
from rigpipe.render.encoding.base import Color

_STRIP_BYTES = 2**20
_SUB = 1


def write(
    file: BinaryIO, pixels: Array, alpha: Mask, color: Color, sphere: bool, shot: Shot
) -> None:
    height, width = alpha.shape
    file.write(b"\x89PNG\r\n\x1a\n")
    _chunk(file, b"IHDR", struct.pack(">IIBBBBB", width, height, 16, 6, 0, 0, 0))
    _color_chunks(file, color)
    if block := exif.exif_block(shot, color, alpha.shape):
        _chunk(file, b"eXIf", block)
    xmp = tags.xmp_packet(color, alpha.shape, sphere, shot.heading)
    _chunk(file, b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + xmp)

    rows = max(1, _STRIP_BYTES // (8 * width))
    strip = np.full((rows, 1 + 8 * width), _SUB, np.uint8)
    deflate = isal_zlib.compressobj(1)
    for top in range(0, height, rows):
        count = min(rows, height - top)
        _filter(pixels[top : top + count], alpha[top : top + count], strip[:count, 1:])
        if data := deflate.compress(strip[:count].data):
            _chunk(file, b"IDAT", data)
    _chunk(file, b"IDAT", deflate.flush())
    _chunk(file, b"IEND", b"")


def _color_chunks(file: BinaryIO, color: Color) -> None:
    if color == "srgb":
        _chunk(file, b"sRGB", b"\0")
    elif profile := tags.icc_profile(color):
        _chunk(file, b"iCCP", b"linear\0\0" + isal_zlib.compress(profile))
    _chunk(file, b"gAMA", struct.pack(">I", 45455 if color == "srgb" else 100_000))
    if color != "sensor":
        points = (round(part * 100_000) for xy in tags.SRGB_CHROMATICITIES for part in xy)
        _chunk(file, b"cHRM", struct.pack(">8I", *points))


def _chunk(file: BinaryIO, kind: bytes, data: bytes) -> None:
    file.write(struct.pack(">I4s", len(data), kind))
    file.write(data)
    file.write(struct.pack(">I", isal_zlib.crc32(data, isal_zlib.crc32(kind))))


def _filter(rgb: Array, alpha: Mask, out: Array) -> None:
    """Applies Sub: each pixel's eight big-endian bytes, less those of the pixel before."""
    rgba = cv2.cvtColor(rgb * np.uint16(257) if rgb.dtype == np.uint8 else rgb, cv2.COLOR_RGB2RGBA)
    if not alpha.all():
        rgba.view(np.uint64)[..., 0] *= alpha
    rows = rgba.astype(">u2").view(np.uint8).reshape(out.shape)
    out[:, :8] = rows[:, :8]
    np.subtract(rows[:, 8:], rows[:, :-8], out=out[:, 8:])
