"""Videos are read back by Debian's ffmpeg, not by the library that wrote them."""

import itertools
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigpipe.core.errors import InputError
from rigpipe.geometry.views import Equirect
from rigpipe.output.video import sink
from rigpipe.output.video.timeline import PresentationClock
from tests.output import rigs
from tests.output.rigs import ODD_NAMES, disk_full_at, files_in, psnr, run
from tests.support import ROOT

RIG = rigs.layers(sphere=Equirect((64, 32)))
BOTH = pytest.mark.parametrize("suffix", ["mp4", "mov"])


def probe(path):
    shown = "-show_streams", "-show_entries", "packet=pts_time"
    found = json.loads(run("ffprobe", "-of", "json", *shown, path))
    return found["streams"][0], [float(packet["pts_time"]) for packet in found["packets"]]


def decode(path, size=(64, 32)):
    output = "-fps_mode", "passthrough", "-f", "rawvideo", "-pix_fmt", "rgb48le", "-"
    raw = run(
        "ffmpeg", "-xerror", "-i", path, "-sws_flags", "accurate_rnd+full_chroma_int", *output
    )
    return np.frombuffer(raw, "<u2").reshape(-1, size[1], size[0], 3)


def numbers(path):
    """The set that each frame shows, -1 for black, by its grey at a place that both views see."""
    return [round(frame[16, 16].mean() / 257 / 8) - 1 for frame in decode(path)]


