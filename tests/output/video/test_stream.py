"""Streams to Debian's ffmpeg on loopback."""

import socket
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest

from rigpipe.core.errors import InputError
from rigpipe.output.video import stream as streaming
from rigpipe.output.video.stream_url import StreamUrl
from rigpipe.render.encoding.base import Encoding
from rigpipe.render.stage import PictureSpec
from tests.cluster import free_port, until
from tests.output.rigs import picture_set, run
from tests.support import tool

KEY = "s3cr3t-key-0123"
SIZE = 128, 64
# The sender's URL, and the receiver's arguments.
ADDRESSES = {
    "udp": (
        "udp://127.0.0.1:{port}?pkt_size=1316",
        "-i udp://127.0.0.1:{port}?localaddr=127.0.0.1",
    ),
    "srt": (
        "srt://127.0.0.1:{port}?passphrase=" + KEY,
        "-i srt://127.0.0.1:{port}?mode=listener&passphrase=" + KEY,
    ),
    "rtmp": (
        "rtmp://127.0.0.1:{port}/live/" + KEY,
        "-listen 1 -i rtmp://127.0.0.1:{port}/live/" + KEY,
    ),
}


@contextmanager
def receiver(scheme, port, path, frames):
    """Runs ffmpeg until it has decoded so many frames into `path`, as RGB."""
    source = "-probesize", "32", *ADDRESSES[scheme][1].format(port=port).split()
    target = "-frames:v", frames, "-fps_mode", "passthrough", "-f", "rawvideo", "-pix_fmt", "rgb24"
    command = [tool("ffmpeg"), "-v", "quiet", "-nostdin", *source, *map(str, target), path]
    with subprocess.Popen(command) as process:
        try:
            yield process
        finally:
            process.kill()


class Sender:
    def __init__(self, url, size=SIZE):
        tool("ffmpeg")
        panorama = PictureSpec("panorama", size, Encoding("uint16", "srgb"), ("a",), None)
        self.stream, self.frame = streaming.StreamSink(StreamUrl.parse(url), panorama, 30), 0

    def send(self, picture=None):
        if picture is None:
            picture = np.full(
                (*SIZE[::-1], 3), (200 * 257, 40 * 257, 257 * (self.frame % 20 * 10)), "u2"
            )
        self.stream.write(picture_set(self.frame, {"panorama": picture}))
        self.frame += 1

    def send_until(self, condition):
        until(lambda: (self.send(), time.sleep(0.01), condition())[2], 60)


@pytest.mark.parametrize("scheme", ADDRESSES)
def test_a_receiver_gets_the_frames_in_order_and_a_second_one_takes_over(scheme, tmp_path, caplog):
    port = free_port()
    sender = Sender(ADDRESSES[scheme][0].format(port=port))
    for name in ("first", "second"):
        with receiver(scheme, port, tmp_path / name, 10) as process:
            sender.send_until(lambda: process.poll() is not None)
        frames = np.fromfile(tmp_path / name, np.uint8).reshape(10, -1, 3).mean(axis=1)
        assert np.abs(frames[:, :2] - (200, 40)).max() < 6
        assert np.median(np.diff(frames[:, 2])) == pytest.approx(10, abs=2)
    sender.stream.close()
    assert KEY not in caplog.text
    assert scheme == "udp" or f"{scheme}://127.0.0.1:{port} is not connected" in caplog.text


def test_a_receiver_that_reads_nothing_is_given_up_and_tried_again(monkeypatch, caplog):
    monkeypatch.setattr(streaming, "_STALL_SECONDS", 0.3)
    monkeypatch.setattr(streaming, "_CLOSING_SECONDS", 0.3)
    noise, connections = np.random.default_rng(0).integers(0, 2**16, (4, 256, 512, 3), "u2"), []
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(0.02)
        sender = Sender(f"rtmp://127.0.0.1:{server.getsockname()[1]}/live/{KEY}", (512, 256))

        def tried_twice():
            sender.send(noise[sender.frame % 4])
            try:
                connections.append(server.accept()[0])
            except TimeoutError:
                return len(connections) > 1

        until(tried_twice, 60)
        sender.stream.close()
    for connection in connections:
        connection.close()
    assert "takes nothing" in caplog.text and "skipped" in caplog.text and KEY not in caplog.text


@pytest.mark.parametrize(
    "url",
    [
        KEY,
        f"-{KEY}",
        f"http://127.0.0.1/{KEY}",
        f"file:///{KEY}",
        f"rtmp:/127.0.0.1/{KEY}",
        f"rtmp:///{KEY}",
        f"srt://127.0.0.1?streamid={KEY}",
        f"udp://127.0.0.1:{KEY}",
        f"udp://127.0.0.1:99999/{KEY}",
        f"srt://[::1:9/{KEY}",
        f"rtmp://127.0.0.1/a b/{KEY}",
        f"rtmp://127.0.0.1/{KEY}\n",
        "",
    ],
)
def test_a_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match="--stream") as error:
        StreamUrl.parse(url)
    assert KEY not in str(error.value)


def test_a_urls_name_has_nothing_secret():
    url = StreamUrl.parse(f"RTMP://user:{KEY}@[::1]:1935/live/{KEY}?key={KEY}")
    assert url.name == "rtmp://[::1]:1935" and KEY not in repr(url)


def test_a_stream_states_the_level_of_its_size_and_rate(tmp_path):
    sender = Sender(f"udp://127.0.0.1:{free_port()}", (1024, 512))
    sender.stream.close()
    sender.send(np.zeros((512, 1024, 3), "u2"))
    with (tmp_path / "sent.nut").open("wb") as pipe:
        sender.stream._send(pipe)
    shown = run("ffprobe", "-of", "csv=p=0", "-show_entries", "stream=level", tmp_path / "sent.nut")
    assert int(shown) == 31  # 2048 blocks a frame are more than level 3's 1620
