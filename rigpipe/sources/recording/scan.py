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
from typing import Any, BinaryIO, Literal

import lz4.frame
import zstandard
from mcap.opcode import Opcode

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_MESSAGE_BYTES

MAGIC = b"\x89MCAP0\r\n"
RECORD_HEAD = struct.Struct("<BQ")  # opcode, length
MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
CHUNK_HEAD = struct.Struct("<QQQI")  # first time, last time, plain size, CRC
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_FOOTER_FIELDS = 20

_CONVERSIONS = {
    b"SQLite f": "a ROS 2 bag in SQLite form. Convert it to MCAP with ros2 bag convert",
    b"#ROSBAG ": (
        "a ROS 1 bag. Convert it to ROS 2 MCAP with "
        "rosbags-convert --src FILE --dst FOLDER --dst-storage mcap"
    ),
    ZSTD_MAGIC: "compressed as a whole. Unpack it with zstd -d",
}


class CorruptError(InputError):
    """Reports a part of a file that cannot be read."""


class FieldReader:
    """Reads a record's fields in turn."""

    byteorder: Literal["little", "big"] = "little"

    def __init__(self, data: bytes | memoryview) -> None:
        self._data = data
        self.offset = 0

    def take(self, size: int) -> bytes:
        if self.offset + size > len(self._data):
            raise self._cut_short()
        self.offset += size
        return bytes(self._data[self.offset - size : self.offset])

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), self.byteorder)

    def string(self) -> str:
        return self.take(self.number(4)).decode(errors="replace")

    def _cut_short(self) -> InputError:
        return CorruptError("a record is cut short")


class ByteReader:
    """Reads byte ranges of a file or a chunk. If it is compressed, they must come in order."""

    def __init__(self, stream: Any, compressed: bool = False, base: int = 0) -> None:
        self._stream = stream
        self._compressed = compressed
        self._base = base
        self._offset = 0

    def read(self, start: int, size: int) -> bytes:
        if size > MAX_MESSAGE_BYTES:
            raise CorruptError(f"a record of {size} bytes is over the limit of {MAX_MESSAGE_BYTES}")
        if self._compressed:
            while self._offset < start:
                self._decompress(min(start - self._offset, 2**20))
            return self._decompress(size)
        self._stream.seek(self._base + start)
        data: bytes = self._stream.read(size)
        if len(data) < size:
            raise CorruptError("the file has been cut short")
        return data

    def fields(self, record: "Record", max_bytes: int) -> FieldReader:
        return FieldReader(self.read(record.start, min(record.length, max_bytes)))

    def _decompress(self, size: int) -> bytes:
        pieces, end = [], self._offset + size
        try:
            # In steps, so that memory follows what is there and not what a length claims.
            while (left := end - self._offset) and (piece := self._stream.read(min(left, 2**24))):
                pieces.append(piece)
                self._offset += len(piece)
        except (zstandard.ZstdError, RuntimeError, EOFError):
            raise CorruptError("a chunk cannot be decompressed") from None
        if self._offset < end:
            raise CorruptError("a chunk is shorter than it says")
        return b"".join(pieces)


@dataclass(frozen=True, slots=True)
class Record:
    opcode: int
    start: int  # of its content
    length: int


@dataclass(frozen=True, slots=True)
class Chunk:
    """Locates a chunk's data, and says how to decompress and check it."""

    first_ns: int
    size: int  # decompressed
    crc: int  # 0 where the writer gave none
    compression: str
    start: int
    length: int

    @classmethod
    def of(cls, record: Record, reader: ByteReader) -> "Chunk":
        fields = reader.fields(record, 128)
        first_ns, _, size, crc = CHUNK_HEAD.unpack(fields.take(CHUNK_HEAD.size))
        compression, length = fields.string(), fields.number(8)
        if fields.offset + length > record.length or (not compression and size != length):
            raise CorruptError("a chunk's lengths disagree")
        if size > MAX_MESSAGE_BYTES:
            raise CorruptError(f"a chunk of {size} bytes is over the limit of {MAX_MESSAGE_BYTES}")
        if compression not in ("", "zstd", "lz4"):
            raise CorruptError(f"a chunk's compression is {compression!r}, and not zstd or lz4")
        return cls(first_ns, size, crc, compression, record.start + fields.offset, length)

    def open(self, file: BinaryIO) -> ByteReader:
        if not self.compression:
            return ByteReader(file, base=self.start)
        packed: Any = _FileSlice(file.fileno(), self.start, self.length)
        if self.compression == "lz4":
            return ByteReader(lz4.frame.LZ4FrameFile(packed), compressed=True)
        stream = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
        return ByteReader(stream, compressed=True)

    def load(self, file: BinaryIO) -> bytes:
        data = self.open(file).read(0, self.size)
        if self.crc and zlib.crc32(data) != self.crc:
            raise CorruptError("its checksum is wrong")
        return data


class _FileSlice(io.RawIOBase):
    def __init__(self, descriptor: int, start: int, length: int) -> None:
        self._descriptor, self._offset, self._end = descriptor, start, start + length

    def read(self, size: int = -1) -> bytes:
        left = self._end - self._offset
        data = os.pread(self._descriptor, left if size < 0 else min(size, left), self._offset)
        self._offset += len(data)
        return data


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """Opens an MCAP file. One whose first bytes a kill or a power cut lost passes as empty."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: not a plain file. Name an MCAP file.")
        with path.open("rb") as file:
            start = file.read(len(MAGIC))
            if not MAGIC.startswith(start) and any(start):
                known = (what for magic, what in _CONVERSIONS.items() if start.startswith(magic))
                raise InputError(f"{path}: {next(known, 'not an MCAP file. Check the path')}.")
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def records(reader: ByteReader, start: int, end: int) -> Iterator[Record]:
    """Yields data records. Raises CorruptError at one that does not fit, as after a kill."""
    while start < end:
        if start + RECORD_HEAD.size > end:
            raise CorruptError("a record is cut short")
        opcode, length = RECORD_HEAD.unpack(reader.read(start, RECORD_HEAD.size))
        start += RECORD_HEAD.size
        if opcode == 0 or start + length > end:
            raise CorruptError("a record is cut short")
        if opcode in (Opcode.DATA_END, Opcode.FOOTER):
            return
        yield Record(opcode, start, length)
        start += length


def file_records(file: BinaryIO) -> Iterator[Record]:
    return records(ByteReader(file), len(MAGIC), os.fstat(file.fileno()).st_size)


def is_finished(file: BinaryIO) -> bool:
    size = os.fstat(file.fileno()).st_size
    return size > 2 * len(MAGIC) and ByteReader(file).read(size - len(MAGIC), len(MAGIC)) == MAGIC


def stated_messages(file: BinaryIO) -> int:
    """Returns how many messages a finished file says that it has, or 0 if it does not say."""
    reader, size = ByteReader(file), os.fstat(file.fileno()).st_size
    with suppress(CorruptError):
        summary = FieldReader(reader.read(max(size - _FOOTER_FIELDS - len(MAGIC), 0), 8)).number(8)
        for record in records(reader, summary or size, size):
            if record.opcode == Opcode.STATISTICS:
                return FieldReader(reader.read(record.start, 8)).number(8)
    return 0
