"""Defines the two kinds of source: live ones push frames, and stored ones are asked for them."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from rigpipe.raw.frame import RawFrame


@dataclass(frozen=True)
class Fault:
    """Reports a problem that a live source got over, or will try to."""

    message: str
    lost_frame: bool = False  # a frame was captured and is unusable; the manifest shows it
    timestamp_ns: int | None = None
    name: str = ""


class Source(Protocol):
    """Yields the frames of a live camera."""

    def frames(self, stop: threading.Event) -> Iterator[RawFrame | Fault]:
        """Yields frames as they come, until the camera ends for good or, promptly, `stop` is set.

        Each frame owns its samples. One with no timestamp gets its time of arrival.
        """


@dataclass(frozen=True)
class Entry:
    """Holds what is known of a stored frame before it is read."""

    name: str = ""
    timestamp_ns: int | None = None
    stamp: str = ""  # changes when the frame's file does, so that a resumed run redoes it
    taken_ns: int | None = None  # as `RawFrame` has it


class Replay(Protocol):
    """Reads stored frames, in any order and as often as needed."""

    def entries(self, dated: bool = False) -> Sequence[Entry]:
        """Lists every frame, in order. With `dated`, it opens each file to find its `taken_ns`."""

    def read(self, index: int) -> RawFrame:
        """Decodes one frame. Raises InputError if it is unusable; the others may still be read."""

    def close(self) -> None: ...
