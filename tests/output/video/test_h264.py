"""H.264's level and motion range, and the spherical box, as Debian's ffmpeg reads them."""

import re
import subprocess

import numpy as np
import pytest

from rigpipe.output.video.encoder import FrameFormat, H264Encoder
from rigpipe.output.video.level import level_for
from rigpipe.output.video.track import Track
from tests.support import tool


def write(path, size, rate, period):
    track = Track(path, FrameFormat(np.broadcast_to(True, size[::-1]), "srgb", True), rate)
    track.add(0, np.zeros((size[1] * 3 // 2, size[0]), np.uint8))
    track.finish([0, round(period * 1e9)])
    return path


@pytest.mark.parametrize(
    ("size", "rate", "level"),
    [
        ((1280, 720), 30, 31),
        ((1920, 1080), 30, 40),
        ((1920, 1080), 60, 42),
        ((3840, 2160), 30, 51),
        ((3840, 2160), 60, 52),
        ((4096, 64), 1, 40),  # by its width alone
        ((8192, 4096), 60, 61),
        ((8192, 4096), 1000, 62),
    ],
)
def test_the_levels_of_well_known_formats(size, rate, level):
    assert level_for(size, rate).idc == level


@pytest.mark.parametrize(
    ("size", "rate", "period", "level", "motion"),
    [
        ((640, 320), 30, 1 / 30, 30, 256),
        ((640, 320), 120, 1 / 120, 31, 512),
        ((640, 320), 30, 1 / 120, 31, 256),  # the timestamps are faster than --rate
        ((8800, 64), 30, 1 / 30, 60, 512),
    ],
)
def test_a_file_states_them(tmp_path, size, rate, period, level, motion):
    path = write(tmp_path / "a.mp4", size, rate, period)
    command = tool("ffmpeg"), "-i", path, "-c", "copy", "-bsf:v", "trace_headers", "-f", "null", "-"
    trace = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stderr
    stated = dict(re.findall(r"(level_idc|log2_max_mv_length_vertical) .*= (\d+)", trace))
    assert int(stated["level_idc"]) == level
    assert 2 ** int(stated["log2_max_mv_length_vertical"]) == 4 * motion  # quarter pixels


def test_the_spherical_box_comes_before_the_optional_ones(tmp_path):
    data = write(tmp_path / "a.mp4", (64, 32), 30, 1 / 30).read_bytes()
    entry, kinds = data.rindex(b"avc1") - 4, []
    start, end = entry + 86, entry + int.from_bytes(data[entry : entry + 4])
    while start < end:
        kinds.append(data[start + 4 : start + 8])
        start += int.from_bytes(data[start : start + 4])
    assert kinds[:2] == [b"avcC", b"sv3d"] and b"colr" in kinds and start == end


@pytest.mark.parametrize("earlier", [None, "cabac=1:8x8dct=1:deblock=0,0:partitions=i8x8,i4x4"])
@pytest.mark.parametrize("finished", [False, True])
def test_a_video_goes_on_in_the_profile_that_it_began_in(tmp_path, monkeypatch, earlier, finished):
    path, frame_format = tmp_path / "a.mp4", FrameFormat(np.ones((64, 128), bool), "srgb", True)
    frames = np.random.default_rng(0).integers(60, 200, (6, 96, 128), np.uint8)
    for first in range(0, 6, 2):
        with monkeypatch.context() as patch:
            if earlier and first == 0:
                patch.setitem(H264Encoder._codec_options, "x264-params", earlier)
            track = Track(path, frame_format, 30)
            track.survey()
            for frame in first, first + 1:
                track.add(frame, frames[frame])
            if finished or first == 4:
                track.finish([n * 10**9 // 30 for n in range(first + 3)])
            track.close_part()
    command = tool("ffmpeg"), "-v", "error", "-i", path, "-f", "rawvideo", "-"
    done = subprocess.run(command, capture_output=True, check=True, timeout=60)
    decoded = np.frombuffer(done.stdout, np.uint8).reshape(frames.shape)
    assert not done.stderr and np.abs(decoded - frames.astype(int)).mean(axis=(1, 2)).max() < 3
    assert (b"cabac=0" in path.read_bytes()) == (earlier is None)
