import os
import subprocess
import sys
import time

import pytest

from rigpipe.core.errors import InputError
from rigpipe.sources.base import Fault
from tests.sources.capturing import (
    FRAME_BYTES,
    LAYOUT,
    PATIENCE,
    is_frame,
    running,
    samples,
    source,
)

DRIBBLE = """import sys
data = sys.stdin.buffer.read()
with open(sys.argv[1], "wb", buffering=0) as pipe:
    for start in range(0, len(data), 1001):
        pipe.write(data[start : start + 1001])
"""


def write(pipe, numbers, extra=b""):
    data = b"".join(samples(number).tobytes() for number in numbers) + extra
    subprocess.run([sys.executable, "-c", DRIBBLE, pipe], input=data, check=True, timeout=PATIENCE)


@pytest.fixture
def pipe(tmp_path):
    os.mkfifo(tmp_path / "cam0.fifo")
    return tmp_path / "cam0.fifo"


def test_frames_come_whole_until_the_writer_closes(pipe):
    before = time.time_ns()
    with running(source(pipe.parent, stream=pipe.name, **LAYOUT)) as feed:
        assert feed.quiet_for(0.2)
        write(pipe, range(20))
        frames = feed.rest()
    assert [is_frame(frame, number) for number, frame in enumerate(frames)] == [True] * 20
    stamps = [before, *(frame.timestamp_ns for frame in frames), time.time_ns()]
    assert stamps == sorted(stamps)


def test_an_end_in_the_middle_of_a_frame_is_a_lost_frame(pipe):
    with running(source(pipe.parent, stream=pipe.name, **LAYOUT)) as feed:
        write(pipe, [0], extra=b"x" * 100)
        frame, fault = feed.rest()
    assert is_frame(frame, 0)
    assert fault.lost_frame
    assert f"100 of its {FRAME_BYTES} bytes" in fault.message


@pytest.mark.parametrize("reopen", [False, True])
def test_stop_is_heard_with_no_writer(pipe, reopen):
    with running(source(pipe.parent, stream=pipe.name, reopen=reopen, **LAYOUT)) as feed:
        assert feed.quiet_for(0.1)
    assert feed.rest() == []


def test_a_camera_returns_in_step_even_on_a_new_pipe(pipe):
    with running(source(pipe.parent, stream=pipe.name, reopen=True, **LAYOUT)) as feed:
        write(pipe, [0], extra=b"torn")
        assert is_frame(feed.next(), 0)
        assert [feed.next().lost_frame, feed.next().lost_frame] == [True, False]
        assert feed.quiet_for(0.2)
        write(pipe, [1])
        assert is_frame(feed.next(), 1)
        assert isinstance(feed.next(), Fault)
        pipe.unlink()
        assert "Waiting for" in feed.next().message
        os.mkfifo(pipe)
        write(pipe, [2])
        assert is_frame(feed.next(), 2)


def test_a_missing_pipe_says_how_to_make_it(tmp_path):
    with pytest.raises(InputError, match="mkfifo"):
        source(tmp_path, stream="cam0.fifo", **LAYOUT).open_live()


def test_standard_input():
    script = f"""import sys, threading, pathlib
from rigpipe.sources.parse import parse_source
spec = parse_source({{"stream": "-", **{LAYOUT}}}, pathlib.Path(), "rig")
for frame in spec.open_live().frames(threading.Event()):
    sys.stdout.buffer.write(frame.samples[::-1].tobytes())
"""
    data = b"".join(samples(number).tobytes() for number in range(3))
    output = subprocess.check_output([sys.executable, "-c", script], input=data, timeout=PATIENCE)
    assert output == b"".join(samples(number)[::-1].tobytes() for number in range(3))
