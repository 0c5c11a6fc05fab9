"""`--temporal` through the real commands."""

import shutil

import pytest

from tests.cluster import manifest, pictures
from tests.nodes.collector.test_live import script
from tests.running import read_view, rigpipe, statuses

FLAGS = "--temporal", 2, "--panorama", "--format", "tiff"


def neighbors(out, camera="back"):
    return [line["cameras"].get(camera, {}).get("neighbors") for line in manifest(out)]


@pytest.fixture(scope="module")
def calm(small_rig, tmp_path_factory):
    out = tmp_path_factory.mktemp("temporal")
    done = rigpipe("run", small_rig, "--out", out, *FLAGS, "--frames", 4, "--workers", 1)
    assert done.returncode == 0, done.stderr
    return out


def test_a_replay_borrows_from_both_sides_whatever_its_range_and_pool(small_rig, calm, tmp_path):
    assert neighbors(calm) == [[1, 2], [0, 2], [1, 3], [2, 4]]
    done = rigpipe("run", small_rig, "--out", tmp_path, *FLAGS, "--frames", "2:4", "--workers", 3)
    assert done.returncode == 0 and neighbors(tmp_path) == [[-1, 1], [0, 2]]
    for name in ("back", "panorama"):
        assert pictures(tmp_path)[f"{name}/000001.tiff"] == pictures(calm)[f"{name}/000003.tiff"]


def test_bad_frames_are_fewer_neighbours_and_a_resume_takes_them_in(own_rig, calm, tmp_path):
    out, raw = tmp_path / "out", own_rig.parent / "back/000001.dng"
    shutil.move(raw, tmp_path / "held")
    raw.write_bytes(b"II*\0")
    command = "run", own_rig, "--out", out, *FLAGS, "--frames", 4, "--workers", 1
    assert rigpipe(*command).returncode == 1
    assert statuses(out) == ["complete", "failed", "complete", "complete"]
    assert neighbors(out) == [[2], None, [3], [2, 4]]
    shutil.move(tmp_path / "held", raw)
    before = pictures(out)
    assert "1 kept" in rigpipe(*command).stdout
    aside = {digest for name, digest in pictures(out).items() if name.startswith("replaced/")}
    shutil.rmtree(out / "replaced")
    assert pictures(out) == pictures(calm)
    assert aside == set(before.values()) - set(pictures(calm).values())


@pytest.mark.long
def test_dask_gives_the_same_pixels(small_rig, calm, tmp_path):
    pytest.importorskip("distributed")
    flags = *FLAGS, "--frames", 4, "--dask", "local", "--workers", 1
    assert rigpipe("run", small_rig, "--out", tmp_path, *flags).returncode == 0
    assert pictures(tmp_path) == pictures(calm) and neighbors(tmp_path) == neighbors(calm)


def test_a_live_run_borrows_from_the_past_and_its_recording_replays_the_same(own_rig, tmp_path):
    script(own_rig, front="frames = 8", back="frames = 8, skip = [4]")
    live, again, tape = tmp_path / "live", tmp_path / "again", tmp_path / "tape"
    flags = "--temporal", 3, "--workers", 1
    done = rigpipe("run", own_rig, "--out", live, "--record", tape, "--behind", "wait", *flags)
    assert done.returncode == 0, done.stderr
    assert neighbors(live) == [None, [0], [1, 0], [2, 1, 0], None, [3, 2], [5, 3], [6, 5]]
    first, last = (read_view(live, "front", n)[0][60:100, 140:180, 1] for n in (0, 7))
    assert last.std() / last.mean() < 0.7 * first.std() / first.mean()
    assert rigpipe("run", tape, "--out", again, "--neighbors-as", live, *flags).returncode == 0
    assert pictures(again) == pictures(live) and neighbors(again) == neighbors(live)


@pytest.mark.parametrize(
    ("flags", "words"), [(("--temporal", 9), "--temporal"), (("--neighbors-as", "."), "manifest")]
)
def test_bad_settings_are_refused(small_rig, tmp_path, flags, words):
    done = rigpipe("run", small_rig, "--out", tmp_path / "out", *flags)
    assert done.returncode == 2 and words in done.stderr and "Traceback" not in done.stderr
