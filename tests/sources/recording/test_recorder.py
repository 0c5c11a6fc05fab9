import dataclasses
import errno
import json
import os
import subprocess
import sys
import threading
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import NonSeekingReader, SeekingReader
from rosbags.highlevel import AnyReader

from rigpipe.core.errors import InputError
from rigpipe.raw.frame import FrameInfo, RawFrame
from rigpipe.sources.parse import parse_source
from rigpipe.sources.recording import recorder
from rigpipe.sources.recording.preamble import recorded_camera, recorded_rig_files
from rigpipe.sources.recording.recorder import Recorder
from tests.sources.capturing import PATIENCE, samples
from tests.sources.recording.recordings import RIG, frame, record
from tests.support import ROOT


def replay_of(path):
    return parse_source(path.name, path.parent, "rig").open_replay()


def assert_same(got, made):
    assert (got.name, got.timestamp_ns) == (made.name, made.timestamp_ns)
    np.testing.assert_array_equal(got.samples, made.samples, strict=True)
    np.testing.assert_equal(dataclasses.asdict(got.info), dataclasses.asdict(made.info))


def assert_holds(path, numbers):
    replay = replay_of(path)
    assert [entry.name for entry in replay.entries()] == [frame(n).name for n in numbers]
    for index in np.random.default_rng(0).permutation(len(numbers)):
        assert_same(replay.read(index), frame(numbers[index]))


def images_read_by_rosbags(path):
    with AnyReader([path]) as bag:
        messages = [(to.topic, bag.deserialize(data, to.msgtype)) for to, _, data in bag.messages()]
    return [message for topic, message in messages if topic.endswith("/image_raw")], messages


def test_replay_is_exact(tmp_path):
    numbers = [0, 1, 2, 3, 4, 0, 0, 9, 5]
    recording = record(tmp_path / "new/a.mcap", numbers, camera='a "é" <b>')
    assert (recording.frames, recording.error) == (9, None)
    assert_holds(recording.path, numbers)
    assert recorded_camera(recording.path) == 'a "é" <b>'
    assert recorded_rig_files(recording.path) == RIG


@pytest.mark.parametrize("stamp", [0, -5, 2**62])
def test_a_bare_frame_at_an_odd_time(tmp_path, stamp):
    bare = RawFrame(samples(0), FrameInfo("RGGB", (0.0,) * 4, 4095.0), stamp)
    with closing(Recorder(tmp_path / "a.mcap", "front", {})) as recording:
        recording.add(bare)
    assert_same(replay_of(recording.path).read(0), bare)


@pytest.mark.parametrize("reader_type", [SeekingReader, NonSeekingReader])
def test_the_mcap_library_reads_it(tmp_path, reader_type):
    path = record(tmp_path / "a.mcap", range(5)).path
    with path.open("rb") as file:
        found = reader_type(file, validate_crcs=True).iter_messages(["/front/image_raw"])
        for number, (schema, channel, message) in zip(range(5), found, strict=True):
            assert (schema.name, channel.message_encoding) == ("sensor_msgs/msg/Image", "cdr")
            assert message.log_time == frame(number).timestamp_ns
            assert message.data.endswith(frame(number).samples.tobytes())
    with path.open("rb") as file:
        assert {each.name: each.data for each in reader_type(file).iter_attachments()} == RIG


def test_rosbags_reads_it(tmp_path):
    images, messages = images_read_by_rosbags(record(tmp_path / "a.mcap", range(5)).path)
    for number, image in zip(range(5), images, strict=True):
        made = frame(number)
        assert image.encoding == f"bayer_{made.info.cfa.lower()}{8 * made.samples.itemsize}"
        assert image.header.stamp.sec * 10**9 + image.header.stamp.nanosec == made.timestamp_ns
        data = image.data.view(made.samples.dtype).reshape(image.height, image.width)
        np.testing.assert_array_equal(data, made.samples)
    notes = [json.loads(message.data) for topic, message in messages if "frame_info" in topic]
    assert [note["info"]["white"] for note in notes] == [frame(n).info.white for n in range(5)]
    assert sum("shading" in topic for topic, _ in messages) == 2


def test_a_restart_overwrites_nothing_and_replays_as_one(tmp_path):
    path = tmp_path / "front.mcap"
    path.touch()  # killed before its first byte
    for number in range(11):
        last = record(path, [number], by_name=True)
    record(tmp_path / "front2.mcap", [50], camera="front2")
    assert last.path.name == "front.part12.mcap"
    assert_holds(path, range(11))
    assert recorded_rig_files(path) == RIG
    assert parse_source("front.mcap", tmp_path, "rig").by_name
    assert not parse_source("front2.mcap", tmp_path, "rig").by_name


