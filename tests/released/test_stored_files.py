"""Checks that the files stored with release 12ce3b5 still open, and mean what they meant."""

import json

import numpy as np
import pytest

import rigpipe
from tests.cluster import manifest
from tests.released.describe import describe_lens, describe_rig
from tests.released.stored import (
    RELEASE,
    assert_holds,
    assert_matches_release,
    launch,
    run,
    unpack_output,
)

LOADED = json.loads((RELEASE / "loaded.json").read_text())


@pytest.mark.parametrize("name", LOADED["rigs"])
def test_a_rig_loads_with_the_same_cameras_and_views(name, inputs):
    assert_holds(describe_rig(rigpipe.Rig.load(inputs / name)), LOADED["rigs"][name])


def test_a_lens_file_loads_as_the_same_lens(inputs):
    lens = rigpipe.load_lens(inputs / "lens.toml")
    assert_holds(describe_lens(lens), LOADED["lens"]["lens.toml"])


@pytest.mark.parametrize("name", ["every-key", "recording", "python-source"])
def test_a_rig_or_recording_gives_the_same_output(name, inputs):
    assert_matches_release(run(name, inputs), name)


def test_a_launch_file_runs_two_hosts_with_their_keys(inputs):
    assert_matches_release(launch(inputs), "launch")
    assert rigpipe.Rig.load(inputs / "recorded").cameras[0].name == "front"


def test_unfinished_stills_resume_and_the_finished_sets_are_not_touched(inputs):
    out = unpack_output("unfinished/stills", inputs, "out")
    finished = manifest(out)
    paths = [out / view / f"{r['frame']:06d}.png" for r in finished for view in r["views"]]

    def states():
        return [(p.stat().st_ino, p.stat().st_mtime_ns, p.read_bytes()) for p in paths]

    before = states()
    run("stills", inputs)
    assert 0 < len(finished) < len(manifest(out))
    assert manifest(out)[: len(finished)] == finished
    assert states() == before
    assert_matches_release(out, "stills")


def test_an_unfinished_video_resumes_from_its_safe_sets(inputs):
    av = pytest.importorskip("av")

    def decoded(path):
        with av.open(str(path)) as video:
            frames = list(video.decode(video=0))
        return [f.time for f in frames], np.array([f.to_ndarray() for f in frames], int)

    out = unpack_output("unfinished/video", inputs, "out")
    safe = manifest(out)[:-2]
    parts = {name: decoded(out / ".video" / name / "0.mp4") for name in ("front.mp4", "back.mp4")}
    run("video", inputs)
    # A set that was made again would have another latency in its record.
    assert safe and manifest(out)[: len(safe)] == safe
    assert_matches_release(out, "video")
    for name, (_, kept) in parts.items():
        times, frames = decoded(out / name)
        released_times, released = decoded(RELEASE / "expected" / "video" / name)
        assert np.array_equal(frames[: len(safe)], kept[: len(safe)])
        assert times == pytest.approx(released_times)
        # H.264 is lossy, and another version of the encoder loses other details.
        assert np.abs(frames - released).mean(axis=(1, 2)).max() < 2
