"""Writes 16-bit RGBA TIFF at close to the speed of a copy.

What the camera sees is stored as it is. PackBits, which every TIFF reader knows, shrinks what it
does not see 64 times over. Sparse tiles would do better, but Hugin reads no tiled TIFF.
"""

import struct
from typing import BinaryIO

import numpy as np
from numba import njit

from rigpipe.core.arrays import Array, Mask
from rigpipe.output.metadata import exif, tags
from rigpipe.raw.shot import Shot
from rigpipe.render.encoding.base import Color

_STRIP_BYTES = 2**19
_RUN = 16  # pixels in PackBits' longest run of 128 bytes


def write(
    file: BinaryIO, pixels: Array, alpha: Mask, color: Color, sphere: bool, shot: Shot
) -> None:
    height, width = alpha.shape
    rows = max(1, _STRIP_BYTES // (8 * width))
    packed = bool(np.count_nonzero(alpha) < 0.9 * alpha.size)
    strip = np.empty(rows * (8 * width + width // _RUN + 1), np.uint8)
    offsets, lengths = [], []
    file.write(b"II*\0\0\0\0\0")
    for top in range(0, height, rows):
        seen = alpha[top : top + rows]
        length = _encode(pixels[top : top + rows].reshape(len(seen), -1), seen, packed, strip)
        offsets.append(file.tell())
        lengths.append(file.write(strip[:length].data))

    fields: exif.Fields = {
        256: exif.longs(width),
        257: exif.longs(height),
        258: exif.shorts(16, 16, 16, 16),  # bits a sample
        259: exif.shorts(32773 if packed else 1),  # PackBits, or no compression
        262: exif.shorts(2),  # RGB
        270: exif.text(tags.DESCRIPTIONS[color]),
        273: exif.longs(*offsets),
        277: exif.shorts(4),  # samples a pixel
        278: exif.longs(rows),
        279: exif.longs(*lengths),
        284: exif.shorts(1),  # interleaved
        338: exif.shorts(2),  # the fourth sample is unassociated alpha
        339: exif.shorts(1, 1, 1, 1),  # unsigned integers
        700: (exif.BYTE, tags.xmp_packet(color, alpha.shape, sphere, shot.heading)),
        **exif.tiff_fields(shot, color),
    }
    if profile := tags.icc_profile(color):
        fields[34675] = exif.UNDEFINED, profile
    # tifffile cannot write the tags: it takes PackBits strips only with imagecodecs.
    directory, start = exif.pack_directory(fields, file.tell())
    file.write(directory)
    file.seek(4)
    file.write(struct.pack("<I", start))


@njit(cache=True, nogil=True)
def _encode(rgb: Array, alpha: Mask, packed: bool, out: Array) -> int:
    """Fills `out` with a strip, and returns its length."""
    width = alpha.shape[1]
    row = np.empty(width, np.uint64)
    row_bytes = row.view(np.uint8)
    end = 0
    for y in range(alpha.shape[0]):
        source, seen = rgb[y], alpha[y]
        for x in range(width):
            word = np.uint64(source[3 * x]) | np.uint64(0xFFFF << 48)
            word |= np.uint64(source[3 * x + 1]) << np.uint64(16)
            word |= np.uint64(source[3 * x + 2]) << np.uint64(32)
            row[x] = word if seen[x] else np.uint64(0)
        for left in range(0, width, _RUN):
            run = row[left : left + _RUN]
            length = 8 * len(run)
            if packed:
                bits = np.uint64(0)
                for index in range(len(run)):
                    bits |= run[index]
                if not bits:
                    out[end], out[end + 1] = 257 - length, 0
                    end += 2
                    continue
                out[end] = length - 1
                end += 1
            literal, target = row_bytes[8 * left :], out[end:]
            for index in range(length):
                target[index] = literal[index]
            end += length
    return end
