"""Keeps track of the nodes that are connected to the collector's socket, by their heartbeats."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..wire.link import HEARTBEAT_SECONDS
from ..wire.messages import Heartbeat, Message, Refuse, Rejoin
from ..wire.sockets import Listener

Role: TypeAlias = Literal["worker", "ingest", "subscriber"]
DISCONNECTED = "it disconnected"
_STALL_SECONDS = 1.0


def loss_level(why: str) -> int:
    """Returns the log level for a lost node. A dead one is its supervisor's to report."""
    return logging.INFO if why == DISCONNECTED else logging.WARNING


@dataclass(eq=False)
class Peer:
    """Describes one connected node. `route` is its ZeroMQ identity."""

    route: bytes
    role: Role
    name: str
    last_seen: float
    reachable: bool = True
    clock_offset: float | None = None  # seconds that an ingest's clock is ahead


class Peers:
    """Sends to and receives from the connected nodes, and notices when one is lost."""

    def __init__(self, listener: Listener, timeout: float) -> None:
        self.listener, self.timeout = listener, timeout
        self.by_route: dict[bytes, Peer] = {}
        self._checked = self._heartbeat_at = time.monotonic()

    def receive(self, now: float) -> Iterator[tuple[bytes, Peer | None, Message]]:
        """Yields each message but heartbeats, with its route and its peer, if that is known."""
        for route, message in self.listener.receive():
            peer = self.by_route.get(route)
            if peer:
                peer.last_seen = now
            if peer and isinstance(message, Heartbeat):
                if peer.role == "ingest":  # only their clocks matter
                    self.send(peer, Heartbeat(time_ns=time.time_ns(), echo_ns=message.time_ns))
                    peer.clock_offset = None if message.ahead_ns is None else message.ahead_ns / 1e9
            else:
                yield route, peer, message

    def admit(self, route: bytes, role: Role, name: str, now: float) -> Peer:
        self.by_route[route] = Peer(route, role, name, now)
        return self.by_route[route]

    def refuse(self, route: bytes, reason: str) -> None:
        self.listener.send(route, Refuse(reason=reason))

    def send(self, peer: Peer, message: Message) -> bool:
        peer.reachable = peer.reachable and self.listener.send(peer.route, message)
        return peer.reachable

    def heartbeat(self, peer: Peer) -> bool:
        return self.send(peer, Heartbeat(time_ns=time.time_ns()))

    def lost(self, now: float) -> Iterator[tuple[Peer, str]]:
        """Forgets the peers that disconnected or fell silent, and yields each with the reason."""
        stall, self._checked = now - self._checked, now
        due = now - self._heartbeat_at >= HEARTBEAT_SECONDS
        self._heartbeat_at = now if due else self._heartbeat_at
        for peer in list(self.by_route.values()):
            if stall > _STALL_SECONDS:  # it was this process that stood still
                peer.last_seen = min(now, peer.last_seen + stall)
            if due:
                self.heartbeat(peer)
            # A subscriber runs in its user's thread, and may take as long as it likes.
            silent = peer.role != "subscriber" and now - peer.last_seen > self.timeout
            if silent or not peer.reachable:
                self.forget(peer)
                yield peer, f"silent for {self.timeout:g} s" if silent else DISCONNECTED

    def forget(self, peer: Peer) -> None:
        del self.by_route[peer.route]
        self.listener.send(peer.route, Rejoin())
