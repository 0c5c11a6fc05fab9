"""Offers `subscribe`, which gives a user's program the finished sets of a run."""

import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from rigpipe.core.limits import MAX_VIEW_PIXELS
from rigpipe.output.sink import ViewSet

from .wire import messages
from .wire.address import DEFAULT_COLLECTOR, Address
from .wire.keys import Security
from .wire.link import HEARTBEAT_SECONDS, Link
from .wire.sockets import Traffic


def subscribe(
    address: str = DEFAULT_COLLECTOR,
    *,
    views: Sequence[str] | None = None,
    key: str | os.PathLike[str] | None = None,
    insecure: bool = False,
    timeout: float | None = None,
) -> Iterator[ViewSet]:
    """Yields a run's sets as they are finished, until the run ends.

    `address` is where its collector listens, which may start later. `views` picks some by name.
    A few sets wait for a slow reader; the rest pass it by, which shows as a gap in `frame`.
    Raises TimeoutError when `timeout` seconds go by without a set.
    """
    security = Security.of(None if key is None else Path(key), insecure)
    names = None if views is None else (views,) if isinstance(views, str) else tuple(views)
    hello = messages.SubscriberHello(views=names)
    link = Link(Address.parse(address), security, lambda: hello, Traffic(), MAX_VIEW_PIXELS * 6)
    try:
        since = time.monotonic()
        while timeout is None or time.monotonic() - since < timeout:
            link.socket.poll(round(HEARTBEAT_SECONDS * 1000))
            for message in link.receive():
                if isinstance(message, messages.Finish):
                    return
                if isinstance(message, messages.Welcome):
                    link.send(messages.Credit(count=messages.MAX_CREDIT))
                elif isinstance(message, messages.FinishedSet):
                    link.send(messages.Credit(count=1))
                    yield ViewSet(**dict(message))
                    since = time.monotonic()
        raise TimeoutError(f"no set came from {address} for {timeout:g} s")
    finally:
        link.close()
