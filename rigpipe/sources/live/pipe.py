"""Cuts a stream of bytes into frames."""

import fcntl
import os
import select
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.raw.buffers import empty_frame
from rigpipe.raw.formats.packing import Layout
from rigpipe.raw.frame import RawFrame
from rigpipe.sources.base import Fault

POLL_SECONDS = 0.05
_PIPE_BYTES = 2**20  # the most that Linux grants without privileges


class PipeReader:
    """Reads one writer's frames from a descriptor, stamped when their last byte came."""

    def __init__(self, descriptor: int, layout: Layout, name: str) -> None:
        self._descriptor = descriptor
        self._layout = layout
        self._name = name
        self._poll = select.poll()
        self._poll.register(descriptor, select.POLLIN)
        self._filled = 0
        self.count = 0
        self.stalled = False
        with suppress(AttributeError, OSError):  # only Linux has it, and only for pipes
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def frames(
        self, stop: threading.Event, timeout: float | None = None
    ) -> Iterator[RawFrame | Fault]:
        """Yields frames until the stream ends, `stop` is set, or `timeout` seconds are silent."""
        while buffer := self._next_frame(stop, timeout):
            arrival = time.time_ns()
            self.count += 1
            try:
                frame = self._layout.decode(buffer, self._name, take=True)
            except InputError as error:
                yield Fault(str(error), lost_frame=True, timestamp_ns=arrival)
            else:
                yield RawFrame(frame.samples, frame.info, arrival)
        if self._filled and not stop.is_set():
            yield Fault(
                f"{self._name} {'stalled' if self.stalled else 'ended'} in the middle of a frame, "
                f"after {self._filled} of its {self._layout.frame_bytes} bytes. If it always "
                "does, check size, packing and stride.",
                lost_frame=True,
                timestamp_ns=time.time_ns(),
            )

    def _next_frame(self, stop: threading.Event, timeout: float | None) -> memoryview | None:
        buffer = empty_frame((self._layout.frame_bytes,), np.uint8).data
        self._filled = 0
        last_seen = time.monotonic()
        while self._filled < len(buffer):
            if stop.is_set():
                return None
            if not self._poll.poll(POLL_SECONDS * 1000):
                self.stalled = timeout is not None and time.monotonic() - last_seen > timeout
                if self.stalled:
                    return None
                continue
            try:
                got = os.readv(self._descriptor, [buffer[self._filled :]])
            except BlockingIOError:
                continue
            except OSError:  # how a device that was unplugged ends
                return None
            if not got:
                return None
            self._filled += got
            last_seen = time.monotonic()
        return buffer
