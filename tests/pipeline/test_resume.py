"""Checks that a run without --overwrite loses no picture that it cannot make again."""

import hashlib
import json
import os
import random
import shutil
import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rigpipe import FrameInfo, InputError, NoiseModel, RawFrame
from rigpipe.pipeline.in_process import SetSolver
from rigpipe.simulate.rig import fisheye, layers, write_rig_file, write_simulated_rig
from rigpipe.simulate.scene import smooth_scene
from rigpipe.sync.sets import FrameRef, FrameSet
from tests.cluster import Cluster, manifest, until
from tests.output.rigs import files_in
from tests.rendering import open_output, replay, write_set
from tests.running import rigpipe, with_other_weights

av = pytest.importorskip("av")

CAMERAS, SIDE = ("front", "back"), 48
INFO = FrameInfo("RGGB", (0, 0, 0, 0), 255, noise=NoiseModel())
KINDS = [
    {"format": "png"},
    {"format": "jpg", "name_by": "shot"},
    {"format": "mp4"},
    {"format": "mov"},
]
CAMERA = """
import time, numpy as np, rigpipe
class Camera:
    def frames(self, stop):
        info = rigpipe.FrameInfo("RGGB", (0, 0, 0, 0), 255, noise=rigpipe.NoiseModel())
        for _ in range(COUNT):
            if not stop.wait(0.05):
                yield rigpipe.RawFrame(np.random.randint(200, size=(48, 48), dtype="u1"), info)
"""


def live_rig(folder, count=8):
    folder.mkdir(exist_ok=True)
    for name in CAMERAS:
        (folder / f"{name}_camera.py").write_text(CAMERA.replace("COUNT", str(count)))
    sources = [{"python": f"{name}_camera:Camera"} for name in CAMERAS]
    poses, lens = [(0, 0, 0), (180, 0, 0)], fisheye((SIDE, SIDE))
    return write_rig_file(folder, poses, lens, sources, layers(CAMERAS, 64))


def capture(rig, out, count, seed, during=lambda number: None, **options):
    """Adds so many sets of random samples to a live folder, in this process."""
    dice = np.random.default_rng(seed)
    with open_output(rig, out, panorama=True, **options) as output:
        first, solver = output.resume_live().next_frame, SetSolver(output.job)
        for number in range(count):
            ref = FrameRef(number, f"shot{number}.dng", 10**18 + (seed * 99 + number) * 10**8)
            frame_set = output.named(FrameSet(first + number, dict.fromkeys(CAMERAS, ref)))
            result = output.job.new_result(frame_set)
            result.infos = dict.fromkeys(CAMERAS, INFO)
            samples = dice.integers(200, size=(2, SIDE, SIDE), dtype="u1")
            frames = {(c, number): RawFrame(s, INFO) for c, s in zip(CAMERAS, samples, strict=True)}
            write_set(output, solver, result, frames)
            during(number)


def pictures_in(out):
    """Returns, by path, the hash of each still and of each frame of a video, whatever its name."""
    found = {}
    for name in files_in(out):
        data = (out / name).read_bytes()
        if data[4:8] == b"ftyp":
            with (out / name).open("rb") as file, av.open(file, format="mp4") as video:
                found[name] = [
                    hashlib.md5(f.to_ndarray(format="rgb24").copy()).digest()
                    for f in video.decode()
                ]
        elif data.startswith((b"\x89PNG", b"\xff\xd8")) and not data.startswith(b"\x01\x00", 24):
            found[name] = [hashlib.md5(data).digest()]  # and is no mask
    return found


def assert_intact(before, out):
    """Each picture is where it was, unless it had been given the name of a run's record."""
    after = pictures_in(out)
    for name, frames in before.items():
        is_record = name.endswith((".json", ".jsonl", ".csv", ".pto", ".mask.png"))
        places = [each for each in after if each.startswith("replaced/")] if is_record else []
        assert any(after.get(each, [])[: len(frames)] == frames for each in [name, *places]), name


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    return live_rig(tmp_path_factory.mktemp("rig"))


@pytest.fixture(scope="module", params=KINDS, ids=lambda kind: kind["format"])
def finished(request, rig, tmp_path_factory):
    """A kind of output, and the folders of three captures: of 6 sets, a shorter and a longer."""
    folders = [tmp_path_factory.mktemp("capture") for _ in range(3)]
    for seed, (folder, count) in enumerate(zip(folders, (6, 2, 11), strict=True)):
        capture(rig, folder, count, seed, **request.param)
    return request.param, folders


