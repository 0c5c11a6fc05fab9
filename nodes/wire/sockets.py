"""Wraps ZeroMQ's ROUTER and DEALER sockets, so that they carry checked messages and never block."""

import contextlib
import errno
import logging
import os
import socket
import stat
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, cast

import zmq

from rigpipe.core.errors import InputError

from .address import Address
from .codec import MAX_PARTS, BadMessage, OtherVersion, decode, encode
from .keys import Key
from .messages import Message, Refuse

log = logging.getLogger(__name__)

_READABLE = int(zmq.POLLIN)  # asking for it is much quicker than a poll, or a failed read
HANDSHAKE_FAILED = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_MESSAGES_PER_TURN = 64


@dataclass
class Traffic:
    sent_bytes: int = 0
    received_bytes: int = 0
    bad_messages: int = 0

    def note_bad(self, why: object) -> None:
        self.bad_messages += 1
        if self.bad_messages.bit_count() == 1:  # the 1st, 2nd, 4th...: a flood fills no log
            log.warning("dropped a bad message (%d so far): %s", self.bad_messages, why)


class Listener:
    """Binds a ROUTER. With a key, only the keys that `admitted` returns pass the handshake."""

    def __init__(
        self,
        address: Address,
        key: Key | None,
        admitted: Callable[[], Collection[str]],
        traffic: Traffic,
        *,
        max_bytes: int,
        max_queued: int,
    ) -> None:
        self._traffic, self._admitted = traffic, admitted
        self._context = zmq.Context()  # its own, since a context has one authenticator
        self._authenticator: Any = None
        self.socket = _socket(self._context, zmq.ROUTER, address, max_bytes)
        self.socket.router_mandatory = True
        self.socket.sndhwm, self.socket.rcvhwm = max_queued, 16
        if key:
            self._require_key(key)
        try:
            self.address = self._bind(address.to_bind())
        except (zmq.ZMQError, OSError) as error:
            self.close()
            raise InputError(
                f"cannot listen at {address}: {os.strerror(error.errno or errno.EINVAL)}. "
                "Stop what is there, or choose another address."
            ) from None

    def receive(self) -> Iterator[tuple[bytes, Message]]:
        for parts in _read_waiting(self.socket, self._traffic):
            peer = bytes(parts[0])
            try:
                message = decode(parts[1:])
            except BadMessage as error:
                self._traffic.note_bad(error)
                if isinstance(error, OtherVersion):
                    self.send(peer, Refuse(reason=str(error)))
            else:
                yield peer, message

    def send(self, peer: bytes, message: Message) -> bool:
        """Sends a message. Returns False if the peer has gone, or has stopped reading."""
        return _send(self.socket, [peer, *encode(message)], self._traffic)

    def close(self, linger: float = 0) -> None:
        self.socket.close(round(linger * 1000))
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()

    def callback(self, domain: str, key: bytes) -> bool:
        """Tells pyzmq's authenticator whether a key is admitted."""
        if key.decode() in self._admitted():
            return True
        log.warning("turned away a node whose key is not admitted: %s", key.decode())
        return False

    def _require_key(self, key: Key) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.configure_curve_callback("*", self)
        self._authenticator.start()
        self.socket.zap_domain = b"*"
        self.socket.curve_secretkey, self.socket.curve_server = key.secret.encode(), True

    def _bind(self, address: Address) -> Address:
        if not address.path:
            self.socket.bind(str(address))
            return Address.parse(self.socket.getsockopt_string(zmq.LAST_ENDPOINT))
        _check_free(address.path)
        umask = os.umask(0o077)
        try:
            self.socket.bind(str(address))
        finally:
            os.umask(umask)
        return address