def test_sigkill_after_the_camera_went_quiet(tmp_path):
    script = """import sys, time, pathlib
from tests.sources.recording.recordings import Recorder, RIG, frame
recording = Recorder(pathlib.Path(sys.argv[1]), "front", RIG)
for number in range(7):
    recording.add(frame(number))
time.sleep(1)
print("quiet", flush=True)
time.sleep(60)
"""
    path = tmp_path / "a.mcap"
    command = [sys.executable, "-c", script, path]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as ingest:
        try:
            assert ingest.stdout.readline() == b"quiet\n"
        finally:
            ingest.kill()
    assert_holds(path, range(7))
    assert recorded_rig_files(path) == RIG


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A recording's path, its bytes, and where each frame's chunk ends."""
    path = record(tmp_path_factory.mktemp("whole") / "a.mcap", range(5)).path
    with path.open("rb") as file:
        chunks = SeekingReader(file).get_summary().chunk_indexes
    return path, path.read_bytes(), [c.chunk_start_offset + c.chunk_length for c in chunks]


@given(share=st.floats(0, 1))
def test_cut_anywhere_it_keeps_every_whole_frame(whole, share):
    path, data, ends = whole
    cut = round(share * len(data))
    path.write_bytes(data[:cut])
    if kept := sum(end <= cut for end in ends):
        assert_holds(path, range(kept))
    else:
        with pytest.raises(InputError, match="holds no frames"):
            replay_of(path)


def test_a_flipped_bit_fails_its_frame_alone(whole):
    path, data, ends = whole
    damaged = bytearray(data)
    damaged[ends[0] - 100] ^= 1
    path.write_bytes(damaged)
    replay = replay_of(path)
    with pytest.raises(InputError, match="frame 0: its checksum is wrong"):
        replay.read(0)
    assert_same(replay.read(1), frame(1))


def test_damage_in_the_middle_is_never_silent(whole):
    path, data, ends = whole
    for place in [*range(ends[1], ends[1] + 240, 3), *range(8, 1500, 29)]:
        path.write_bytes(data[:place] + b"\xff\0\xff" + data[place + 3 :])
        try:
            replay = replay_of(path)
            frames = [replay.read(index) for index in range(len(replay.entries()))]
        except InputError:
            continue
        for number, got in zip(range(5), frames, strict=True):
            assert_same(got, frame(number))


@pytest.mark.parametrize("room", [1_000, 30_000, 41_000])
def test_a_full_disk_stops_it_and_all_that_was_written_opens(tmp_path, room):
    script = f"""import resource, sys, pathlib
from tests.sources.recording.recordings import record
from rigpipe import InputError
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
try:
    recording = record(pathlib.Path(sys.argv[1]), range(50))
    print(recording.frames, recording.error)
except InputError as error:
    print(0, error)
"""
    path = tmp_path / "a.mcap"
    command = [sys.executable, "-B", "-c", script, path]
    count, message = subprocess.check_output(command, cwd=ROOT, timeout=PATIENCE).split(b" ", 1)
    assert b"the disk is full" in message
    if room == 1_000:
        assert not path.exists()
        return
    assert int(count) >= room // 7000 - 1
    assert_holds(path, range(int(count)))
    assert len(images_read_by_rosbags(path)[0]) == int(count)


def test_a_disk_that_takes_no_write_at_all_keeps_what_it_has(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with closing(Recorder(tmp_path / "a.mcap", "front", RIG)) as recording:
        recording.add(frame(0))
        while not recording.frames:
            pass
        monkeypatch.setattr(os, "pwrite", refuse)
        recording.add(frame(1))
    assert recording.frames == 1
    assert "the disk is full" in recording.error
    assert_holds(recording.path, [0])


def test_a_stuck_disk_stops_the_recording_and_not_the_capture(tmp_path, monkeypatch):
    unstuck, write = threading.Event(), os.pwrite
    monkeypatch.setattr(recorder, "QUEUE_BYTES", 15_000)
    with closing(Recorder(tmp_path / "a.mcap", "front", RIG)) as recording:
        monkeypatch.setattr(os, "pwrite", lambda *what: unstuck.wait(PATIENCE) and write(*what))
        for number in range(100):
            recording.add(frame(number))
        assert "cannot keep up" in recording.error
        unstuck.set()
    assert_holds(recording.path, range(3))


def test_replay_holds_one_frame_at_a_time(tmp_path):
    big = dataclasses.replace(frame(0), samples=np.ones((500, 1000), np.uint16))
    with closing(Recorder(tmp_path / "a.mcap", "front", RIG, wait=True)) as recording:
        for _ in range(40):
            recording.add(big)
    replay_of(recording.path).read(0)  # so that imports are not counted
    tracemalloc.start()
    replay = replay_of(recording.path)
    total = sum(int(replay.read(index).samples.sum()) for index in range(40))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 40 * 500_000
    assert peak < 5 * big.samples.nbytes


@pytest.mark.parametrize("name", ["../x", "/tmp/x", "a/../../x", "a\\b", "C:x", "", "rig.toml/x"])
def test_attachments_cannot_name_a_place_outside_their_folder(tmp_path, monkeypatch, name):
    with pytest.raises(InputError, match="unsafe name"):
        Recorder(tmp_path / "a.mcap", "front", {**RIG, name: b""})
    monkeypatch.setattr(recorder, "check_rig_files", lambda *_: None)
    Recorder(tmp_path / "a.mcap", "front", {**RIG, name: b""}).close()
    with pytest.raises(InputError, match="unsafe name"):
        recorded_rig_files(tmp_path / "a.mcap")


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(recorder.sidecar, "FORMAT", 2)
        path = record(tmp_path / "a.mcap", [0]).path
    with pytest.raises(InputError, match="Upgrade rigpipe"):
        replay_of(path)
