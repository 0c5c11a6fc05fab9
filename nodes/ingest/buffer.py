"""Live frames from capture until the collector has them on disk. No socket, clock or thread."""

import zlib
from collections import deque
from collections.abc import Iterator

from rigpipe.core.arrays import Array
from rigpipe.raw.frame import RawFrame
from rigpipe.sources.base import Fault

from ..wire.codec import clipped
from ..wire.messages import SESSION_SHIFT, Frame, Release
from .store import announce

_MIN_FRAMES = 4
# With no collector for hours, the oldest notes give way. Their frames were dropped long before.
_MAX_NOTES = 200_000


class FrameBuffer:
    """Samples are bounded in bytes. A frame that finds no room still leaves a note."""

    def __init__(self, session: int, max_bytes: int) -> None:
        self._next, self._max_bytes = session << SESSION_SHIFT, max_bytes
        self._samples: dict[int, Array] = {}
        self._told: deque[Frame] = deque()
        self._untold: deque[Frame] = deque(maxlen=_MAX_NOTES)
        self.held_bytes = self.frames = self.drops = 0

    @property
    def has_room(self) -> bool:
        return self.held_bytes < self._max_bytes or len(self._samples) < _MIN_FRAMES

    @property
    def unsettled(self) -> int:
        return len(self._told) + len(self._untold)

    def add(self, item: RawFrame | Fault) -> None:
        index, name, time = self._next, clipped(item.name), item.timestamp_ns
        self._next, self.frames = index + 1, self.frames + 1
        if isinstance(item, Fault):
            note = Frame(index=index, name=name, timestamp_ns=time, problem=clipped(item.message))
        elif not self.has_room:
            note = Frame(index=index, name=name, timestamp_ns=time, overflow=True)
        elif (note := announce(index, item, _stamp(item))).info:
            self._samples[index] = item.samples
            self.held_bytes += item.samples.nbytes
        self.drops += note.info is None
        if len(self._untold) == _MAX_NOTES:
            self._free(self._untold[0].index)
        self._untold.append(note)

    def samples(self, index: int) -> Array | None:
        return self._samples.get(index)

    def release(self, message: Release) -> None:
        for index in message.indexes:
            self._free(index)
        last = message.settled
        if last is None or last >> SESSION_SHIFT != self._next >> SESSION_SHIFT:
            return
        for notes in (self._told, self._untold):
            while notes and notes[0].index <= last:
                self._free(notes.popleft().index)

    def retell(self) -> None:
        self._untold.extendleft(reversed(self._told))
        self._told.clear()

    def news(self) -> Iterator[Frame]:
        while self._untold:
            note = self._untold.popleft()
            if note.info and note.index not in self._samples:  # freed for a collector now gone
                note = note.model_copy(update={"info": None, "overflow": True})
            self._told.append(note)
            yield note

    def _free(self, index: int) -> None:
        if (samples := self._samples.pop(index, None)) is not None:
            self.held_bytes -= samples.nbytes


def _stamp(frame: RawFrame) -> str:
    """Tells a watched file that is taken again after a restart from a new one of the same name."""
    return f"{zlib.crc32(frame.samples[::7].tobytes()):08x}" if frame.name else ""
