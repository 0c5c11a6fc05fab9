"""Runs a small HTTP server that answers GET and nothing else."""

import ipaddress
import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from rigpipe.core.errors import InputError

_MAX_CONNECTIONS = 64
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Allow": "GET",
}


class Reply(NamedTuple):
    kind: str
    body: bytes


class Server(socketserver.ThreadingTCPServer):
    """Listens at once. `answer` turns a path into a reply, or None if there is no such thing."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = _MAX_CONNECTIONS

    def __init__(self, host: str, port: int, answer: Callable[[str], Reply | None]) -> None:
        self._host, self.answer = host.lower(), answer
        self._free = threading.BoundedSemaphore(_MAX_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        try:
            super().__init__((self._host, port), _Handler)
        except (OSError, TypeError, UnicodeError) as error:
            raise InputError(
                f"the monitor cannot listen on {host}:{port}: {getattr(error, 'strerror', error)}. "
                "Give another --monitor-address; port 0 takes any that is free."
            ) from error
        host, port = self.socket.getsockname()[:2]
        self._is_private = _is_loopback(host)
        if ipaddress.ip_address(host).is_unspecified:
            host = socket.gethostname()
        self.url = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def admits(self, host_header: str) -> bool:
        """Checks the Host header, against DNS rebinding of a server that is on loopback."""
        try:
            host = urlsplit(f"//{host_header}").hostname or ""
        except ValueError:
            return False
        return not self._is_private or _is_loopback(host) or host == self._host

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._free.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with suppress(ConnectionError, TimeoutError):  # the browser went away
                super().finish_request(request, client_address)
        finally:
            self._free.release()


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 10
    server_version, sys_version = "rigpipe", ""

    def do_GET(self) -> None:
        if not self.server.admits(self.headers.get("Host", "")):
            self._send(HTTPStatus.FORBIDDEN)
        elif reply := self.server.answer(self.path.partition("?")[0]):
            self._send(HTTPStatus.OK, reply)
        else:
            self._send(HTTPStatus.NOT_FOUND)

    def _refuse(self) -> None:
        self._send(HTTPStatus.METHOD_NOT_ALLOWED)

    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse

    def _send(self, status: HTTPStatus, reply: Reply | None = None) -> None:
        kind, body = reply or Reply("text/plain", status.phrase.encode())
        self.send_response(status)
        for key, value in {**_HEADERS, "Content-Type": kind, "Content-Length": len(body)}.items():
            self.send_header(key, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Logs nothing: several requests a second would bury the run's own messages."""


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
