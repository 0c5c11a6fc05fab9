"""What an ingest's loop needs of the frames that it holds, be they stored or live."""

from collections.abc import Iterator
from typing import Protocol

from rigpipe.core.arrays import Array
from rigpipe.raw.frame import RawFrame

from ..wire.codec import clipped
from ..wire.messages import Frame, Listing, Message


class Store(Protocol):
    """Its methods are called from the socket loop, and must not block."""

    listing: Listing | None

    @property
    def frames(self) -> int: ...

    @property
    def drops(self) -> int: ...

    @property
    def held_bytes(self) -> int: ...

    def hear(self, message: Message) -> None:
        """A Welcome means that the collector knows nothing of what was said before."""

    def news(self) -> Iterator[Message]:
        """What to tell the collector. Raises what stopped the reading thread for good."""

    def samples(self, index: int) -> Array | None: ...

    def close(self) -> None: ...


def announce(index: int, frame: RawFrame, stamp: str = "") -> Frame:
    name, time = clipped(frame.name), frame.timestamp_ns
    try:
        return Frame(index=index, name=name, timestamp_ns=time, stamp=stamp, info=frame.info)
    except ValueError:
        problem = f"{name[:200] or 'a frame'}: its levels, colour data or noise make no sense"
        return Frame(index=index, name=name, timestamp_ns=time, problem=problem)
