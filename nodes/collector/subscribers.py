"""Sends finished sets to the programs that subscribe to a run."""

from collections import deque
from dataclasses import dataclass, replace

from rigpipe.output.sink import PictureSet, Sink, ViewSet
from rigpipe.render.encoding import yuv

from ..wire.messages import MAX_CREDIT, FinishedSet
from .peers import Peer, Peers

_MAX_BYTES_EACH = 256 * 2**20


@dataclass
class _Subscription:
    views: frozenset[str]
    credit: int = 0


class SubscriberSink(Sink):
    """Sends each set to the subscribers with credit, and skips those with none."""

    def __init__(self, peers: Peers, set_bytes: int) -> None:
        self._peers, self._max_credit = peers, max(1, min(MAX_CREDIT, _MAX_BYTES_EACH // set_bytes))
        self._subscriptions: dict[Peer, _Subscription] = {}
        self._copies: deque[ViewSet] = deque()

    def join(self, peer: Peer, views: frozenset[str]) -> None:
        self._subscriptions[peer] = _Subscription(views)

    def leave(self, peer: Peer) -> None:
        del self._subscriptions[peer]
        self._update()

    def add_credit(self, peer: Peer, count: int) -> None:
        subscription = self._subscriptions[peer]
        # Its first request sets how many sets may be on their way to it.
        subscription.credit = min(subscription.credit + count, self._max_credit)
        self._update()

    def write(self, made: PictureSet) -> None:
        """Copies the views that are wanted, for `publish` to send from the socket's thread."""
        if wanted := self.wanted:
            views = {
                name: pixels.copy() if pixels.ndim == 3 else yuv.as_rgb(pixels)
                for name, pixels in made.viewset.views.items()
                if name in wanted
            }
            self._copies.append(replace(made.viewset, views=views))

    def publish(self) -> None:
        while self._copies:
            self._send(self._copies.popleft())

    def _send(self, viewset: ViewSet) -> None:
        for peer, subscription in self._subscriptions.items():
            if subscription.credit:
                subscription.credit -= 1
                views = {
                    name: view for name, view in viewset.views.items() if name in subscription.views
                }
                self._peers.send(peer, FinishedSet(**vars(replace(viewset, views=views))))
        self._update()

    def _update(self) -> None:
        self.wanted = frozenset().union(
            *(w.views for w in self._subscriptions.values() if w.credit)
        )
