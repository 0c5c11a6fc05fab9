import subprocess
import sys
from contextlib import suppress

import numpy as np
import psutil
import pytest

from rigpipe.core.errors import InputError
from rigpipe.sources.spec import retry_delay
from tests.sources.capturing import LAYOUT, is_frame, running, samples, source, wait_until
from tests.support import tool

# Deaf to SIGTERM, and with a child of its own.
STUBBORN = ["sh", "-c", "trap '' TERM; sleep 60 & echo $$ $! > pids; cat 0.raw; wait"]


@pytest.fixture
def folder(tmp_path):
    samples(0).tofile(tmp_path / "0.raw")
    return tmp_path


def started(folder):
    return [psutil.Process(int(pid)) for pid in (folder / "pids").read_text().split()]


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_ffmpeg(tmp_path):
    picture = "nullsrc=size=64x48,format=gray16le,geq=lum=X+Y*50+N*3"
    command = [tool("ffmpeg"), "-loglevel", "error", "-f", "lavfi", "-i", picture]
    command += ["-frames:v", 5, "-f", "rawvideo", "-"]
    with running(source(tmp_path, command=command, restart=False, **LAYOUT)) as feed:
        frames = feed.rest()
    y, x = np.mgrid[:48, :64]
    expected = np.array([x + y * 50 + number * 3 for number in range(5)])
    np.testing.assert_array_equal([frame.samples for frame in frames], expected)


def test_gstreamer(tmp_path):
    caps = "video/x-bayer,format=rggb,width=66,height=48"
    command = [tool("gst-launch-1.0"), "-q", "videotestsrc", "num-buffers=3", "pattern=red"]
    command += ["!", caps, "!", "fdsink", "fd=1"]
    layout = {"size": [66, 48], "cfa": "RGGB", "packing": "u8", "stride": 68}
    with running(source(tmp_path, command=command, restart=False, **layout)) as feed:
        frames = feed.rest()
    red = np.tile([[255, 0], [0, 0]], (3, 24, 33))
    np.testing.assert_array_equal([frame.samples for frame in frames], red)


def test_a_program_that_ends_is_started_again_in_step(folder):
    script = r"cat 0.raw; printf torn; printf 'noise\n\033[31mno camera\033[0m\n' >&2; exit 3"
    with running(source(folder, command=["sh", "-c", script], **LAYOUT)) as feed:
        frame, torn, ended, again = (feed.next() for _ in range(4))
    assert is_frame(frame, 0) and is_frame(again, 0)
    assert torn.lost_frame and not ended.lost_frame
    assert 'status 3. It said: "noise | no camera"' in ended.message


def test_a_program_that_stalls_is_ended_and_started_again(folder):
    command = ["sh", "-c", "echo $$ >> pids; cat 0.raw; exec sleep 60"]
    with running(source(folder, command=command, timeout=1, **LAYOUT)) as feed:
        assert is_frame(feed.next(), 0)
        first = started(folder)[0]
        assert "sent nothing for 1 s" in feed.next().message
        assert not alive(first)
        assert is_frame(feed.next(), 0)


def test_a_talkative_program_is_not_held_up(folder):
    command = ["sh", "-c", "head -c 3000000 /dev/zero >&2; cat 0.raw"]
    with running(source(folder, command=command, restart=False, **LAYOUT)) as feed:
        assert [is_frame(frame, 0) for frame in feed.rest()] == [True]


def test_arguments_reach_no_shell(folder):
    (folder / "0.raw").rename(folder / "$(touch x); *.raw")
    spec = source(folder, command=["cat", "$(touch x); *.raw"], restart=False, **LAYOUT)
    with running(spec) as feed:
        assert is_frame(feed.next(), 0)
    assert not (folder / "x").exists()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (["no-such-program"], "Install it"),
        (["cat 0.raw"], "each argument its own quotes"),
        (["./0.raw"], "Make it executable"),
        (["./no-interpreter"], "cannot be started"),
        (["cat", "missing.raw"], "no frame came: cat ended with status 1.*missing.raw"),
    ],
)
def test_a_program_that_cannot_work(folder, command, words):
    (folder / "no-interpreter").write_text("#!/no/such/interpreter\n")
    (folder / "no-interpreter").chmod(0o755)
    spec = source(folder, command=command, restart=False, **LAYOUT)
    with pytest.raises(InputError, match=words), running(spec) as feed:
        feed.rest()


def test_stop_leaves_no_process(folder):
    before = set(psutil.Process().children())
    with running(source(folder, command=STUBBORN, **LAYOUT)) as feed:
        feed.next()
        processes = started(folder)
    wait_until(lambda: not any(map(alive, processes)))
    assert set(psutil.Process().children()) <= before


def test_sigkill_leaves_no_process(folder):
    script = f"""import threading, pathlib
from rigpipe.sources.parse import parse_source
spec = parse_source({{"command": {STUBBORN}, **{LAYOUT}}}, pathlib.Path({str(folder)!r}), "rig")
for frame in spec.open_live().frames(threading.Event()):
    print("frame", flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as ingest:
        try:
            assert ingest.stdout.readline() == b"frame\n"
            family = psutil.Process(ingest.pid).children(recursive=True)
            assert set(started(folder)) < set(family)
        finally:
            ingest.kill()
    wait_until(lambda: not any(map(alive, family)))


def test_waits_double_up_to_a_limit_and_start_afresh():
    delay = 0.0
    assert [delay := retry_delay(delay, False) for _ in range(7)] == [0.25, 0.5, 1, 2, 4, 5, 5]
    assert retry_delay(delay, True) == 0.25
