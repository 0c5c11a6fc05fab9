"""The collector's one socket, and who is at the other end of each connection."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..wire.link import BEAT_SECONDS
from ..wire.messages import Beat, Message, Refuse, Rejoin
from ..wire.sockets import Listener

Role: TypeAlias = Literal["worker", "ingest", "subscriber"]
HUNG_UP = "it hung up"
_STALL = 1.0


def loss_level(why: str) -> int:
    """A node that died is reported by its supervisor; only the collector knows of a silent one."""
    return logging.INFO if why == HUNG_UP else logging.WARNING


@dataclass(eq=False)
class Peer:
    route: bytes
    role: Role
    name: str
    heard: float
    reachable: bool = True
    clock_offset: float | None = None


class Hub:
    def __init__(self, listener: Listener, timeout: float) -> None:
        self.listener, self.timeout = listener, timeout
        self.peers: dict[bytes, Peer] = {}
        self._checked = self._beaten = time.monotonic()

    def receive(self, now: float) -> Iterator[tuple[bytes, Peer | None, Message]]:
        """All but heartbeats. Any message counts as one."""
        for route, message in self.listener.receive():
            peer = self.peers.get(route)
            if peer:
                peer.heard = now
            if peer and isinstance(message, Beat):
                # Time in transit only ever makes a clock look behind, so lean to the highest.
                offset = (message.time_ns - time.time_ns()) / 1e9
                last = offset if peer.clock_offset is None else peer.clock_offset
                peer.clock_offset = max(offset, last + (offset - last) / 16)
            else:
                yield route, peer, message

    def admit(self, route: bytes, role: Role, name: str, now: float) -> Peer:
        self.peers[route] = Peer(route, role, name, now)
        return self.peers[route]

    def refuse(self, route: bytes, reason: str) -> None:
        self.listener.send(route, Refuse(reason=reason))

    def send(self, peer: Peer, message: Message) -> bool:
        peer.reachable = peer.reachable and self.listener.send(peer.route, message)
        return peer.reachable

    def beat(self, peer: Peer) -> bool:
        return self.send(peer, Beat(time_ns=time.time_ns()))

    def lost(self, now: float) -> Iterator[tuple[Peer, str]]:
        """Forgets the peers that hung up or fell silent, and gives each with the reason."""
        stall, self._checked = now - self._checked, now
        beating = now - self._beaten >= BEAT_SECONDS
        self._beaten = now if beating else self._beaten
        for peer in list(self.peers.values()):
            if stall > _STALL:  # it was this process that stood still
                peer.heard = min(now, peer.heard + stall)
            if beating:
                self.beat(peer)
            # A subscriber runs in its user's thread, and may take as long as it likes.
            silent = peer.role != "subscriber" and now - peer.heard > self.timeout
            if silent or not peer.reachable:
                self.forget(peer)
                yield peer, f"silent for {self.timeout:g} s" if silent else HUNG_UP

    def forget(self, peer: Peer) -> None:
        del self.peers[peer.route]
        self.listener.send(peer.route, Rejoin())