class Dialer:
    """Connects a DEALER to one Listener. `server` is that listener's public key."""

    def __init__(
        self,
        address: Address,
        key: Key | None,
        server: str | None,
        traffic: Traffic,
        max_bytes: int,
    ) -> None:
        self._traffic = traffic
        self.socket: zmq.Socket[bytes] = _socket(
            zmq.Context.instance(), zmq.DEALER, address, max_bytes
        )
        self.socket.sndhwm = 0  # credit bounds what is sent
        if address.path:  # trying again costs little, and a run's nodes start together
            self.socket.reconnect_ivl = 10
        if key and server:
            self.socket.curve_serverkey = server.encode()
            self.socket.curve_publickey = key.public.encode()
            self.socket.curve_secretkey = key.secret.encode()
        self._monitor = self.socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_AUTH | HANDSHAKE_FAILED | zmq.EVENT_DISCONNECTED,
            f"inproc://monitor-{os.urandom(8).hex()}",
        )
        try:
            self.socket.connect(str(address.to_connect()))
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {address}: {error}. Correct it.") from None

    def receive(self) -> Iterator[Message]:
        """Yields the waiting messages. Raises OtherVersion for a listener of another version."""
        for parts in _read_waiting(self.socket, self._traffic):
            try:
                message = decode(parts)
            except OtherVersion:
                raise
            except BadMessage as error:
                self._traffic.note_bad(error)
            else:
                yield message

    def send(self, message: Message) -> None:
        _send(self.socket, encode(message), self._traffic)

    def failure_events(self) -> int:
        """Returns the zmq.EVENT_ flags of new disconnections and failed handshakes."""
        events = 0
        while cast(int, self._monitor.get(zmq.EVENTS)) & _READABLE:
            events |= int.from_bytes(self._monitor.recv_multipart()[0][:2], "little")
        return events

    def close(self, linger: float = 0) -> None:
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close(round(linger * 1000))


class Waker:
    """Lets another thread end a socket loop's wait."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def wake(self) -> None:
        with contextlib.suppress(OSError):
            self._writer.send(b"!")

    def wait(self, sockets: Collection[zmq.Socket[bytes]], seconds: float) -> None:
        """Waits until `wake` is called, one of the sockets has a message, or the time is up."""
        poller = zmq.Poller()
        for each in (self._reader.fileno(), *sockets):
            poller.register(each, zmq.POLLIN)
        poller.poll(round(seconds * 1000))
        with contextlib.suppress(BlockingIOError):
            self._reader.recv(4096)


def _socket(context: zmq.Context[Any], kind: int, address: Address, max_bytes: int) -> Any:
    made = context.socket(kind)
    made.linger, made.maxmsgsize, made.ipv6 = 0, max_bytes, address.is_ipv6
    made.tcp_keepalive, made.tcp_keepalive_idle, made.tcp_keepalive_intvl = 1, 30, 5
    return made


def _read_waiting(source: zmq.Socket[bytes], traffic: Traffic) -> Iterator[list[memoryview]]:
    for _ in range(_MESSAGES_PER_TURN):
        if source.closed or not cast(int, source.get(zmq.EVENTS)) & _READABLE:
            return
        try:
            frames = [source.recv(zmq.NOBLOCK, copy=False)]
        except zmq.Again:
            return
        more = frames[0].more
        while more:
            frame = source.recv(copy=False)
            more = frame.more
            if len(frames) < MAX_PARTS + 2:  # enough for the decoder to see that it is too many
                frames.append(frame)
        traffic.received_bytes += sum(map(len, frames))
        yield [frame.buffer for frame in frames]


def _send(target: zmq.Socket[bytes], parts: list[Any], traffic: Traffic) -> bool:
    try:
        target.send_multipart(parts, zmq.NOBLOCK, copy=False)
    except zmq.ZMQError as error:
        if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
            raise
        return False
    traffic.sent_bytes += sum(map(len, parts))
    return True


def _check_free(path: str) -> None:
    """Raises OSError if an ipc path is in use. ZeroMQ would delete whatever is there."""
    if not os.path.lexists(path):
        return
    with socket.socket(socket.AF_UNIX) as probe:
        if not stat.S_ISSOCK(os.lstat(path).st_mode) or probe.connect_ex(path) == 0:
            raise OSError(errno.EADDRINUSE, "in use")
