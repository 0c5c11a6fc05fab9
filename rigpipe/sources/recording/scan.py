"""Finds the records of an MCAP file without its summary, and without loading its images.

The `mcap` library's reader needs a finished file to seek in, and trusts the lengths it reads.
"""

import io
import os
import stat
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame
import zstandard
from mcap.opcode import Opcode

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_MESSAGE_BYTES

MAGIC = b"\x89MCAP0\r\n"
RECORD_HEAD = struct.Struct("<BQ")  # opcode, length
MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
CHUNK_HEAD = struct.Struct("<QQQI")  # first time, last time, plain size, CRC
_FOOTER_FIELDS = 20

_CONVERSIONS = {
    b"SQLite f": "a ROS 2 bag in SQLite form. Convert it to MCAP with ros2 bag convert",
    b"#ROSBAG ": "a ROS 1 bag. Convert it to ROS 2 MCAP with rosbags-convert",
    b"\x28\xb5\x2f\xfd": "compressed as a whole. Unpack it with zstd -d",
}


class Damage(InputError):
    """Part of a file that cannot be read."""


class Fields:
    """Reads a record's fields in turn."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.place = 0

    def take(self, size: int) -> bytes:
        if self.place + size > len(self._data):
            raise Damage("a record is cut short")
        self.place += size
        return self._data[self.place - size : self.place]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def string(self) -> str:
        return self.take(self.number(4)).decode(errors="replace")


class Span:
    """Bytes that are read from start to end, skipping what is not wanted."""

    def __init__(self, stream: Any, compressed: bool = False, base: int = 0) -> None:
        self._stream = stream
        self._compressed = compressed
        self._base = base
        self._place = 0

    def read(self, start: int, size: int) -> bytes:
        if size > MAX_MESSAGE_BYTES:
            raise Damage(f"a record of {size} bytes is over the limit of {MAX_MESSAGE_BYTES}")
        if self._compressed:
            while self._place < start:
                self._unpack(min(start - self._place, 2**20))
            return self._unpack(size)
        self._stream.seek(self._base + start)
        data: bytes = self._stream.read(size)
        if len(data) < size:
            raise Damage("the file has been cut short")
        return data

    def _unpack(self, size: int) -> bytes:
        pieces, end = [], self._place + size
        try:
            # In steps, so that memory follows what is there and not what a length claims.
            while self._place < end and (piece := self._stream.read(min(end - self._place, 2**24))):
                pieces.append(piece)
                self._place += len(piece)
        except (zstandard.ZstdError, RuntimeError, EOFError):
            raise Damage("a chunk cannot be decompressed") from None
        if self._place < end:
            raise Damage("a chunk is shorter than it says")
        return b"".join(pieces)


@dataclass(frozen=True, slots=True)
class Record:
    opcode: int
    start: int  # of its content
    length: int


@dataclass(frozen=True, slots=True)
class Chunk:
    first_ns: int
    size: int  # decompressed
    crc: int  # 0 where the writer gave none
    compression: str
    start: int
    length: int

    @classmethod
    def of(cls, record: Record, span: Span) -> "Chunk":
        fields = Fields(span.read(record.start, min(record.length, 128)))
        first_ns, _, size, crc = CHUNK_HEAD.unpack(fields.take(CHUNK_HEAD.size))
        compression, length = fields.string(), fields.number(8)
        if fields.place + length > record.length or (not compression and size != length):
            raise Damage("a chunk's lengths disagree")
        if size > MAX_MESSAGE_BYTES:
            raise Damage(f"a chunk of {size} bytes is over the limit of {MAX_MESSAGE_BYTES}")
        if compression not in ("", "zstd", "lz4"):
            raise Damage(f"a chunk's compression is {compression!r}, and not zstd or lz4")
        return cls(first_ns, size, crc, compression, record.start + fields.place, length)

    def open(self, file: BinaryIO) -> Span:
        if not self.compression:
            return Span(file, base=self.start)
        packed: Any = _Slice(file.fileno(), self.start, self.length)
        if self.compression == "lz4":
            return Span(lz4.frame.LZ4FrameFile(packed), compressed=True)
        reader = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
        return Span(reader, compressed=True)

    def load(self, file: BinaryIO) -> bytes:
        data = self.open(file).read(0, self.size)
        if self.crc and zlib.crc32(data) != self.crc:
            raise Damage("its checksum is wrong")
        return data


class _Slice(io.RawIOBase):
    def __init__(self, descriptor: int, start: int, length: int) -> None:
        self._descriptor, self._place, self._end = descriptor, start, start + length

    def read(self, size: int = -1) -> bytes:
        left = self._end - self._place
        data = os.pread(self._descriptor, left if size < 0 else min(size, left), self._place)
        self._place += len(data)
        return data


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """A file that was killed before its first bytes were written passes as an empty one."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: not a plain file. Name an MCAP file.")
        with path.open("rb") as file:
            start = file.read(len(MAGIC))
            if not MAGIC.startswith(start):
                known = (what for magic, what in _CONVERSIONS.items() if start.startswith(magic))
                raise InputError(f"{path}: {next(known, 'not an MCAP file. Check the path')}.")
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def records(span: Span, start: int, end: int) -> Iterator[Record]:
    """Raises Damage where a record does not fit, as the last of a killed writer's may not."""
    while start < end:
        if start + RECORD_HEAD.size > end:
            raise Damage("a record is cut short")
        opcode, length = RECORD_HEAD.unpack(span.read(start, RECORD_HEAD.size))
        start += RECORD_HEAD.size
        if opcode == 0 or start + length > end:
            raise Damage("a record is cut short")
        if opcode in (Opcode.DATA_END, Opcode.FOOTER):
            return
        yield Record(opcode, start, length)
        start += length


def file_records(file: BinaryIO) -> Iterator[Record]:
    return records(Span(file), len(MAGIC), os.fstat(file.fileno()).st_size)


def is_finished(file: BinaryIO) -> bool:
    size = os.fstat(file.fileno()).st_size
    return size > 2 * len(MAGIC) and Span(file).read(size - len(MAGIC), len(MAGIC)) == MAGIC


def stated_messages(file: BinaryIO) -> int:
    """How many messages a finished file says that it has; 0 where it does not say."""
    span, size = Span(file), os.fstat(file.fileno()).st_size
    with suppress(Damage):
        summary = Fields(span.read(max(size - _FOOTER_FIELDS - len(MAGIC), 0), 8)).number(8)
        for record in records(span, summary or size, size):
            if record.opcode == Opcode.STATISTICS:
                return Fields(span.read(record.start, 8)).number(8)
    return 0
