"""Reads the directories of a TIFF structure, and nothing that it is not asked for."""

import io
import struct
from typing import BinaryIO, NamedTuple

import numpy as np

from rigpipe.core.arrays import Float64

TIFF_SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
EXIF_TAG, GPS_TAG = 34665, 34853
_SUB_IFDS = 330
_MAX_DIRECTORIES, _MAX_ENTRIES, _MAX_VALUES = 16, 4096, 2**24
_TYPES = {
    1: "u1",
    2: "u1",
    3: "u2",
    4: "u4",
    5: "u4",
    6: "i1",
    7: "u1",
    8: "i2",
    9: "i4",
    10: "i4",
    11: "f4",
    12: "f8",
    13: "u4",
    16: "u8",
    17: "i8",
    18: "u8",
}
_RATIONALS = 5, 10


class TiffEntry(NamedTuple):
    kind: int
    values: int  # how many
    field: bytes  # the values if they fit, or else their offset
    position: int  # of the entry itself


Directory = dict[int, TiffEntry]  # by tag code


class TiffReader:
    """Reads the TIFF at byte `start` of a stream. Raises EOFError for what is not all there."""

    def __init__(self, stream: BinaryIO, start: int = 0) -> None:
        self._stream, self._start = stream, start
        self.length = stream.seek(0, io.SEEK_END) - start
        head = self._read(0, 16)
        self.order = "<" if head.startswith(b"II") else ">"
        big = b"+" in head[2:4]
        self._count = struct.Struct(self.order + ("Q" if big else "H"))
        self._offset = struct.Struct(self.order + ("Q" if big else "I"))
        self._entry = struct.Struct(self.order + ("HHQ8s" if big else "HHI4s"))
        self.first, self._next = self._directory(self._offset.unpack_from(head, 8 if big else 4)[0])

    def images(self) -> list[Directory]:
        """Lists IFD0, those after it and its SubIFDs. Makers bend the format in unused ones."""
        found, offset = [self.first], self._next
        try:
            while offset and len(found) < _MAX_DIRECTORIES:
                directory, offset = self._directory(offset)
                found.append(directory)
        except EOFError:
            pass
        return found + self.children(self.first, _SUB_IFDS)

    def children(self, parent: Directory, code: int) -> list[Directory]:
        """Lists the directories that a tag points to, up to the first broken one."""
        found = []
        try:
            for offset in self.numbers(parent[code])[:_MAX_DIRECTORIES] if code in parent else ():
                found.append(self._directory(int(offset))[0])
        except EOFError:
            pass
        return found

    def data(self, entry: TiffEntry) -> bytes:
        size = entry.values * int(_TYPES[entry.kind][1]) * (2 if entry.kind in _RATIONALS else 1)
        if size <= len(entry.field):
            return entry.field[:size]
        return self._read(self._offset.unpack(entry.field)[0], size)

    def text(self, entry: TiffEntry) -> str:
        return self.data(entry).partition(b"\0")[0].decode(errors="replace").strip()

    def numbers(self, entry: TiffEntry, invalid: float = 0) -> Float64:
        """Returns a tag's values. One that is no number, such as 0/0, gives `invalid`."""
        if entry.values > _MAX_VALUES:
            raise EOFError
        with np.errstate(all="ignore"):
            values = np.frombuffer(self.data(entry), self.order + _TYPES[entry.kind]).astype(float)
            if entry.kind in _RATIONALS:
                values = values[::2] / values[1::2]
        return np.where(np.isfinite(values), values, invalid)

    def _directory(self, offset: int) -> tuple[Directory, int]:
        """Returns a directory's entries, and the offset of the next directory or 0."""
        (count,) = self._count.unpack(self._read(offset, self._count.size))
        if offset < 8 or not 0 < count <= _MAX_ENTRIES:
            raise EOFError
        start, size = offset + self._count.size, self._entry.size
        rows = enumerate(self._entry.iter_unpack(self._read(start, count * size)))
        directory = {
            code: TiffEntry(kind, values, field, self._start + start + row * size)
            for row, (code, kind, values, field) in rows
            if kind in _TYPES and values
        }
        following = self._stream.read(self._offset.size).ljust(self._offset.size, b"\0")
        return directory, self._offset.unpack(following)[0]

    def _read(self, offset: int, size: int) -> bytes:
        if 0 <= offset <= self.length - size:
            self._stream.seek(self._start + offset)
            if len(data := self._stream.read(size)) == size:
                return data
        raise EOFError
