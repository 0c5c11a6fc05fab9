"""Parses the addresses that nodes listen at, and tells which only this machine can reach."""

import ipaddress
import re
import socket
import tempfile
from dataclasses import dataclass, replace

from rigpipe.core.errors import InputError

DEFAULT_COLLECTOR = "tcp://127.0.0.1:7360"
EVERYWHERE = "0.0.0.0"
_TCP = re.compile(
    r"(?:tcp://)?(\*|[A-Za-z0-9][A-Za-z0-9._-]{0,252}|\[[0-9A-Fa-f:.]+\]):(\*|\d{1,5})",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Address:
    host: str = ""
    port: int = 0  # 0 takes any free one
    path: str = ""  # of an ipc socket
    dual_stack: bool = False  # EVERYWHERE takes in IPv6 too, and is written [::]

    @classmethod
    def parse(cls, text: str) -> "Address":
        if text.startswith("ipc://") and text[6:7] not in ("", "@", "*") and text.isprintable():
            return cls(path=text[6:])
        found = _TCP.fullmatch(text)
        if found and (port := 0 if found[2] == "*" else int(found[2])) < 2**16:
            host = found[1].strip("[]")
            dual_stack = _ip(host) == _ip("::")
            return cls(EVERYWHERE if host == "*" or dual_stack else host, port, "", dual_stack)
        raise InputError(
            f"{text!r:.200} is not an address. Write tcp://HOST:PORT, such as "
            f"{DEFAULT_COLLECTOR}, or ipc://PATH."
        )

    def __str__(self) -> str:
        host = f"[{self.ip}]" if self.is_ipv6 else self.host
        return f"ipc://{self.path}" if self.path else f"tcp://{host}:{self.port or '*'}"

    @property
    def ip(self) -> str:
        """The host, as a socket takes it."""
        return "::" if self.dual_stack else self.host

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.ip

    @property
    def is_private(self) -> bool:
        """Whether only this machine can reach it. Names are not resolved: that can change."""
        ip = _ip(self.host)
        return bool(self.path) or self.host == "localhost" or bool(ip and ip.is_loopback)

    def to_bind(self) -> "Address":
        """Returns where to listen. A host name means everywhere, as it may resolve to loopback."""
        if self.path or _ip(self.host):
            return self
        return replace(self, host="127.0.0.1" if self.is_private else EVERYWHERE)

    def to_connect(self) -> "Address":
        local = self.host in (EVERYWHERE, "localhost")
        return Address("127.0.0.1", self.port) if local else self

    def for_peer(self, port: int) -> "Address":
        """Returns where a node that joins here listens: no more openly, and in the same family."""
        if self.is_private:
            return Address(self.host if self.is_ipv6 else "127.0.0.1", port)
        return Address(EVERYWHERE, port, dual_stack=self.is_ipv6)

    def own_host_towards(self) -> str:
        """Returns this machine's IP address on the route there, or EVERYWHERE for itself."""
        target = self.to_connect()
        family = socket.AF_INET6 if target.is_ipv6 else socket.AF_INET
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            # This only picks a route: nothing is sent.
            probe.connect((target.host, self.port))
            host: str = probe.getsockname()[0]
        return EVERYWHERE if ipaddress.ip_address(host).is_loopback else host


def private_folder() -> "tempfile.TemporaryDirectory[str]":
    """Makes a temporary folder for ipc sockets, whose paths are limited to about 100 bytes."""
    short = len(tempfile.gettempdir().encode()) < 64
    return tempfile.TemporaryDirectory(prefix="rigpipe-", dir=None if short else "/tmp")


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
