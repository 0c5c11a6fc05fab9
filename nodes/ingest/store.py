"""Defines `Store`, which hides from the ingest's loop whether its frames are live or stored."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from rigpipe.core.arrays import Array
from rigpipe.raw.frame import RawFrame

from ..wire.codec import clipped
from ..wire.messages import Frame, Message


@dataclass
class FrameCounts:
    frames: int = 0
    drops: int = 0  # unusable, or found no room
    held_bytes: int = 0


class Store(Protocol):
    """Holds an ingest's frames. Its methods are called from the socket loop, and must not block."""

    counts: FrameCounts

    def start(self) -> None:
        """Starts a capture, without waiting for the collector."""
        return

    def stop(self) -> bool:
        """Ends a capture. Returns whether frames that cannot be had again still await the pool."""
        return False

    def handle(self, message: Message) -> None:
        """Takes a collector's message. After a Welcome, all must be announced again."""

    def events(self) -> Iterator[Message]:
        """Yields messages for the collector. Raises the error that ended the reading thread."""

    def samples(self, index: int) -> Array | None: ...

    def close(self) -> None: ...


def announce(index: int, frame: RawFrame, stamp: str = "") -> Frame:
    """Builds the message that tells the collector of a frame."""
    name, time, taken = clipped(frame.name), frame.timestamp_ns, frame.taken_ns
    try:
        return Frame(
            index=index, name=name, timestamp_ns=time, taken_ns=taken, stamp=stamp, info=frame.info
        )
    except ValueError:
        problem = f"{name[:200] or 'a frame'}: its levels, colour data or noise make no sense"
        return Frame(index=index, name=name, timestamp_ns=time, problem=problem)
