import re
import sys

import pytest

from rigpipe.core.errors import InputError
from tests.sources.capturing import running, source
from tests.support import ROOT

MODULE = """import numpy as np
from rigpipe.raw.frame import FrameInfo, RawFrame
from rigpipe.sources.base import Fault
INFO, SAMPLES = FrameInfo("RGGB", 0, 255), np.ones((16, 16), np.uint8)
GOOD = RawFrame(SAMPLES, INFO)
class Camera:
    def __init__(self, count=1):
        self.count = count
    def frames(self, stop):
        {body}
def nothing():
    pass
"""


@pytest.fixture
def capture(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(body, factory="my_camera:Camera", **options):
        (tmp_path / "my_camera.py").write_text(MODULE.format(body=body))
        with running(source(tmp_path, python=factory, options=options)) as feed:
            return feed.rest()

    yield run
    sys.modules.pop("my_camera", None)


def test_frames_own_their_samples_though_the_source_reuses_its_buffer(capture):
    frames = capture("for n in range(self.count): SAMPLES[:] = n; yield GOOD", count=3)
    assert [frame.samples[0, 0] for frame in frames] == [0, 1, 2]
    assert frames[0].info.black == (0, 0, 0, 0)


def test_a_bad_frame_among_good_ones_is_lost_alone(capture):
    _, note, bad, last = capture("yield from [GOOD, Fault('hot'), RawFrame(None, INFO), GOOD]")
    assert (note.message, note.lost_frame, bad.lost_frame) == ("hot", False, True)
    assert last.samples.shape == (16, 16)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("yield SAMPLES", "Yield RawFrame or Fault"),
        ("yield RawFrame(SAMPLES / 2, INFO)", "float64 of shape"),
        ("yield RawFrame(SAMPLES[:4], INFO)", "16x4"),
        ("yield RawFrame(SAMPLES, None)", "Give a FrameInfo"),
        ("yield RawFrame(SAMPLES, FrameInfo('RGBG', 0, 255))", "cfa"),
        ("yield RawFrame(SAMPLES, FrameInfo('RGGB', 9, 5))", "above black"),
        ("yield RawFrame(SAMPLES, INFO, 1.7e9)", "whole nanoseconds"),
        ("yield Fault('late', True, 1.7e9)", "whole nanoseconds"),
        ("yield 1 / 0", r"ZeroDivisionError.*my_camera.py, line 10"),
        ("yield )", r"SyntaxError.*line 10"),
        ("import absent_library", "absent_library"),
    ],
)
def test_mistakes_in_the_code_are_named(capture, body, words):
    with pytest.raises(InputError, match=f"rig.toml.*{words}"):
        capture(body)


@pytest.mark.parametrize(
    ("factory", "options", "words"),
    [
        ("no_camera:Camera", {}, "Put no_camera.py in"),
        ("my_camera:Camra", {}, 'Did you mean "Camera"'),
        ("my_camera:Camera", {"cont": 2}, "cont"),
        ("my_camera:nothing", {}, r"frames\(stop\) method"),
    ],
)
def test_mistakes_in_the_rig_file_are_named(capture, factory, options, words):
    with pytest.raises(InputError, match=words):
        capture("yield GOOD", factory, **options)


def test_the_manuals_source_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/sources.md").read_text(), re.S)[1]
    (tmp_path / "manual_camera.py").write_text(code)
    with running(source(tmp_path, python="manual_camera:Camera", options={"rate": 50})) as feed:
        assert feed.next().samples.shape == (480, 640)
