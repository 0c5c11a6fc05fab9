import errno
import os
import threading
from contextlib import closing

import pytest

from rigpipe.core.errors import InputError
from rigpipe.sources.parse import parse_source
from rigpipe.sources.recording import syncer
from rigpipe.sources.recording.recorder import Recorder
from tests.sources.capturing import PATIENCE, wait_until
from tests.sources.recording.recordings import RIG, frame, record


@pytest.fixture(autouse=True)
def often(monkeypatch):
    assert syncer._PERIOD_SECONDS <= 1
    monkeypatch.setattr(syncer, "_PERIOD_SECONDS", 0.01)


def test_the_last_frame_and_the_folders_are_synced_while_frames_pause(tmp_path, monkeypatch):
    synced, path = [], tmp_path / "new/a.mcap"

    def note(descriptor):
        assert threading.current_thread() is not threading.main_thread()
        synced.append((os.fstat(descriptor).st_ino, os.fstat(descriptor).st_size))

    monkeypatch.setattr(os, "fsync", note)
    with closing(Recorder(path, "front", RIG)) as recording:
        for number in range(2):
            recording.add(frame(number))
            wait_until(lambda number=number: recording.frames > number)
            wait_until(lambda: (path.stat().st_ino, path.stat().st_size) in synced)
        wait_until(lambda: {path.parent.stat().st_ino, tmp_path.stat().st_ino} <= set(dict(synced)))
    assert recording.error is None


def test_a_slow_sync_holds_up_no_frame(tmp_path, monkeypatch):
    began, released = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: began.set() or released.wait(2 * PATIENCE))
    with closing(Recorder(tmp_path / "a.mcap", "front", RIG)) as recording:
        assert began.wait(PATIENCE)
        for number in range(20):
            recording.add(frame(number))
        wait_until(lambda: recording.frames == 20)
        released.set()
    assert recording.error is None


def test_a_failing_disk_is_reported(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fail)
    with closing(Recorder(tmp_path / "a.mcap", "front", RIG)) as recording:
        wait_until(lambda: recording.error)
    assert "Input/output error" in recording.error


def test_the_frames_before_zeros_are_replayed(tmp_path):
    path = record(tmp_path / "a.mcap", range(3)).path
    second = record(path, range(3, 9)).path
    whole = second.read_bytes()
    second.write_bytes(whole[: len(whole) // 2].ljust(len(whole), b"\0"))
    (tmp_path / "a.part3.mcap").write_bytes(bytes(5000))
    replay, names = parse_source("a.mcap", tmp_path, "rig").open_replay(), []
    for index in range(len(replay.entries())):
        try:
            names.append(replay.read(index).name)
        except InputError:
            assert index == len(replay.entries()) - 1
    assert len(names) >= 5 and names == [frame(number).name for number in range(len(names))]


def test_a_ros_1_bag_is_refused_with_a_command_that_gives_mcap(tmp_path):
    (tmp_path / "a.bag").write_bytes(b"#ROSBAG V2.0\n")
    with pytest.raises(InputError, match=r"rosbags-convert --src .* --dst-storage mcap"):
        parse_source("a.bag", tmp_path, "rig").open_replay()
