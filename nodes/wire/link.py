"""Keeps a node connected to the collector.

Within one session nothing is lost or reordered. Whatever breaks a session, the node says hello
again on a new connection and both sides start afresh, so neither has to guess what the other got.
"""

import logging
import time
from collections.abc import Callable, Iterator

import zmq

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_MESSAGE_BYTES

from .address import Address
from .clock import ClockOffset
from .codec import OtherVersion
from .keys import Security
from .messages import Finish, Heartbeat, Message, Refuse, Rejoin, Welcome
from .sockets import HANDSHAKE_FAILED, Dialer, Traffic

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 0.25
_FIRST_TIMEOUT = 10.0
_REMINDER_SECONDS = 30.0


class Link:
    """Connects to the collector, sends heartbeats, and connects again when it is lost."""

    def __init__(
        self,
        address: Address,
        security: Security,
        hello: Callable[[], Message],
        traffic: Traffic,
        max_bytes: int = MAX_MESSAGE_BYTES,
    ) -> None:
        security.check(address)
        self.address, self._key, self._hello = address, security.key, hello
        self._traffic, self._max_bytes = traffic, max_bytes
        self.joined, self.timeout = False, _FIRST_TIMEOUT
        self._remind_at, self._failed_handshakes = time.monotonic() + 2, 0
        self._last_seen, self._heartbeat_at, self._broken = 0.0, 0.0, False
        self.clock = ClockOffset()
        self._connect()

    @property
    def socket(self) -> zmq.Socket[bytes]:
        return self._dialer.socket

    def send(self, message: Message) -> None:
        """Sends a message, or drops it outside a session: after a Welcome, send it all again."""
        if self.joined:
            self._dialer.send(message)

    def receive(self) -> Iterator[Message]:
        """Yields the waiting messages. Call it a few times a second. A Welcome starts a session."""
        idle = True
        try:
            for message in self._dialer.receive():
                self._last_seen, idle = time.monotonic(), False
                if isinstance(message, Refuse):
                    raise self._refused(message.reason)
                if isinstance(message, Rejoin):
                    self._reconnect()
                    return
                if isinstance(message, Welcome):
                    self.joined, self.timeout, self._failed_handshakes = True, message.timeout, 0
                    log.info("joined the collector at %s", self.address)
                if isinstance(message, Heartbeat):
                    self._take_echo(message)
                elif self.joined or isinstance(message, Finish):
                    yield message
        except OtherVersion as error:
            raise self._refused(str(error)) from None
        self._maintain(time.monotonic(), idle)

    def close(self) -> None:
        self._dialer.close()

    def _take_echo(self, heartbeat: Heartbeat) -> None:
        if heartbeat.echo_ns is not None:
            if self.clock.ahead_ns is None:  # the first round trips follow each other at once
                self._heartbeat_at = 0.0
            self.clock.add(heartbeat.echo_ns, heartbeat.time_ns, time.time_ns())

    def _maintain(self, now: float, idle: bool) -> None:
        events = self._dialer.failure_events()
        if events & zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise self._refused(
                "its key is not admitted. Put this node's .pub file beside the collector's key."
            )
        self._failed_handshakes += bool(events & HANDSHAKE_FAILED)
        self._broken |= bool(events)
        # What came before a connection broke, such as Finish, is read before it is given up.
        timeout = HEARTBEAT_SECONDS if self._broken else self.timeout
        if idle and now - self._last_seen > timeout and not self.socket.poll(0):
            self._reconnect()
        elif self.joined and now >= self._heartbeat_at:
            self._heartbeat_at = now + HEARTBEAT_SECONDS
            self._dialer.send(Heartbeat(time_ns=time.time_ns(), ahead_ns=self.clock.ahead_ns))
        if not self.joined and now >= self._remind_at:
            self._remind_at = now + _REMINDER_SECONDS
            hint = ": it hangs up, so check that both sides have keys of the same `rigpipe keygen`"
            level = logging.WARNING if self._failed_handshakes > 1 else logging.INFO
            suffix = hint if self._failed_handshakes > 1 else ""
            log.log(level, "waiting for the collector at %s%s", self.address, suffix)

    def _reconnect(self) -> None:
        if self.joined:
            log.info("lost the collector at %s: trying again", self.address)
            self._remind_at = time.monotonic() + 2
        self.joined = False
        self._dialer.close()
        self._connect()

    def _connect(self) -> None:
        server = self._key.collector if self._key else None
        self._dialer: Dialer = Dialer(
            self.address, self._key, server, self._traffic, self._max_bytes
        )
        self._dialer.send(self._hello())
        self._last_seen = self._heartbeat_at = time.monotonic()
        self._broken = False

    def _refused(self, reason: str) -> InputError:
        return InputError(f"the collector at {self.address} turned this node away: {reason}")
