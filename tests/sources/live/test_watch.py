import os
import shutil
import sys
import threading

import numpy as np
import pytest

from rigpipe.core.errors import InputError
from rigpipe.raw.formats.packing import Layout
from rigpipe.raw.formats.write_dng import write_dng
from rigpipe.raw.frame import FrameInfo, RawFrame
from rigpipe.sources.base import Fault
from rigpipe.sources.live import watch
from tests.sources.capturing import FRAME_BYTES, LAYOUT, is_frame, running, samples, source
from tests.support import shared_data

PAUSE = 0.3  # well past the time that a file takes to settle


@pytest.fixture(params=["dng", "raw"])
def shots(request, tmp_path_factory):
    """The suffix of a kind of file, its keys in the source table, and each frame's bytes."""

    def contents(number):
        if request.param == "raw":
            return samples(number).tobytes()
        path = tmp_path_factory.mktemp("made") / "shot.dng"
        write_dng(path, RawFrame(samples(number), FrameInfo("RGGB", (64.0,) * 4, 4095.0)))
        return path.read_bytes()

    return request.param, LAYOUT if request.param == "raw" else {}, contents


def test_files_already_there_come_first_then_renamed_ones(tmp_path, shots):
    suffix, layout, contents = shots
    for number in (10, 2):
        (tmp_path / f"{number}.{suffix}").write_bytes(contents(number))
    (tmp_path / "2.jpg").write_bytes(b"twin")
    (tmp_path / f"11.{suffix}.part").write_bytes(contents(11))
    spec = source(tmp_path, watch=".", **layout)
    assert spec.probe_size() == (64, 48)
    with running(spec) as feed:
        assert is_frame(feed.next(), 2) and is_frame(feed.next(), 10)
        (tmp_path / f"11.{suffix}.part").rename(tmp_path / f"11.{suffix}")
        frame = feed.next()
    assert is_frame(frame, 11) and frame.name == f"11.{suffix}"
    assert feed.rest() == []


def test_a_burst_is_decoded_several_at_once_and_comes_in_order(tmp_path, monkeypatch):
    for number in range(5):
        samples(number).tofile(tmp_path / f"{number}.raw")
    both, read = threading.Barrier(2, timeout=20), Layout.read

    def read_in_pairs(layout, path):
        if path.stem != "0":  # the first is alone, since its size sets how many fit in memory
            both.wait()
        return read(layout, path)

    monkeypatch.setattr(Layout, "read", read_in_pairs)
    monkeypatch.setattr(watch, "core_count", lambda: 2)
    monkeypatch.setattr(watch, "decoding_threads", lambda *_: 2)
    with running(source(tmp_path, watch=".", **LAYOUT)) as feed:
        assert all(is_frame(feed.next(), number) for number in range(5))


