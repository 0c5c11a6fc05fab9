"""Finds stills that a power cut left empty, cut short or with zeros in place of their data."""

import mmap
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np

from rigpipe.core.arrays import Mask

_Data: TypeAlias = bytes | mmap.mmap
_SECTOR = bytes(512)  # the least that a disk loses
_SECTOR_PIXELS = len(_SECTOR) // 8


def is_whole(path: Path, thorough: bool, alpha: Mask | None = None) -> bool:
    """Says whether a still is there and undamaged, without decoding it.

    Only its start and end are read, unless `thorough`. That also finds zeros in the middle: in an
    uncompressed TIFF, only with the `alpha` that it was written with.
    """
    with (
        suppress(OSError, ValueError, LookupError, struct.error, zlib.error),
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        if path.suffix == ".tiff":
            return _is_whole_tiff(data, thorough, alpha)
        checks = {".png": is_whole_png, ".jpg": _is_whole_jpeg, ".exr": _is_whole_exr}
        return checks[path.suffix](data, thorough)
    return False


def is_whole_png(data: _Data, thorough: bool = True) -> bool:
    if data[:4] != b"\x89PNG" or data[-8:] != b"IEND\xaeB`\x82":
        return False
    start = 8
    while thorough and start < len(data):
        end = start + 8 + int.from_bytes(data[start : start + 4])
        if zlib.crc32(data[start + 4 : end]).to_bytes(4) != data[end : end + 4]:
            return False
        start = end + 4
    return True


def _is_whole_jpeg(data: _Data, thorough: bool) -> bool:
    ends = data[:2] + data[-2:] == b"\xff\xd8\xff\xd9"
    # With the standard Huffman tables, even black is no run of zeros.
    return ends and not (thorough and data.find(_SECTOR) >= 0)


def _is_whole_tiff(data: _Data, thorough: bool, alpha: Mask | None) -> bool:
    order = {b"II*\0": "<", b"MM\0*": ">"}[data[:4]]
    (directory,) = struct.unpack_from(f"{order}I", data, 4)  # which is written last
    (count,) = struct.unpack_from(f"{order}H", data, directory)
    fields = [
        struct.unpack_from(f"{order}HHII", data, directory + 2 + 12 * n) for n in range(count)
    ]
    values = {tag: value for tag, _, _, value in fields}
    if not values or not all(map(all, (field[:3] for field in fields))):
        return False
    if len(data) < directory + 6 + 12 * count:
        return False
    if not thorough or directory == 8:  # another program has saved it, with its tags first
        return True
    if values[259] != 1:  # PackBits has no long runs of zeros
        return data.find(_SECTOR) < 0
    if alpha is None or directory < 8 + 8 * alpha.size:
        return True
    # A pixel that the camera sees is never zero, as its alpha is full.
    size = alpha.size - alpha.size % _SECTOR_PIXELS
    written = np.frombuffer(data, np.uint64, size, 8).reshape(-1, _SECTOR_PIXELS).any(axis=1)
    seen = alpha.ravel()[:size].reshape(-1, _SECTOR_PIXELS).all(axis=1)
    return not (seen & ~written).any()


def _is_whole_exr(data: _Data, thorough: bool) -> bool:
    if data[:4] != b"v/1\x01":
        return False
    table = 8
    while data[table]:  # each attribute has a name, a type, a size and a value
        size_at = data.find(b"\0", data.find(b"\0", table) + 1) + 1
        if size_at <= table:
            return False
        table = size_at + 4 + struct.unpack_from("<I", data, size_at)[0]
    table += 1
    (first,) = struct.unpack_from("<Q", data, table)
    starts = [start for (start,) in struct.iter_unpack("<Q", data[table:first])]
    chunks = list(zip(starts, [*starts[1:], len(data)], strict=True))
    for start, end in chunks if thorough else [chunks[-1]]:
        if start + 8 + struct.unpack_from("<I", data, start + 4)[0] != end:
            return False
        chunk = data[start + 8 : end]
        # Black also packs to zeros, so a chunk that has them is put to its checksum.
        if chunk[0] == 0x78 and (_SECTOR in chunk or chunk[-1] == 0):
            zlib.decompress(chunk)
    return bool(chunks)
