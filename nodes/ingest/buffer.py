"""Holds live frames until the collector has them on disk. It has no socket or clock."""

import zlib
from collections import deque
from collections.abc import Iterator

from rigpipe.core.arrays import Array
from rigpipe.raw.frame import RawFrame
from rigpipe.sources.base import Fault

from ..wire.codec import clipped
from ..wire.messages import SESSION_SHIFT, Frame, Release
from .store import FrameCounts, announce

_MIN_FRAMES = 4
# With no collector for hours, the oldest messages are lost. Their frames were dropped long before.
_MAX_UNSENT = 200_000


class FrameBuffer:
    """Keeps samples up to a limit in bytes. A frame that finds no room is still announced."""

    def __init__(self, session: int, max_bytes: int) -> None:
        self._next, self._max_bytes = session << SESSION_SHIFT, max_bytes
        self._samples: dict[int, Array] = {}
        self._sent: deque[Frame] = deque()
        self._unsent: deque[Frame] = deque(maxlen=_MAX_UNSENT)
        self._kept: deque[int] = deque()  # committed frames that later sets may borrow from
        self.counts, self.neighbors = FrameCounts(), 0

    @property
    def has_room(self) -> bool:
        return (
            self.counts.held_bytes < self._max_bytes
            or len(self._samples) - len(self._kept) < _MIN_FRAMES
        )

    @property
    def uncommitted(self) -> int:
        """How many frames are not yet in the collector's manifest."""
        return len(self._sent) + len(self._unsent)

    def add(self, item: RawFrame | Fault) -> None:
        index, name, time = self._next, clipped(item.name), item.timestamp_ns
        self._next += 1
        self.counts.frames += 1
        if isinstance(item, Fault):
            header = Frame(index=index, name=name, timestamp_ns=time, problem=clipped(item.message))
        elif not self.has_room:
            header = Frame(index=index, name=name, timestamp_ns=time, overflow=True)
        elif (header := announce(index, item, _stamp(item))).info:
            self._samples[index] = item.samples
            self.counts.held_bytes += item.samples.nbytes
        self.counts.drops += header.info is None
        if len(self._unsent) == _MAX_UNSENT:
            self._free(self._unsent[0].index)
        self._unsent.append(header)

    def samples(self, index: int) -> Array | None:
        return self._samples.get(index)

    def release(self, message: Release) -> None:
        for index in message.indexes:
            self._free(index)
        last = message.committed
        if last is None or last >> SESSION_SHIFT != self._next >> SESSION_SHIFT:
            return
        for headers in (self._sent, self._unsent):
            while headers and headers[0].index <= last:
                if (index := headers.popleft().index) in self._samples:
                    self._kept.append(index)
        while len(self._kept) > self.neighbors:
            self._free(self._kept.popleft())

    def resend(self) -> None:
        """Queues every uncommitted frame to be announced again, to a new collector."""
        self._unsent.extendleft(reversed(self._sent))
        self._sent.clear()

    def events(self) -> Iterator[Frame]:
        while self._unsent:
            header = self._unsent.popleft()
            if header.info and header.index not in self._samples:  # freed for a collector now gone
                header = header.model_copy(update={"info": None, "overflow": True})
            self._sent.append(header)
            yield header

    def _free(self, index: int) -> None:
        if (samples := self._samples.pop(index, None)) is not None:
            self.counts.held_bytes -= samples.nbytes


def _stamp(frame: RawFrame) -> str:
    """Checksums a watched file's frame, to tell it after a restart from a new one of its name."""
    return f"{zlib.crc32(frame.samples[::7].tobytes()):08x}" if frame.name else ""