def add(folder, frame, names=("front", "back"), timestamp_ns=None):
    grey = 8 * (frame + 1) * (np.iinfo(folder.options.dtype).max // 255)
    views = {name: np.full((32, 64, 3), grey, folder.options.dtype) for name in names}
    if names and "panorama" in folder.specs:
        views["panorama"] = np.full((32, 64, 3), 8 * (frame + 1), np.uint8)
    folder.write(frame, views, timestamp_ns)


def add_stamped(folder, frames):
    for frame in frames:
        add(folder, frame, timestamp_ns=1_700_000_000 * 10**9 + frame * 40_000_000)


def assert_whole(path, suffix, count):
    for name in ("front", "back"):
        assert numbers(path / f"{name}.{suffix}") == list(range(count))
        assert probe(path / f"{name}.{suffix}")[1] == pytest.approx(np.arange(count) * 0.04)
    assert not [name for name in files_in(path) if name.startswith(".")]


@BOTH
def test_views_stay_in_step_through_partial_and_dropped_sets(tmp_path, suffix):
    folder = RIG.folder(tmp_path, suffix, panorama=True)
    folder.resume()
    both, times = ("front", "back"), [0, 0.1, 0.21, 0.3, 0.45, 0.5]
    for frame, names in enumerate([["back"], both, [], ["front"], both, []]):
        add(folder, frame, names, 10**18 + round(times[frame] * 1e9))
    assert not list(tmp_path.glob(f"*.{suffix}"))
    folder.close()
    assert numbers(tmp_path / f"front.{suffix}") == [-1, 1, 1, 3, 4, 4]
    assert numbers(tmp_path / f"back.{suffix}") == [0, 1, 1, 1, 4, 4]
    assert numbers(tmp_path / "panorama.mp4") == [0, 1, 1, 3, 4, 4]
    for name in (f"front.{suffix}", f"back.{suffix}", "panorama.mp4"):
        assert probe(tmp_path / name)[1] == pytest.approx(times)


def test_a_long_outage_is_a_gap_in_every_video(tmp_path, monkeypatch):
    monkeypatch.setattr(sink, "_MAX_REPEATED_PIXELS", 2 * 2 * 64 * 32)
    folder = RIG.folder(tmp_path, "mp4", rate=10)
    folder.resume()
    add(folder, 0)
    add(folder, 6)
    folder.close()
    for name in ("front.mp4", "back.mp4"):
        assert numbers(tmp_path / name) == [0, 0, 0, 6]
        assert probe(tmp_path / name)[1] == pytest.approx([0, 0.1, 0.2, 0.6])
    assert (tmp_path / "video.csv").read_text().splitlines()[-1] == "6,3,600000000,"
    assert RIG.folder(tmp_path, "mp4", rate=10).resume() == 7


@pytest.mark.parametrize(
    ("suffix", "color", "expected"),
    [
        ("mp4", "srgb", ["h264", "tv", "bt709", "bt709", "iec61966-2-1"]),
        ("mp4", "sensor", ["h264", "tv", "bt709", None, "linear"]),
        ("mov", "linear", ["png", "pc", "gbr", "bt709", "linear"]),
    ],
)
def test_colours_are_tagged_and_come_back(tmp_path, suffix, color, expected):
    rig = rigs.layers(ODD_NAMES)

    def scene(rays):
        return rigs.SCENE(rays) * (1.1, 0.3, 0.7)  # coloured enough to show a wrong matrix

    dtype = rig.write(tmp_path, suffix, color, rate=25, scene=scene).options.dtype
    for name, pixels in rig.render(dtype, scene).items():
        stream, _ = probe(tmp_path / f"{name}.{suffix}")
        keys = "codec_name", "color_range", "color_space", "color_primaries", "color_transfer"
        assert [stream.get(key) for key in keys] == expected
        assert stream["avg_frame_rate"] == "25/1" and "side_data_list" not in stream
        (frame,) = decode(tmp_path / f"{name}.{suffix}", (400, 200))
        if suffix == "mov":
            assert np.array_equal(frame, pixels)
        else:
            assert psnr(frame / 65535 - pixels / 255) > 35


def test_the_panorama_is_a_spherical_video(tmp_path):
    rigs.layers().write(tmp_path, "mp4", panorama=True)
    stream, _ = probe(tmp_path / "panorama.mp4")
    assert stream["side_data_list"][0]["projection"] == "equirectangular"
    tags = json.loads(run("exiftool", "-json", tmp_path / "panorama.mp4"))[0]
    assert tags["Spherical"] and tags["MetadataSource"] == "rigpipe"  # both schemes
    (frame,) = decode(tmp_path / "panorama.mp4", (stream["width"], stream["height"]))
    assert psnr(rigs.error_from_scene(frame / 65535)) > 37


@BOTH
def test_a_finished_run_is_left_alone_or_extended(tmp_path, suffix):
    for kept, count in ((0, 4), (4, 4), (4, 9)):
        folder = RIG.folder(tmp_path, suffix, panorama=True)
        assert folder.resume() == kept
        add_stamped(folder, range(kept, count))
        folder.close()
    assert_whole(tmp_path, suffix, 9)
    assert (tmp_path / "panorama.mp4").read_bytes().count(b"sv3d") == 1


KILLED = """
import os, signal, sys
from tests.output.video.test_video import RIG, add_stamped
folder = RIG.folder(sys.argv[1], sys.argv[2])
add_stamped(folder, range(folder.resume(), 14))
os.kill(os.getpid(), signal.SIGKILL)
"""


@BOTH
def test_a_killed_run_loses_two_sets_at_most_and_torn_files_are_redone(tmp_path, suffix):
    killed = tmp_path / "killed"
    folder = RIG.folder(killed, suffix)
    folder.resume()
    add_stamped(folder, range(3))
    folder.close()
    subprocess.run([sys.executable, "-c", KILLED, killed, suffix], cwd=ROOT, timeout=120)
    assert numbers(killed / f"front.{suffix}") == [0, 1, 2]

    part = f".video/back.{suffix}/3.{suffix}"
    tears = [(part, 1, 12), (part, 0.77, 4), (part, 0.02, 3), ("video.csv", 0.5, 5)]
    for index, (name, share, least) in enumerate(tears):
        path = shutil.copytree(killed, tmp_path / str(index))
        os.truncate(path / name, int((path / name).stat().st_size * share))
        folder = RIG.folder(path, suffix)
        kept = folder.resume()
        assert least <= kept <= 14
        add_stamped(folder, range(kept, 16))
        folder.close()
        assert_whole(path, suffix, 16)


@BOTH
def test_a_full_disk_is_explained_and_the_run_goes_on_later(tmp_path, suffix):
    folder = RIG.folder(tmp_path, suffix)
    folder.resume()
    add_stamped(folder, range(2))
    with disk_full_at(3500):
        with pytest.raises(InputError, match=f"front.{suffix}: cannot be written"):
            add_stamped(folder, range(2, 30))
        with suppress(InputError):
            folder.close()
    for path in tmp_path.glob(f"*.{suffix}"):
        assert numbers(path) == list(range(len(probe(path)[1])))
    folder = RIG.folder(tmp_path, suffix)
    folder.resume()
    add_stamped(folder, range(folder.resume(), 30))
    folder.close()
    assert_whole(tmp_path, suffix, 30)


@given(st.lists(st.none() | st.integers(0, 2**63) | st.integers(0, 10**10), max_size=30))
def test_times_always_rise_by_steps_that_a_container_can_hold(stamps):
    clock = PresentationClock(30)
    times = [clock.time_of(number, stamp) for number, stamp in enumerate(stamps)]
    assert all(10**6 <= b - a <= 3600 * 10**9 for a, b in itertools.pairwise(times))


def test_a_set_with_no_timestamp_and_a_clock_that_restarts_keep_the_pace():
    clock = PresentationClock(30)
    stamps = [5 * 10**9, 51 * 10**8, None, 53 * 10**8, 0, 10**8]
    assert [clock.time_of(*each) for each in enumerate(stamps)] == [n * 10**8 for n in range(6)]


@BOTH
def test_a_frame_with_zeros_in_it_is_made_again(tmp_path, suffix):
    folder = RIG.folder(tmp_path, suffix)
    folder.resume()
    add_stamped(folder, range(6))
    folder.close()
    path = tmp_path / f"back.{suffix}"
    shown = run("ffprobe", "-of", "json", "-show_entries", "packet=pos,size", path)
    packet = json.loads(shown)["packets"][3]
    with path.open("r+b") as file:
        file.seek(int(packet["pos"]) + int(packet["size"]) - 10)
        file.write(bytes(10))
    folder = RIG.folder(tmp_path, suffix)
    assert folder.resume() == 3
    add_stamped(folder, range(3, 6))
    folder.close()
    assert_whole(tmp_path, suffix, 6)


def test_a_live_video_is_on_the_disk_before_its_parts_go(tmp_path, monkeypatch):
    had_parts = {}

    def note(descriptor):
        had_parts[os.fstat(descriptor).st_ino] = any(tmp_path.glob(".video/front.mp4/*"))

    monkeypatch.setattr(os, "fsync", note)
    folder = RIG.folder(tmp_path, "mp4")
    folder.resume(live=True)
    add(folder, 0)
    folder.close()
    assert all(had_parts[(tmp_path / name).stat().st_ino] for name in ("front.mp4", "video.csv"))
