"""Sends the panorama to a receiver as H.264, without ever holding up the run.

A thread encodes, and an ffmpeg process passes the packets on. PyAV cannot do that part: its wheels
have no SRT, and it stops every other thread while it connects.
"""

import contextlib
import errno
import logging
import os
import subprocess
import tempfile
import threading
import time
from collections import deque
from fractions import Fraction
from typing import IO

import av

from rigpipe.core.arrays import Array
from rigpipe.output.sink import PictureSet, Sink
from rigpipe.output.video.encoder import H264Encoder, h264_frame
from rigpipe.output.video.level import with_level
from rigpipe.output.video.stream_url import StreamUrl
from rigpipe.output.video.timeline import PresentationClock
from rigpipe.render.encoding.display import for_display
from rigpipe.render.encoding.yuv import video_size
from rigpipe.render.stage import PictureSpec
from rigpipe.sources.spec import retry_delay

log = logging.getLogger(__name__)

_MAX_QUEUED_BYTES, _MAX_QUEUED = 64 * 2**20, 60
_STALL_SECONDS = 5.0
_CLOSING_SECONDS = 3.0
_KEYFRAME_NS = 10**9  # a receiver that joins late waits for the next
_TICK = Fraction(1, 90_000)
_CODEC_OPTIONS = {
    "preset": "superfast",
    "tune": "zerolatency",
    "crf": "23",
    "forced-idr": "1",
    "x264-params": "repeat-headers=1:scenecut=0",
}


class StreamSink(Sink):
    """Streams the panoramas that it is given. It skips those that the receiver is late for."""

    def __init__(self, url: StreamUrl, panorama: PictureSpec, rate: float) -> None:
        self._url, self._color, self._rate = url, panorama.encoding.color, rate
        self._name, self.wanted = panorama.name, frozenset([panorama.name])
        self._size, self._clock = video_size(panorama.size[1]), PresentationClock(rate)
        self._queue: deque[tuple[int, Array]] = deque()  # times in ns, and pictures
        self._changed, self._closing = threading.Condition(), threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        self._waiting_since: float | None = None  # for ffmpeg to take a packet
        self._offered = self._sent = 0
        self._problem: str | None = None
        self._thread = threading.Thread(target=self._run, name="stream", daemon=True)
        self._thread.start()

    def write(self, made: PictureSet) -> None:
        """Queues a copy of a set's panorama, in place of the oldest if there is no room."""
        time_ns = self._clock.time_of(made.frame, made.timestamp_ns)
        if self._name not in made.pictures:
            return
        picture = made.pictures[self._name].pixels
        picture = (picture if picture.ndim == 2 else for_display(picture, self._color)).copy()
        with self._changed:
            self._offered += 1
            self._queue.append((time_ns, picture))
            if len(self._queue) > max(min(_MAX_QUEUED_BYTES // picture.nbytes, _MAX_QUEUED), 2):
                self._queue.popleft()
                if self._problem is None:
                    self._report("cannot keep up, and skips frames")
            self._changed.notify()
        since, process = self._waiting_since, self._process
        if process and since is not None and time.monotonic() - since > _STALL_SECONDS:
            process.kill()

    def close(self) -> None:
        """Gives the last frames a moment to go, and says if any were skipped."""
        with self._changed:
            self._closing.set()
            self._changed.notify()
        self._thread.join(_CLOSING_SECONDS)
        with self._changed:
            self._queue.clear()
        if process := self._process:
            process.kill()
        self._thread.join(_CLOSING_SECONDS)
        if self._sent < self._offered:
            skipped = self._offered - self._sent
            log.warning("The stream skipped at least %d of %d frames.", skipped, self._offered)

    def _run(self) -> None:
        delay = 0.0
        while self._wait_for_frame():
            sent = self._sent
            with tempfile.TemporaryFile() as messages:
                if self._connect_and_send(messages):
                    return
                self._report(f"is not connected ({_cause(messages)}). It will keep trying")
            delay = retry_delay(min(delay, 1.0), self._sent > sent + _MAX_QUEUED)
            if self._closing.wait(delay):
                return

    def _wait_for_frame(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closing.is_set())
            return bool(self._queue)

    def _connect_and_send(self, messages: IO[bytes]) -> bool:
        """Runs one ffmpeg process. Returns True if it took all that there was to send."""
        source = "-probesize", "32", "-fpsprobesize", "0", "-f", "nut", "-i", "-"
        target = "-c", "copy", "-flush_packets", "1", "-f", self._url.muxer, self._url.url
        # FFREPORT would have ffmpeg log the URL.
        environment = {name: value for name, value in os.environ.items() if name != "FFREPORT"}
        try:
            process = self._process = subprocess.Popen(
                ["ffmpeg", "-v", "error", "-xerror", *source, *target],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=messages,
                env=environment,
                process_group=0,  # Ctrl-C is for the run, which then closes the stream
            )
        except OSError as error:
            messages.write(str(error.strerror).encode())
            return False
        assert process.stdin is not None
        try:
            self._send(process.stdin)
            process.stdin.close()
            return process.wait() == 0
        except (OSError, av.FFmpegError):
            return False
        finally:
            self._waiting_since = None
            process.kill()
            process.wait()
            with contextlib.suppress(OSError):
                process.stdin.close()

    def _send(self, pipe: IO[bytes]) -> None:
        buffer, began, first_ns, keyframe_ns = _Buffer(), time.monotonic(), None, 0
        with av.open(buffer, "w", "nut", options={"flush_packets": "1", "write_index": "0"}) as nut:
            rate = Fraction(self._rate).limit_denominator(1001)
            video = nut.add_stream(
                "libx264", rate, with_level(_CODEC_OPTIONS, self._size, self._rate)
            )
            H264Encoder.describe(video, self._size, "srgb")
            video.codec_context.time_base = _TICK
            while self._wait_for_frame():
                with self._changed:
                    if not self._queue:
                        continue
                    time_ns, picture = self._queue.popleft()
                first_ns = time_ns if first_ns is None else first_ns
                frame = h264_frame(picture, self._size)
                frame.pts, frame.time_base = round((time_ns - first_ns) / _TICK / 10**9), _TICK
                if time_ns >= keyframe_ns:
                    frame.pict_type, keyframe_ns = (
                        av.video.frame.PictureType.I,
                        time_ns + _KEYFRAME_NS,
                    )
                nut.mux(video.encode(frame))
                self._waiting_since = time.monotonic()
                pipe.write(buffer.take())
                pipe.flush()
                self._waiting_since, self._sent = None, self._sent + 1
                if self._problem and not self._queue and time.monotonic() - began > _STALL_SECONDS:
                    log.warning("The stream to %s is being sent again.", self._url.name)
                    self._problem = None

    def _report(self, problem: str) -> None:
        if problem != self._problem:
            log.warning("The stream to %s %s. Nothing is lost on disk.", self._url.name, problem)
        self._problem = problem


class _Buffer:
    """Takes the muxer's bytes, so that it is this thread and not PyAV that waits for the pipe."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def write(self, data: bytes) -> int:
        self._parts.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        data, self._parts = b"".join(self._parts), []
        return data


def _cause(messages: IO[bytes]) -> str:
    """Names why ffmpeg ended, by a known phrase: its own messages repeat the URL."""
    messages.seek(0)
    text = messages.read(2**16).decode(errors="replace")
    known = ["Protocol not found", "Failed to resolve hostname", *map(os.strerror, errno.errorcode)]
    found = [(text.index(phrase), phrase) for phrase in known if phrase in text]
    return min(found)[1] if found else "the receiver takes nothing"
