"""Checks that the files stored with each release still open, and mean what they meant."""

import shutil

import cv2
import numpy as np
import pytest

import rigpipe
from tests import running
from tests.cluster import manifest
from tests.released.compare import assert_holds, assert_matches_release
from tests.released.describe import describe_lens, describe_rig
from tests.released.pictures import pictures_in, read_frames
from tests.released.stored import (
    RELEASES,
    RUNS,
    repeat,
    stored_json,
    unpack_expected,
    unpack_inputs,
    unpack_output,
)

LOADED = {release: stored_json(release, "loaded.json") for release in RELEASES}


def each_loaded(section):
    cases = [(release, name) for release in RELEASES for name in LOADED[release][section]]
    return pytest.mark.parametrize(("release", "name"), cases)


def each_run(condition):
    return pytest.mark.parametrize("run", list(filter(condition, RUNS)), ids=str)


def file_states(paths):
    return {
        path: (path.stat().st_ino, path.stat().st_mtime_ns, path.read_bytes()) for path in paths
    }


@each_loaded("rigs")
def test_a_rig_loads_with_the_same_cameras_and_views(release, name, tmp_path):
    rig = rigpipe.Rig.load(unpack_inputs(release, tmp_path) / name)
    assert_holds(describe_rig(rig), LOADED[release]["rigs"][name])


@each_loaded("lens")
def test_a_lens_file_loads_as_the_same_lens(release, name, tmp_path):
    lens = rigpipe.load_lens(unpack_inputs(release, tmp_path) / name)
    assert_holds(describe_lens(lens), LOADED[release]["lens"][name])


@each_run(lambda run: not run.begun)
def test_a_rig_recording_or_launch_file_gives_the_same_output(run, inputs):
    assert_matches_release(repeat(run, inputs), run)
    if str(run) == "12ce3b5/launch":  # one of its hosts records
        assert rigpipe.Rig.load(inputs / "recorded").cameras[0].name == "front"


@each_run(lambda run: run.begun and not run.is_video)
def test_stills_go_on_and_the_earlier_sets_are_not_touched(run, inputs):
    out = unpack_output(run.begun, inputs, "out")
    earlier, before = manifest(out), file_states(out / each for each in pictures_in(out))
    repeat(run, inputs)
    assert 0 < len(earlier) < len(manifest(out))
    # A set that was made again would have another latency in its record.
    assert_holds(manifest(out)[: len(earlier)], earlier)
    assert before and file_states(before) == before
    assert_matches_release(out, run)


@each_run(lambda run: run.begun and run.is_video)
def test_a_video_goes_on_from_its_safe_sets(run, inputs):
    out = unpack_output(run.begun, inputs, "out")
    if run.begun == run.stored("finished"):
        safe, videos = manifest(out), {path.name: path for path in out.glob("*.mp4")}
    else:
        safe, videos = manifest(out)[:-2], {p.parent.name: p for p in out.glob(".video/*/0.mp4")}
    kept = {name: read_frames(path)[: len(safe)] for name, path in videos.items()}
    repeat(run, inputs)
    assert 0 < len(safe) < len(manifest(out))
    assert_holds(manifest(out)[: len(safe)], safe)
    assert set(kept) == {path.name for path in out.glob("*.mp4")}
    for name, frames in kept.items():
        assert np.array_equal(read_frames(out / name)[: len(safe)], frames), name
    assert_matches_release(out, run)


@each_run(lambda run: run.begun and not run.live)
def test_a_finished_replay_has_nothing_left_to_make(run, inputs):
    out = unpack_expected(run, inputs, "out")
    records, before = manifest(out), {each: read_frames(out / each) for each in pictures_in(out)}
    repeat(run, inputs)
    assert_holds(manifest(out), records)
    assert pictures_in(out) == list(before)
    for picture, frames in before.items():
        assert np.array_equal(read_frames(out / picture), frames), picture


@pytest.mark.skipif(not all(map(shutil.which, ("nona", "enblend"))), reason="needs Hugin's tools")
@each_run(lambda run: str(run) == "fdc5ddc/stills")
def test_a_folder_is_stitched_with_its_shots_names_and_its_nadir(run, inputs):
    out = unpack_expected(run, inputs, "out")
    (inputs / "logo.png").unlink()  # the folder has its own copy
    running.rigpipe("stitch", out, check=True)
    for record in manifest(out):
        ours, panorama = (
            cv2.imread(str(out / folder / f"{record['name']}.png")).astype(int)
            for folder in ("stitched", "panorama")
        )
        assert np.abs(ours - panorama)[-2:].max() <= 2  # the cover fills these rows
