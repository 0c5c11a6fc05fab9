"""Reads headerless frames from a named pipe or standard input."""

import os
import select
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from rigpipe.core.settings import Settings
from rigpipe.raw.formats.packing import Layout
from rigpipe.raw.frame import RawFrame
from rigpipe.sources.base import Fault, Replay, Source
from rigpipe.sources.live.pipe import POLL_SECONDS, PipeReader
from rigpipe.sources.spec import Name, SourceSpec
from rigpipe.sources.stored.files import HeaderlessFiles

_STDIN = 0


class StreamTable(Settings):
    stream: Name
    reopen: bool = False


@dataclass(frozen=True, kw_only=True)
class StreamSpec(SourceSpec):
    """Describes a `stream` source. It is stored, and not live, if its path is a plain file."""

    layout: Layout
    path: Path | None  # None is standard input
    reopen: bool = False

    @property
    def live(self) -> bool:
        return self.path is None or not os.path.isfile(self.path)

    @property
    def by_name(self) -> bool:
        return not self.live

    def describe(self) -> str:
        return "standard input" if self.path is None else str(self.path)

    def check(self) -> str:
        if not self.live:
            return super().check()
        # Opening a pipe and closing it again would end a writer that is waiting at it.
        if self.path is None:
            return f"standard input, {self.layout.frame_bytes} bytes a frame"
        if not os.path.exists(self.path):
            if self.reopen:
                return f"{self.path} is not there yet, and will be waited for"
            raise self.error(
                f"{self.path} does not exist. Make the pipe with mkfifo, "
                "or set reopen = true to wait for it."
            )
        if self.path.is_dir() or self.path.is_socket():
            raise self.error(f"{self.path} is no pipe. Name a pipe made with mkfifo, or a file.")
        if not os.access(self.path, os.R_OK):
            raise self.error(f"{self.path} may not be read. Change its permissions.")
        return f"the pipe {self.path}, {self.layout.frame_bytes} bytes a frame"

    def open_replay(self) -> Replay:
        if self.path is None or self.live:
            return super().open_replay()
        return HeaderlessFiles([self.path], self.layout, saved_stream=True)

    def open_live(self) -> Source:
        if not self.live:
            return super().open_live()
        self.check()
        if self.path is None and os.isatty(_STDIN):
            raise self.error("standard input is a terminal. Pipe the camera's frames into rigpipe.")
        return _StreamSource(self)


class _StreamSource:
    def __init__(self, spec: StreamSpec) -> None:
        self._spec = spec

    def frames(self, stop: threading.Event) -> Iterator[RawFrame | Fault]:
        path, layout, name = self._spec.path, self._spec.layout, self._spec.describe()
        if path is None:
            yield from PipeReader(_STDIN, layout, name).frames(stop)
            return
        last_error = None
        while not stop.is_set():
            try:
                # Without O_NONBLOCK, this would wait for a writer and take no notice of `stop`.
                descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
            except OSError as error:
                if not self._spec.reopen:
                    raise self._spec.error(f"{path} cannot be opened: {error.strerror}.") from None
                if last_error != error.strerror:
                    last_error = error.strerror
                    yield Fault(f"Waiting for {path}: {last_error}.")
                stop.wait(POLL_SECONDS)
                continue
            last_error = None
            try:
                if not self._spec.reopen:
                    yield from PipeReader(descriptor, layout, name).frames(stop)
                    return
                yield from self._each_writer(descriptor, path, stop)
            finally:
                os.close(descriptor)

    def _each_writer(
        self, descriptor: int, path: Path, stop: threading.Event
    ) -> Iterator[RawFrame | Fault]:
        """Holds the pipe open between writers, so that none finds it without a reader."""
        if path.is_file():
            raise self._spec.error(f"{path} was made as a plain file. Make it with mkfifo first.")
        poll = select.poll()
        poll.register(descriptor, select.POLLIN)
        while not stop.is_set():
            if any(events & select.POLLIN for _, events in poll.poll(POLL_SECONDS * 1000)):
                yield from PipeReader(descriptor, self._spec.layout, str(path)).frames(stop)
                if not stop.is_set():
                    yield Fault(f"{path} was closed. Waiting for its next writer.")
            if not _still_named(descriptor, path):
                return
            stop.wait(POLL_SECONDS / 5)


def _still_named(descriptor: int, path: Path) -> bool:
    """Whether `path` is still the pipe that is open, and was not removed or made anew."""
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except OSError:
        return False
