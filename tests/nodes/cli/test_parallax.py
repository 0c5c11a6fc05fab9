"""Parallax through the real commands."""

import json

import pytest

from rigpipe.simulate.rig import ring
from tests.cluster import pictures
from tests.render.near_rigs import world, write_near_rig
from tests.running import rigpipe

FLAGS = "--panorama", "--layer-parallax", "--format", "tiff"


@pytest.fixture(scope="module")
def near(tmp_path_factory):
    """Returns a rig of three cameras with a moving ball, and the pictures that one worker makes."""
    folder = tmp_path_factory.mktemp("near")
    rig = write_near_rig(folder, [world(ball=(0.6, 0, z)) for z in (0.3, 0.4)], ring(3))
    done = rigpipe("run", rig, "--out", folder / "out", "--workers", 1, *FLAGS)
    assert done.returncode == 0, done.stderr
    return rig, pictures(folder / "out")


def test_any_pool_and_a_resume_give_the_same_pixels(near, tmp_path):
    rig, expected = near
    for flags in ("--frames", 1, "--workers", 1), ("--workers", 3):
        assert rigpipe("run", rig, "--out", tmp_path, *FLAGS, *flags).returncode == 0
    assert pictures(tmp_path) == expected
    refused = rigpipe("run", rig, "--out", tmp_path, *FLAGS, "--no-parallax")
    assert refused.returncode == 2 and "--parallax was True" in refused.stderr


@pytest.mark.long
def test_dask_gives_the_same_pixels(near, tmp_path):
    pytest.importorskip("distributed")
    rig, expected = near
    done = rigpipe("run", rig, "--out", tmp_path, *FLAGS, "--dask", "local", "--workers", 1)
    assert done.returncode == 0 and pictures(tmp_path) == expected


def test_a_folder_that_was_started_without_it_goes_on_without(near, tmp_path):
    rig, corrected = near
    command = "run", rig, "--out", tmp_path, "--only-panorama", "--format", "tiff", "--workers", 1
    assert rigpipe(*command, "--no-parallax").returncode == 0
    plain, name = pictures(tmp_path), "panorama/000001.tiff"
    assert plain[name] != corrected[name]
    settings = json.loads((tmp_path / "run.json").read_text())
    del settings["--parallax"], settings["--layer-parallax"]  # as an earlier release wrote it
    (tmp_path / "run.json").write_text(json.dumps(settings))
    (tmp_path / name).unlink()
    assert "1 kept" in rigpipe(*command).stdout and pictures(tmp_path) == plain
