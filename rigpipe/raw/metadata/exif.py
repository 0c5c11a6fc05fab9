"""Finds the Exif and GPS directories of a raw or an image, in whichever container it has."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import BinaryIO

from rigpipe.raw.metadata.tags import directories
from rigpipe.raw.metadata.tiff import GPS_TAG, TIFF_SIGNATURES, Directory, TiffEntry, TiffReader

_PANASONIC = b"IIU\0"
_LIKE_TIFF = (*TIFF_SIGNATURES, b"IIRO", b"IIRS", b"MMOR", _PANASONIC)
# What stands before the Exif of a CR3, an MRW, a PNG, and a JPEG, which a RAF and an RW2 have too.
_EMBEDDED = re.compile(rb"(?:CMT[12]|\0TTW....|eXIf|Exif\0\0)(?=II\*\0|MM\0\*)", re.DOTALL)
_CR3_EXIF, _CR3_GPS = b"CMT2", b"CMT4"  # boxes that each hold one directory, as a TIFF of its own
_SEARCHED_BYTES = 2**16
_MAX_VALUES = 4096
_ASCII = 2


class Directories:
    """Looks a tag up in several directories, in order. A damaged value counts as absent."""

    def __init__(self) -> None:
        self._found: list[tuple[TiffReader, Directory]] = []

    def add(self, tiff: TiffReader, *found: Directory) -> None:
        self._found += [(tiff, directory) for directory in found]

    def texts(self, code: int) -> list[str]:
        found = []
        for tiff, entry in self._entries(code):
            with suppress(EOFError):
                found.append(tiff.text(entry))
        return list(filter(None, found))

    def text(self, code: int) -> str:
        return next(iter(self.texts(code)), "")

    def numbers(self, code: int) -> list[float]:
        """Returns a tag's values. One that is no number, such as 0/0, is NaN."""
        for tiff, entry in self._entries(code):
            with suppress(EOFError):
                if entry.kind != _ASCII:
                    return list(tiff.numbers(entry, invalid=float("nan")).tolist())
        return []

    def number(self, code: int) -> float | None:
        return next(iter(self.numbers(code)), None)

    def _entries(self, code: int) -> Iterator[tuple[TiffReader, TiffEntry]]:
        for tiff, directory in self._found:
            if code in directory and directory[code].values <= _MAX_VALUES:
                yield tiff, directory[code]


class Exif(Directories):
    """Holds a file's Exif IFDs, its IFD0 and the raw's own IFD. It may be empty."""

    def __init__(self, stream: BinaryIO) -> None:
        super().__init__()
        self._stream, self._head = stream, b""
        for tiff in self._readers(self._starts()):
            own, exifs = directories(tiff)
            self.add(tiff, *exifs, tiff.first, *[own] * (own is not tiff.first))

    @cached_property
    def gps(self) -> Directories:
        gps = Directories()
        for tiff, parent in self._found:
            gps.add(tiff, *tiff.children(parent, GPS_TAG))
        for tiff in self._readers(self._box(_CR3_GPS)):
            gps.add(tiff, tiff.first)
        return gps

    def _starts(self) -> list[int]:
        """Lists where the file's TIFF structures start."""
        self._stream.seek(0)
        signature = self._stream.read(4)
        starts = [0] if signature in _LIKE_TIFF else []
        if not starts or signature == _PANASONIC:
            self._head = signature + self._stream.read(_SEARCHED_BYTES)
            if found := _EMBEDDED.search(self._head):
                starts += self._box(_CR3_EXIF) if found[0] == b"CMT1" else []
                starts.append(found.end())
        return starts

    def _box(self, name: bytes) -> list[int]:
        start = self._head.find(name) + len(name)
        return [start] if self._head.startswith(TIFF_SIGNATURES, start) else []

    def _readers(self, starts: list[int]) -> list[TiffReader]:
        readers = []
        for start in starts:
            with suppress(EOFError):
                readers.append(TiffReader(self._stream, start))
        return readers
