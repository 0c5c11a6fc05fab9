"""Finished sets for the programs that asked for them. One that has not asked is passed over."""

from dataclasses import dataclass

from rigpipe.output.viewset import ViewSet

from ..wire.messages import MAX_CREDIT, Views
from .peers import Hub, Peer

_BYTES_EACH = 256 * 2**20


@dataclass
class _Wish:
    views: frozenset[str]
    credit: int = 0


class Subscribers:
    def __init__(self, hub: Hub, set_bytes: int) -> None:
        self._hub, self._most = hub, max(1, min(MAX_CREDIT, _BYTES_EACH // set_bytes))
        self._wishes: dict[Peer, _Wish] = {}
        self.wanted: frozenset[str] = frozenset()  # read by the writing thread

    def join(self, peer: Peer, views: frozenset[str]) -> None:
        self._wishes[peer] = _Wish(views)

    def leave(self, peer: Peer) -> None:
        del self._wishes[peer]
        self._update()

    def ask(self, peer: Peer, count: int) -> None:
        wish = self._wishes[peer]
        # Its first request sets how many sets may be on their way to it.
        wish.credit = min(wish.credit + count, self._most)
        self._update()

    def copy(self, viewset: ViewSet) -> ViewSet | None:
        """What is wanted of a set, safe from the reuse of its buffers."""
        if not (wanted := self.wanted):
            return None
        views = {name: pixels.copy() for name, pixels in viewset.views.items() if name in wanted}
        return ViewSet(viewset.frame, viewset.status, viewset.timestamp_ns, views)

    def publish(self, viewset: ViewSet) -> None:
        for peer, wish in self._wishes.items():
            if wish.credit:
                wish.credit -= 1
                views = {name: view for name, view in viewset.views.items() if name in wish.views}
                frame, status, time = viewset.frame, viewset.status, viewset.timestamp_ns
                self._hub.send(
                    peer, Views(frame=frame, status=status, timestamp_ns=time, views=views)
                )
        self._update()

    def _update(self) -> None:
        self.wanted = frozenset().union(*(w.views for w in self._wishes.values() if w.credit))
