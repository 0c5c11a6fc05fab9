"""Passes arrays between the nodes of one machine without copying them.

An array lies in a memfd, which has no name in any folder and goes with the last process that has
it. A reader opens it through /proc, which only the same user may do, and maps it read-only. Where
either step fails, the caller sends the array itself.
"""

import contextlib
import fcntl
import math
import mmap
import os
import threading
import weakref
from collections import OrderedDict, deque
from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from rigpipe.core.arrays import Array

from .messages import SharedArray

# It is part of a buffer's name, so that a frame cannot be passed off as a result.
Content: TypeAlias = Literal["samples", "pixels"]

_HEADER_BYTES = 64  # it starts with a serial, which rises when the array in the buffer is let go
_MAX_BUFFERS = 48  # of a pool or a reader: each takes a descriptor or two
_MAX_IDLE = 8
_SEAL_FUTURE_WRITE = 0x10  # since Linux 5.1


def _name(content: Content, token: bytes) -> str:
    return f"rigpipe-{content}-{token.hex()}"


class _SharedBuffer:
    """Owns one memfd. Only this mapping of it can be written to."""

    def __init__(self, content: Content, size: int) -> None:
        # A peer can name only memory whose token it has been told.
        self.size, self.token = size, os.urandom(16)
        flags = os.MFD_CLOEXEC | os.MFD_ALLOW_SEALING
        self.descriptor = descriptor = os.memfd_create(_name(content, self.token), flags)
        weakref.finalize(self, os.close, descriptor).atexit = False
        os.fchmod(descriptor, 0o600)
        # A lack of room is then an error here, and not a SIGBUS at the first write.
        os.posix_fallocate(descriptor, 0, _HEADER_BYTES + size)
        self.memory = mmap.mmap(descriptor, 0, mmap.MAP_SHARED | mmap.MAP_POPULATE)
        fcntl.fcntl(descriptor, fcntl.F_ADD_SEALS, fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW)
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_ADD_SEALS, _SEAL_FUTURE_WRITE)
        self.serial = np.frombuffer(self.memory, np.int64, 1)


class BufferPool:
    """Gives out arrays in shared memory, and reuses each buffer once nothing refers to its array.

    Where there is no shared memory to be had, the arrays are ordinary ones. Any thread may call it.
    """

    def __init__(self, content: Content) -> None:
        self._content = content
        self._used: dict[int, _SharedBuffer] = {}  # by their arrays' addresses
        self._idle: list[_SharedBuffer] = []
        self._returned = deque[_SharedBuffer]()  # by finalizers, which cannot wait for the lock
        self._lock = threading.Lock()

    def allocate(self, size: int) -> Array:
        """Returns so many bytes, with any content."""
        array = self._shared_bytes(size)
        return np.empty(size, np.uint8) if array is None else array

    def adopt(self, array: Array) -> Array:
        """Returns a copy in shared memory, or the array if it is there already or cannot be."""
        if self._buffer_of(array) or (room := self._shared_bytes(array.nbytes)) is None:
            return array
        copy = room.view(array.dtype).reshape(array.shape)
        copy[...] = array
        return copy

    def reference(self, array: Array) -> SharedArray | None:
        """Returns what a peer needs to map a two-dimensional array, or None if it is not shared."""
        if (buffer := self._buffer_of(array)) is None:
            return None
        return SharedArray.model_construct(
            process=os.getpid(),
            descriptor=buffer.descriptor,
            token=buffer.token,
            serial=int(buffer.serial[0]),
            dtype=array.dtype.name,
            shape=array.shape,
        )

    def _buffer_of(self, array: Array) -> _SharedBuffer | None:
        plain = array.flags.c_contiguous and array.dtype.isnative
        return self._used.get(array.ctypes.data) if plain else None

    def _shared_bytes(self, size: int) -> Array | None:
        if (buffer := self._take(size)) is None:
            return None
        array = np.frombuffer(buffer.memory, np.uint8, size, _HEADER_BYTES)
        self._used[array.ctypes.data] = buffer
        # Every view of it refers to it, so this waits for the last of them.
        weakref.finalize(array, self._give_back, array.ctypes.data).atexit = False
        return array

    def _take(self, size: int) -> _SharedBuffer | None:
        with self._lock:
            while self._returned:
                self._idle.append(self._returned.popleft())
            del self._idle[:-_MAX_IDLE]
            # Of equals, the latest: readers still have it mapped.
            if fitting := [each for each in reversed(self._idle) if each.size >= size]:
                self._idle.remove(best := min(fitting, key=lambda each: each.size))
                return best
            del self._idle[:1]  # the new one takes its place
        if size and len(self._used) < _MAX_BUFFERS and hasattr(os, "memfd_create"):
            with contextlib.suppress(OSError):
                return _SharedBuffer(self._content, size)
        return None

    def _give_back(self, address: int) -> None:
        buffer = self._used.pop(address)
        buffer.serial[0] += 1
        self._returned.append(buffer)


class MappedArray(NamedTuple):
    """Holds a read-only view of a peer's array."""

    array: Array
    header: Array
    serial: int

    @property
    def is_current(self) -> bool:
        """Whether its owner still has it. If so, all that was read from it until now is right."""
        return bool(self.header[0] == self.serial)


class PeerMemory:
    """Maps peers' arrays. It keeps the latest buffers mapped, up to a limit in bytes."""

    def __init__(self, content: Content, max_bytes: int) -> None:
        self._content, self._max_bytes = content, max_bytes
        self._mapped: OrderedDict[bytes, mmap.mmap] = OrderedDict()

    def open(self, shared: SharedArray) -> MappedArray | None:
        """Returns None if it is out of this process's reach, or is not what it is said to be."""
        try:
            memory = self._mapped.pop(shared.token, None) or self._map(shared)
            self._mapped[shared.token] = memory
            self._trim()
            array = np.frombuffer(memory, shared.dtype, math.prod(shared.shape), _HEADER_BYTES)
        except (OSError, ValueError):
            return None
        header = np.frombuffer(memory, np.int64, 1)
        return MappedArray(array.reshape(shared.shape), header, shared.serial)

    def clear(self) -> None:
        """Unmaps all, so that the memory of a peer that has gone is freed."""
        self._mapped.clear()

    def _map(self, shared: SharedArray) -> mmap.mmap:
        if not hasattr(os, "memfd_create"):
            raise ValueError("no shared memory here")
        # O_PATH holds on to the file without opening it: it could be a pipe, or a device.
        with _opened(f"/proc/{shared.process}/fd/{shared.descriptor}", os.O_PATH) as handle:
            path = f"/proc/self/fd/{handle}"
            named = os.readlink(path) == f"/memfd:{_name(self._content, shared.token)} (deleted)"
            if not named or os.fstat(handle).st_uid != os.geteuid():
                raise ValueError("not that buffer, or another user's")
            with _opened(path, os.O_RDONLY) as descriptor:
                if not fcntl.fcntl(descriptor, fcntl.F_GET_SEALS) & fcntl.F_SEAL_SHRINK:
                    raise ValueError("it could be cut short while it is read")
                return mmap.mmap(descriptor, 0, prot=mmap.PROT_READ)

    def _trim(self) -> None:
        mapped = self._mapped
        while len(mapped) > _MAX_BUFFERS or (
            len(mapped) > 1 and sum(map(len, mapped.values())) > self._max_bytes
        ):
            mapped.popitem(last=False)


@contextlib.contextmanager
def _opened(path: str, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
