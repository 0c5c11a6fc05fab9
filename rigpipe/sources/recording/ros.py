"""Encodes and decodes the two ROS 2 messages of a recording, Image and String, in CDR."""

import re
import struct
import zlib
from dataclasses import dataclass
from typing import get_args

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.raw.frame import Cfa
from rigpipe.sources.checks import check_size
from rigpipe.sources.recording.scan import ZSTD_MAGIC, FieldReader

IMAGE = "sensor_msgs/msg/Image"
STRING = "std_msgs/msg/String"
_RULE = "=" * 80
DEFINITIONS = {
    IMAGE: "std_msgs/Header header\nuint32 height\nuint32 width\nstring encoding\n"
    "uint8 is_bigendian\nuint32 step\nuint8[] data\n"
    f"{_RULE}\nMSG: std_msgs/Header\nbuiltin_interfaces/Time stamp\nstring frame_id\n"
    f"{_RULE}\nMSG: builtin_interfaces/Time\nint32 sec\nuint32 nanosec\n",
    STRING: "string data\n",
}
HEAD_BYTES = 2048  # enough of an Image to hold all but its samples

_LITTLE_ENDIAN = b"\0\1\0\0"
_BAYER: dict[str, tuple[Cfa, int]] = {
    f"bayer_{cfa.lower()}{bits}": (cfa, bits) for cfa in get_args(Cfa) for bits in (8, 16)
}

Bytes = bytes | memoryview


@dataclass(frozen=True, slots=True)
class ImageHead:
    """Holds the fields of an Image message that come before its samples."""

    stamp_ns: int
    width: int
    height: int
    encoding: str
    big_endian: bool
    step: int
    start: int  # of the samples, in the message
    length: int

    @property
    def bayer(self) -> tuple[Cfa, int] | None:
        """Returns the pattern and the bits of a sample, or None if it is no Bayer image."""
        return _BAYER.get(self.encoding.lower())


def namespace_of(camera: str) -> str:
    """Returns a name that ROS allows in a topic, and that no other camera's name gives."""
    if re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", camera):
        return f"/{camera}"
    checksum = zlib.crc32(camera.encode(errors="replace"))
    return "/" + "_".join(["camera", *re.findall(r"[A-Za-z0-9]+", camera), f"{checksum:08x}"])


def encode_string(text: str) -> bytes:
    return _LITTLE_ENDIAN + _string(text)


def decode_string(message: Bytes) -> str:
    return _CdrReader(message).string()


def encode_image(samples: Array, cfa: Cfa, stamp_ns: int, frame_id: str) -> list[Bytes]:
    """Returns the message in pieces, so that the samples need not be copied."""
    height, width = samples.shape
    data = np.ascontiguousarray(samples, samples.dtype.newbyteorder("<"))
    seconds, nanoseconds = divmod(stamp_ns, 10**9)
    head = struct.pack("<II", seconds % 2**32, nanoseconds) + _string(frame_id[:255])
    head = _aligned(head) + struct.pack("<II", height, width)
    head += _string(f"bayer_{cfa.lower()}{8 * data.itemsize}") + b"\0"
    head = _aligned(head) + struct.pack("<II", width * data.itemsize, data.nbytes)
    return [_LITTLE_ENDIAN + head, data.data.cast("B")]


def decode_head(message: Bytes) -> ImageHead:
    fields = _CdrReader(message)
    stamp = fields.number(4) * 10**9 + fields.number(4)
    fields.string()
    height, width, encoding = fields.number(4), fields.number(4), fields.string()
    big_endian, step, length = fields.number(1), fields.number(4), fields.number(4)
    return ImageHead(stamp, width, height, encoding, bool(big_endian), step, fields.offset, length)


def decode_image(message: Bytes) -> tuple[Array, Cfa]:
    head = decode_head(message)
    if head.bayer is None:
        raise InputError(f'its encoding is "{head.encoding:.40}", which is not Bayer.')
    check_size(head.width, head.height, "the image")
    cfa, bits = head.bayer
    word = np.dtype("u1" if bits == 8 else ">u2" if head.big_endian else "<u2")
    row = head.width * word.itemsize
    present = min(head.length, len(message) - head.start)
    if head.step < row or present < head.step * (head.height - 1) + row:
        raise InputError(
            f"its {present} bytes in rows of {head.step} are too few for "
            f"{head.width}x{head.height} {head.encoding}."
        )
    shape, strides = (head.height, head.width), (head.step, word.itemsize)
    stored = np.ndarray(shape, word, message, head.start, strides)
    return stored.astype(word.newbyteorder("="), order="C"), cfa


def _string(text: str) -> bytes:
    data = text.encode(errors="replace") + b"\0"
    return struct.pack("<I", len(data)) + data


def _aligned(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


class _CdrReader(FieldReader):
    """Reads a CDR message's fields: aligned, in either byte order, with strings ending in 0."""

    def __init__(self, message: Bytes) -> None:
        if message[:4] == ZSTD_MAGIC:
            raise InputError(
                "its messages are compressed one by one: undo it with ros2 bag convert."
            )
        if bytes(message[:2]) not in (b"\0\0", b"\0\1"):
            raise InputError("the message is not plain CDR.")
        super().__init__(message)
        self.byteorder = "little" if message[1] else "big"
        self.offset = 4

    def number(self, size: int) -> int:
        self.offset += -self.offset % size
        return super().number(size)

    def string(self) -> str:
        return super().string().rstrip("\0")

    def _cut_short(self) -> InputError:
        return InputError("the message is cut short.")