@pytest.mark.parametrize("preallocated", [False, True])
def test_a_file_written_with_pauses_is_waited_for(tmp_path, shots, preallocated):
    suffix, layout, contents = shots
    data, path = contents(1), tmp_path / f"1.{suffix}"
    with running(source(tmp_path, watch=".", timeout=30, **layout)) as feed:
        path.write_bytes(bytes(len(data) if preallocated else 0))
        (tmp_path / f"2.{suffix}").write_bytes(contents(2))
        for end in (len(data) // 2, len(data) - 40, len(data)):
            assert feed.quiet_for(PAUSE)
            with path.open("r+b") as file:
                file.write(data[:end])
        assert is_frame(feed.next(), 1) and is_frame(feed.next(), 2)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who has a file open")
def test_a_file_that_looks_whole_is_left_until_its_writer_closes_it(tmp_path):
    with running(source(tmp_path, watch=".", **LAYOUT)) as feed:
        with (tmp_path / "1.raw").open("wb", buffering=0) as file:
            file.write(samples(0).tobytes())
            assert feed.quiet_for(PAUSE)
            file.seek(0)
            file.write(samples(1).tobytes())
        assert is_frame(feed.next(), 1)


@pytest.mark.parametrize("preallocated", [False, True])
def test_a_file_that_never_becomes_whole_is_a_lost_frame(tmp_path, shots, preallocated):
    suffix, layout, contents = shots
    data = contents(1)
    (tmp_path / f"1.{suffix}").write_bytes(data[:3000].ljust(len(data) * preallocated, b"\0"))
    (tmp_path / f"2.{suffix}").write_bytes(contents(2))
    with running(source(tmp_path, watch=".", timeout=0.3, **layout)) as feed:
        fault = feed.next()
        assert fault.lost_frame and fault.name == f"1.{suffix}"
        assert is_frame(feed.next(), 2)


def test_a_camera_whose_frames_end_in_zeros_loses_none(tmp_path):
    dark = np.vstack([samples(0)[:40], np.zeros((8, 64), "<u2")])
    for number in range(4):
        dark.tofile(tmp_path / f"{number}.raw")
    with running(source(tmp_path, watch=".", timeout=0.3, **LAYOUT | {"black": 0})) as feed:
        items = [feed.next() for _ in range(6)]
    assert [item.name for item in items if isinstance(item, RawFrame)] == sorted(
        os.listdir(tmp_path)
    )
    assert not any(item.lost_frame for item in items if isinstance(item, Fault))


def test_a_shot_is_taken_once_but_a_new_one_under_its_name_again(tmp_path):
    samples(0).tofile(tmp_path / "a_0.raw")
    samples(5).tofile(tmp_path / "b_0.raw")
    with running(source(tmp_path, watch="a_*", **LAYOUT)) as feed:
        assert is_frame(feed.next(), 0)
        os.utime(tmp_path / "a_0.raw", (1, 1))
        assert feed.quiet_for(PAUSE)
        (tmp_path / "a_0.raw").rename(tmp_path / "a_1.raw")
        assert feed.quiet_for(PAUSE)
        samples(1).tofile(tmp_path / "a_1.raw")
        assert is_frame(feed.next(), 1)


def test_a_folder_that_goes_away_and_returns(tmp_path):
    folder = tmp_path / "card"
    with pytest.raises(InputError, match="no folder"):
        source(tmp_path, watch="card").open_live()
    folder.mkdir()
    samples(0).tofile(folder / "0.raw")
    with running(source(tmp_path, watch="card", **LAYOUT)) as feed:
        assert is_frame(feed.next(), 0)
        folder.rename(tmp_path / "away")
        assert "Waiting for" in feed.next().message
        samples(1).tofile(tmp_path / "away/1.raw")
        (tmp_path / "away").rename(folder)
        assert is_frame(feed.next(), 1)


def test_a_file_removed_before_it_was_whole_is_a_lost_frame(tmp_path):
    samples(0).tofile(tmp_path / "0.raw")
    (tmp_path / "1.raw").write_bytes(b"x" * (FRAME_BYTES // 2))
    with running(source(tmp_path, watch=".", timeout=60, **LAYOUT)) as feed:
        assert is_frame(feed.next(), 0)
        (tmp_path / "1.raw").unlink()
        fault = feed.next()
    assert fault.lost_frame and fault.name == "1.raw"


@pytest.mark.parametrize("name", ["nikon_d2h.nef", "canon_550d_magiclantern.dng"])
def test_real_raws_are_taken_at_once_when_whole_and_not_before(tmp_path, name):
    original = shared_data(f"raw/{name}")
    data = original.read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 9 // 10].ljust(len(data), b"\0"))
    with running(source(tmp_path, watch=".", timeout=600)) as feed:
        assert feed.quiet_for(1)
        shutil.copy2(original, tmp_path / name)
        frame = feed.next()
    expected = source(tmp_path, files=name).open_replay().read(0)
    np.testing.assert_array_equal(frame.samples, expected.samples)
