"""Serves live frames, captured on a thread that waits for the pool only with `--behind wait`."""

import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from rigpipe.core.arrays import Array
from rigpipe.sources.base import Fault

from ..wire import messages
from ..wire.codec import clipped
from ..wire.shared_memory import BufferPool
from ..wire.sockets import Waker
from .buffer import FrameBuffer
from .capture import Capture
from .store import Store

_CLOSE_SECONDS = 10.0


class LiveFrames(Store):
    def __init__(
        self, capture: Capture, buffer: FrameBuffer, pool: BufferPool, waker: Waker
    ) -> None:
        self._capture, self._buffer, self._pool, self._waker = capture, buffer, pool, waker
        self.counts = buffer.counts
        self._changed = threading.Condition()  # guards the buffer
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="capture", daemon=True)
        self._warnings: deque[str] = deque(maxlen=16)
        self._error: BaseException | None = None
        self._blocking = self._joined = self._ended = self._sent_end = False

    def start(self) -> None:
        if self._thread.ident is None and not self._ended:
            self._thread.start()

    def stop(self) -> bool:
        self._stop.set()
        self._ended |= self._thread.ident is None
        return self._buffer.uncommitted > 0

    def handle(self, message: messages.Message) -> None:
        with self._changed:
            if isinstance(message, messages.Welcome):
                self._blocking, self._joined, self._sent_end = message.blocking, True, False
                self._buffer.neighbors = message.neighbors
                self._buffer.resend()
            elif isinstance(message, messages.Release):
                self._buffer.release(message)
                self._changed.notify()
            elif isinstance(message, messages.SetCapture):
                (self.start if message.on else self.stop)()

    def events(self) -> Iterator[messages.Message]:
        if self._error:
            raise self._error
        if not self._joined or (offset := self._capture.clock_offset_ns) is None:
            return
        ended = self._ended  # read first, so that the end is never sent before the last frame
        with self._changed:
            headers = list(self._buffer.events())
        for header in headers:
            yield header.model_copy(update={"timestamp_ns": (header.timestamp_ns or 0) - offset})
        while self._warnings:
            yield messages.SourceWarning(text=clipped(self._warnings.popleft()))
        if ended and not self._sent_end:
            self._sent_end = True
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
                    self._warnings.append(item.message)
                else:
                    item = replace(item, samples=self._pool.adopt(item.samples))
                if not isinstance(item, Fault) or item.lost_frame:
                    with self._changed:
                        while self._must_wait():
                            self._changed.wait(0.1)
                        self._buffer.add(item)
                self._waker.wake()
        except BaseException as error:
            self._error = error
        else:
            self._ended = True
        self._waker.wake()

    def _must_wait(self) -> bool:
        return self._blocking and not self._buffer.has_room and not self._stop.is_set()
