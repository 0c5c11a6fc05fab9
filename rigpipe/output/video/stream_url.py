"""Checks the address of `--stream`, and keeps its key out of every message."""

import importlib.util
import shutil
import subprocess
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import urlsplit

from rigpipe.core.errors import InputError

_MUXERS = {"srt": "mpegts", "udp": "mpegts", "rtmp": "flv", "rtmps": "flv"}
_MAX_LENGTH = 2000


@dataclass(frozen=True)
class StreamUrl:
    """Holds a stream's URL. A key may stand anywhere but in `name`: its scheme, host and port."""

    name: str
    muxer: str
    url: str = field(repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """Raises InputError, which never repeats the URL, unless it names a receiver."""
        try:
            parts = urlsplit(url)
            scheme, host, port = parts.scheme, parts.hostname, parts.port
        except ValueError:
            raise _bad_url("has a host or port that cannot be read") from None
        if len(url) > _MAX_LENGTH or not url.isprintable() or " " in url:
            raise _bad_url("is too long, or has a space or a control character in it")
        if scheme not in _MUXERS or not url.lower().startswith(f"{scheme}://"):
            raise _bad_url("does not start with srt://, rtmp:// or udp://")
        if not host or port == 0 or (port is None and _MUXERS[scheme] != "flv"):
            raise _bad_url("lacks its host or its port")
        place = (f"[{host}]" if ":" in host else host) + (f":{port}" if port else "")
        return cls(f"{scheme}://{place}", _MUXERS[scheme], scheme + url[len(scheme) :])

    def check_tools(self) -> None:
        """Raises InputError unless this machine has what the stream is sent with."""
        if importlib.util.find_spec("av") is None:
            raise InputError("--stream needs the av package. Install rigpipe's video extra.")
        if shutil.which("ffmpeg") is None:
            raise InputError("--stream needs the ffmpeg program on PATH. Install ffmpeg.")
        listed = subprocess.run(["ffmpeg", "-protocols"], capture_output=True, check=False).stdout
        if (scheme := self.name.partition(":")[0]).encode() not in listed.split():
            raise InputError(f"--stream: this ffmpeg has no {scheme}. Install one that has.")


def _bad_url(problem: str) -> InputError:
    return InputError(
        f"--stream: the URL {problem}. Give one such as srt://HOST:PORT, rtmp://HOST/APP/KEY or "
        "udp://HOST:PORT."
    )
