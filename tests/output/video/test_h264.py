"""H.264's level and motion range, and the spherical box, as Debian's ffmpeg reads them."""

import re
import subprocess

import numpy as np
import pytest

from rigpipe.output.video.encoder import FrameFormat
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
