"""The two kinds of source: live ones that push frames, and stored ones that are asked for them."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from rigpipe.raw.frame import RawFrame


@dataclass(frozen=True)
class Fault:
    """Trouble that a live source got over, or will try to."""

    message: str
    lost_frame: bool = False  # a frame was captured and is unusable; the manifest shows it
    timestamp_ns: int | None = None
    name: str = ""


class Source(Protocol):
    """A live camera."""

    def frames(self, stop: threading.Event) -> Iterator[RawFrame | Fault]:
        """Yields frames as they come, until the camera ends for good or, promptly, `stop` is set.

        Each frame owns its samples. One with no timestamp gets its time of arrival.
        """


@dataclass(frozen=True)
class Entry:
    """What is known of a stored frame before it is read."""

    name: str = ""
    timestamp_ns: int | None = None
    stamp: str = ""  # changes when the frame's file does, so that a resumed run redoes it


class Replay(Protocol):
    """Stored frames, to be read in any order and as often as needed."""

    def entries(self) -> Sequence[Entry]:
        """Every frame, in order."""

    def read(self, index: int) -> RawFrame:
        """Raises InputError for a frame that cannot be used; the others still can."""

    def close(self) -> None: ...