def spoil(out, others, dice):
    """Removes some files, swaps two, or replaces one with another capture's."""
    names = files_in(out)
    records = [name for name in names if "/" not in name]
    first, second = (out / dice.choice(dice.choice([names, records or names])) for _ in "ab")
    how = dice.choice(["remove", "remove", "remove many", "swap", "replace", "empty"])
    if how == "remove":
        first.unlink()
    elif how == "remove many":
        for name in dice.sample(names, len(names) // 2):
            (out / name).unlink()
    elif how == "swap":
        contents = second.read_bytes(), first.read_bytes()
        first.write_bytes(contents[0]), second.write_bytes(contents[1])
    elif how == "empty":
        first.write_bytes(b"")
    elif (other := dice.choice(others) / first.relative_to(out)).exists():
        shutil.copy(other, first)


@settings(max_examples=30)
@given(seed=st.integers(0, 10**9))
def test_whatever_is_removed_or_swapped_the_other_pictures_stay(
    rig, finished, tmp_path_factory, seed
):
    (options, (original, *others)), dice = finished, random.Random(seed)
    out = shutil.copytree(original, tmp_path_factory.mktemp("spoiled") / "out")
    for _ in range(dice.choice([1, 1, 2, 3])):
        spoil(out, others, dice)
    before = pictures_in(out)
    try:
        capture(rig, out, 3, 7, **options)
    except InputError as error:
        assert str(out) in str(error) and "--overwrite" in str(error)
        assert pictures_in(out) == before
    else:
        assert_intact(before, out)
        assert [line["status"] for line in manifest(out)][-3:] == ["complete"] * 3


def test_an_untouched_folder_goes_on_with_nothing_set_aside(rig, finished, tmp_path):
    options, (original, *_) = finished
    out = shutil.copytree(original, tmp_path / "out")
    capture(rig, out, 3, 7, **options)
    assert_intact(pictures_in(original), out)
    assert [line["frame"] for line in manifest(out)] == list(range(9))
    assert not (out / "replaced").exists()


@pytest.mark.parametrize("moved", ["panorama.mp4", "video.csv"])
def test_a_live_video_is_refused_by_the_name_of_what_was_moved_away(tmp_path, moved):
    rig, out = live_rig(tmp_path / "rig"), tmp_path / "out"
    command = "run", rig, "--out", out, "--format", "mp4", "--panorama", "--behind", "wait"
    assert rigpipe(*command).returncode == 0
    before, lines = pictures_in(out), manifest(out)
    (out / moved).rename(tmp_path / moved)
    again = rigpipe(*command)
    assert again.returncode == 2 and f"{moved} is missing" in again.stderr
    (tmp_path / moved).rename(out / moved)
    assert (pictures_in(out), manifest(out)) == (before, lines)
    capture(rig, out, 2, 0, format="mp4")
    assert_intact(before, out)


def test_live_stills_with_no_manifest_are_kept_and_the_new_ones_follow(tmp_path):
    rig, out = live_rig(tmp_path / "rig"), tmp_path / "out"
    command = "run", rig, "--out", out, "--behind", "wait"
    assert rigpipe(*command).returncode == 0
    before, count = pictures_in(out), len(manifest(out))
    (out / "manifest.jsonl").unlink()
    again = rigpipe(*command)
    assert again.returncode == 0 and f"no line for sets 0 to {count - 1}" in again.stderr
    assert_intact(before, out)
    assert manifest(out)[0]["frame"] == count


@pytest.fixture(scope="module")
def killed(rig, tmp_path_factory):
    """A live video's folder as a kill leaves it, after 12 sets."""
    out, copy = (tmp_path_factory.mktemp("killed") / "out" for _ in "ab")
    capture(rig, out, 12, 0, lambda n: n == 11 and shutil.copytree(out, copy), format="mp4")
    return copy


@pytest.mark.parametrize("lost", ["video.csv", ".video/back.mp4/0.mp4"])
def test_a_killed_captures_parts_are_not_cut_for_a_file_that_is_missing(
    rig, killed, tmp_path, lost
):
    out = shutil.copytree(killed, tmp_path / "out")
    (out / lost).unlink()
    before = pictures_in(out)
    with pytest.raises(InputError, match=r"(video\.csv|back\.mp4) is missing"):
        capture(rig, out, 2, 1, format="mp4")
    assert pictures_in(out) == before


def test_after_a_power_cut_a_capture_goes_on_and_keeps_the_longer_parts(rig, killed, tmp_path):
    out = shutil.copytree(killed, tmp_path / "out")
    front = pictures_in(out)[".video/front.mp4/0.mp4"]
    os.truncate(out / "video.csv", (out / "video.csv").stat().st_size // 3)
    capture(rig, out, 2, 1, format="mp4")
    assert pictures_in(out)["replaced/video-front.mp4-0.mp4"] == front
    assert len(pictures_in(out)["front.mp4"]) == len(manifest(out)) == 14


def test_moving_the_index_during_a_capture_loses_no_frame(rig, tmp_path):
    out = tmp_path / "out"
    capture(rig, out, 6, 0, lambda n: n == 2 and (out / "video.csv").unlink(), format="mp4")
    assert len(set(pictures_in(out)["panorama.mp4"])) == 6


def test_a_video_that_is_moved_during_the_next_capture_can_be_put_back(rig, tmp_path):
    out, away = tmp_path / "out", tmp_path / "away.mp4"
    capture(rig, out, 4, 0, format="mp4")
    with pytest.raises(InputError, match=r"back\.mp4 was moved"):
        capture(rig, out, 3, 1, lambda n: n == 0 and (out / "back.mp4").rename(away), format="mp4")
    away.rename(out / "back.mp4")
    capture(rig, out, 1, 2, format="mp4")
    assert [len(set(pictures_in(out)[f"{name}.mp4"])) for name in CAMERAS] == [8, 8]


@pytest.mark.parametrize("kind", ["png", "mp4"])
def test_deleting_the_folder_during_a_run_is_an_error(rig, tmp_path, kind):
    out = tmp_path / "out"
    with pytest.raises(InputError, match="deleted or emptied during the run"):
        capture(rig, out, 6, 0, lambda n: n == 2 and shutil.rmtree(out), format=kind)


def test_the_command_ends_with_an_error_when_its_folder_is_moved(tmp_path):
    rig, out = live_rig(tmp_path / "rig", 2000), tmp_path / "out"
    with Cluster(tmp_path / "logs") as cluster:
        process = cluster.start("run", "run", rig, "--out", out, "--workers", 1)
        until(lambda: len(manifest(out)) > 3)
        out.rename(tmp_path / "moved")
        try:
            assert cluster.wait("run", 60) == 2 and "during the run" in cluster.log("run")
        finally:
            process.send_signal(signal.SIGINT)


@pytest.fixture
def stored(tmp_path):
    how = {"size": (48, 48), "frames": 4, "noise": NoiseModel(1e-3, 1e-5)}
    return write_simulated_rig(tmp_path / "rig", smooth_scene(), cameras=2, **how)


@pytest.mark.parametrize("kind", ["png", "mp4"])
@pytest.mark.parametrize("gone", ["*/000000.dng", "back/000001.dng"])
@pytest.mark.parametrize("also", ["views.json", "manifest.jsonl"])
def test_a_replay_keeps_the_pictures_of_raws_that_are_gone(stored, tmp_path, kind, gone, also):
    replay(stored, out := tmp_path / "out", format=kind, panorama=True)
    before = pictures_in(out)
    for path in (*stored.parent.glob(gone), out / also):
        path.unlink()
    replay(stored, out, format=kind, panorama=True)
    assert all(frames in pictures_in(out).values() for frames in before.values())
    replay(stored, fresh := tmp_path / "fresh", format=kind, panorama=True)
    assert pictures_in(fresh).items() <= pictures_in(out).items()


def test_a_replay_sets_aside_a_retouched_picture_and_none_that_it_makes_again(stored, tmp_path):
    replay(stored, out := tmp_path / "out", panorama=True)
    before = pictures_in(out)
    shutil.copy(out / "front/000000.png", out / "front/000001.png")
    (out / "manifest.jsonl").unlink()
    assert replay(stored, out, panorama=True) == [0, 1, 2, 3]
    assert pictures_in(out) == before | {"replaced/front-000001.png": before["front/000000.png"]}


def test_a_folder_that_other_weights_began_resumes_and_says_so_once(stored, tmp_path):
    out = tmp_path / "out"
    with Cluster(tmp_path / "logs") as cluster:
        other = with_other_weights(tmp_path)
        cluster.collector(stored, out, "--frames", 2, program=other)
        cluster.worker(program=other)
        for camera in CAMERAS:
            cluster.ingest(stored, camera)
        assert cluster.wait("collector") == 0, cluster.log("collector")
    runs = [rigpipe("run", stored, "--out", out, "--frames", count) for count in (3, 4)]
    assert [(run.returncode, run.stderr.count("other weights")) for run in runs] == [(0, 1), (0, 0)]
    a, b, c, d = (line["rendering"] for line in manifest(out))
    assert a == b != c == d == json.loads((out / "run.json").read_text())["rendering"]
