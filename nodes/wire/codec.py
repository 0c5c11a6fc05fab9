"""Encodes and decodes messages: a versioned msgpack header, then the arrays' own buffers."""

import math
from collections.abc import Sequence
from typing import Any

import msgpack
import numpy as np
from pydantic import ValidationError

from rigpipe.core.limits import MAX_VIEWS
from rigpipe.sources.base import Entry

from .messages import MAX_LIST, MAX_TEXT, Listing, Message, Refuse

VERSION = 7
MAX_HEADER_BYTES = 256 * 2**10
MAX_PARTS = 1 + MAX_VIEWS
_ARRAY = 1
_DTYPES = ("|u1", "<u2", "<f2", "<i4", "<f4", "<i8")
_KINDS = {kind.__name__: kind for kind in Message.__subclasses__()}


class BadMessage(ValueError):
    """Reports a message that is malformed or out of bounds."""


class OtherVersion(BadMessage):
    """Reports a message of another version of the protocol."""


def encode(message: Message) -> list[Any]:
    """Returns a message's parts. Arrays are not copied, so must not change until it has gone."""
    buffers: list[Any] = []

    def plain(value: Any) -> object:
        if isinstance(value, np.ndarray):
            array = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
            buffers.append(array.reshape(-1).view(np.uint8))
            return msgpack.ExtType(_ARRAY, msgpack.packb((array.dtype.str, array.shape)))
        if isinstance(value, np.generic):
            return value.item()
        return vars(value)  # a message, or a dataclass in one

    header = {"version": VERSION, "kind": type(message).__name__, "body": message}
    return [msgpack.packb(header, default=plain), *buffers]


def decode(parts: Sequence[Any]) -> Message:
    """Checks and decodes a message. Arrays are views of `parts`, so a peer allocates nothing."""
    if not 1 <= len(parts) <= MAX_PARTS or len(parts[0]) > MAX_HEADER_BYTES:
        raise BadMessage("too many parts, or too long a header")
    try:
        envelope = _unpack(parts[0], lambda code, data: None)
        version, name = envelope["version"], envelope["kind"]
        if version != VERSION and name != Refuse.__name__:
            raise OtherVersion(
                f"it speaks protocol version {version!r:.20}, and the other side {VERSION}. "
                "Install the same rigpipe on every machine."
            )
        buffers = list(reversed(parts[1:]))
        if buffers:
            envelope = _unpack(parts[0], lambda code, data: _array(code, data, buffers.pop()))
        if buffers:
            raise BadMessage("more buffers than arrays")
        return _KINDS[name].model_validate(envelope["body"])
    except BadMessage:
        raise
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        raise BadMessage(f"{name}: {first['loc']!r:.100} {first['msg']!r:.100}") from None
    except (ValueError, TypeError, LookupError, OverflowError, msgpack.UnpackException) as error:
        raise BadMessage(f"not a rigpipe message ({type(error).__name__})") from None


def clipped(text: object) -> str:
    """Makes any text fit for a message: short, and valid Unicode, as a file name may not be."""
    return str(text).encode(errors="replace").decode()[:MAX_TEXT]


def pack_entries(entries: Sequence[Entry]) -> Listing:
    """Packs a listing. Its times are each frame's `timestamp_ns` and `taken_ns`, or -1."""
    texts = "".join(f"{clipped(entry.name)}\0{entry.stamp}\0" for entry in entries).encode()
    times = [-1 if t is None else t for e in entries for t in (e.timestamp_ns, e.taken_ns)]
    timestamps = np.array(times, np.int64).reshape(-1, 2)
    return Listing(texts=np.frombuffer(texts, np.uint8), timestamps=timestamps)


def unpack_entries(listing: Listing) -> list[Entry]:
    packed, times = listing.texts.tobytes(), listing.timestamps
    if times.shape != (packed.count(0) / 2, 2):
        raise BadMessage("a listing's names do not fit its timestamps")
    texts = packed.decode(errors="replace").split("\0")[:-1]
    return [
        Entry(name, None if time < 0 else time, stamp, None if taken < 0 else taken)
        for name, stamp, (time, taken) in zip(texts[0::2], texts[1::2], times.tolist(), strict=True)
    ]


def _unpack(data: Any, ext_hook: Any) -> Any:
    return msgpack.unpackb(
        data, use_list=False, ext_hook=ext_hook, max_array_len=MAX_LIST, max_map_len=MAX_LIST
    )


def _array(code: int, data: bytes, buffer: Any) -> Any:
    dtype, shape = msgpack.unpackb(data, max_array_len=3)
    if code != _ARRAY or dtype not in _DTYPES or not all(type(n) is int and n >= 0 for n in shape):
        raise BadMessage("not an array")
    if math.prod(shape) * np.dtype(dtype).itemsize != len(buffer):
        raise BadMessage("an array's shape does not fit its buffer")
    return np.frombuffer(buffer, dtype).reshape(shape)
