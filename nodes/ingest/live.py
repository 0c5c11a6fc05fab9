"""Live frames, captured on a thread that the pool never holds up unless the user chose so."""

import threading
from collections import deque
from collections.abc import Iterator

from rigpipe.core.arrays import Array
from rigpipe.sources.base import Fault

from ..wire import messages
from ..wire.codec import clipped
from ..wire.sockets import Waker
from .buffer import FrameBuffer
from .capture import Capture

_CLOSE_SECONDS = 10.0


class LiveFrames:
    listing: messages.Listing | None = None

    def __init__(self, capture: Capture, buffer: FrameBuffer, doorbell: Waker) -> None:
        self._capture, self._buffer, self._doorbell = capture, buffer, doorbell
        self._changed = threading.Condition()  # guards the buffer
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="capture", daemon=True)
        self._troubles: deque[str] = deque(maxlen=16)
        self._error: BaseException | None = None
        self._blocking = self._joined = self._ended = self._told_end = False

    @property
    def held_bytes(self) -> int:
        return self._buffer.held_bytes

    @property
    def frames(self) -> int:
        return self._buffer.frames

    @property
    def drops(self) -> int:
        return self._buffer.drops

    @property
    def unsettled(self) -> int:
        return self._buffer.unsettled

    def start(self) -> None:
        if self._thread.ident is None and not self._ended:
            self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._ended |= self._thread.ident is None

    def hear(self, message: messages.Message) -> None:
        with self._changed:
            if isinstance(message, messages.Welcome):
                self._blocking, self._joined, self._told_end = message.blocking, True, False
                self._buffer.retell()
            elif isinstance(message, messages.Release):
                self._buffer.release(message)
                self._changed.notify()
            elif isinstance(message, messages.Capture):
                (self.start if message.on else self.stop)()

    def news(self) -> Iterator[messages.Message]:
        if self._error:
            raise self._error
        if not self._joined:
            return
        ended = self._ended  # read first, so that the end is never told before the last frame
        with self._changed:
            notes = list(self._buffer.news())
        yield from notes
        while self._troubles:
            yield messages.Trouble(text=clipped(self._troubles.popleft()))
        if ended and not self._told_end:
            self._told_end = True
            yield messages.Ended()

    def samples(self, index: int) -> Array | None:
        return self._buffer.samples(index)

    def close(self) -> None:
        self._stop.set()
        if self._thread.ident is not None:
            self._thread.join(_CLOSE_SECONDS)

    def _run(self) -> None:
        try:
            for item in self._capture.frames(self._stop):
                if isinstance(item, Fault):
                    self._troubles.append(item.message)
                if not isinstance(item, Fault) or item.lost_frame:
                    with self._changed:
                        while self._must_wait():
                            self._changed.wait(0.1)
                        self._buffer.add(item)
                self._doorbell.ring()
        except BaseException as error:
            self._error = error
        else:
            self._ended = True
        self._doorbell.ring()

    def _must_wait(self) -> bool:
        return self._blocking and not self._buffer.has_room and not self._stop.is_set()
