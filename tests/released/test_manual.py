"""Runs each Python block of the releases' manuals, after giving it the names that it assumes."""

import re
import signal
import sys

import cv2
import numpy as np
import pytest

import rigpipe
from tests.cluster import Cluster, free_port, manifest, until
from tests.released.stored import HERE, unpack_inputs

# A release stores only the blocks that differ from an earlier one's.
BLOCKS = {
    f"{path.parts[-3]}/{path.name.split('.')[0]}": path.read_text()
    for path in HERE.glob("*/manual/*")
}

CAMCHAIN = """
cam{index}:
  camera_model: pinhole
  intrinsics: [{focal}, {focal}, 320.0, 240.0]
  distortion_model: equidistant
  distortion_coeffs: [0.0, 0.0, 0.0, 0.0]
  resolution: [640, 480]
"""
LIVE_RIG = """
[[camera]]
name = "front"
source = { python = "my_camera:Camera", options = { rate = 10 } }
lens = { model = "equidistant", size = [640, 480], focal = 150 }

[[view]]
name = "front"
camera = "front"
projection = "pinhole"
size = [32, 32]
fov = 20
"""


def run_block(page, **names):
    """Returns the block's variables."""
    exec(compile(BLOCKS[page], f"{page}.md", "exec"), names)
    return names


def test_every_block_has_a_test_here():
    pages = "lenses", "live", "paper", "python", "sources"
    assert sorted(BLOCKS) == [f"12ce3b5/{page}" for page in pages]


def test_the_python_page_rectifies_a_grey_frame(tmp_path, monkeypatch):
    inputs = unpack_inputs("12ce3b5", tmp_path)
    monkeypatch.chdir(inputs)
    (inputs / "init.toml").rename("rig.toml")
    names = run_block("12ce3b5/python")
    assert names["rgb"].shape == (512, 512, 3) and names["rgb"].dtype == np.float32
    assert names["rectify"].valid.all()
    assert np.abs(names["rgb"] - 0.5).max() < 0.005


def test_the_python_pages_table_in_fdc5ddc_gives_a_source_and_neighbors(tmp_path):
    inputs = unpack_inputs("fdc5ddc", tmp_path)
    rig = rigpipe.Rig.load(inputs / "shots.toml", source=inputs / "tuesday")
    assert [camera.name for camera in rig.cameras] == ["front", "back"]
    with pytest.raises(rigpipe.InputError):
        rigpipe.Rig.load(inputs / "shots.toml", source=inputs / "mosaics")
    map_y, map_x = np.mgrid[8:56, 8:56].astype(np.float32)
    rectify = rigpipe.Rectifier(map_x, map_y, (64, 64))
    bayer, *others = np.random.default_rng(0).normal(0.5, 0.05, (5, 64, 64)).astype(np.float32)
    assert rectify(bayer, 0.05, neighbors=others).std() < 0.8 * rectify(bayer, 0.05).std()


def test_the_lenses_page_projects_and_unprojects(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cameras = CAMCHAIN.format(index=0, focal=100.0) + CAMCHAIN.format(index=1, focal=200.0)
    (tmp_path / "camchain.yaml").write_text(cameras)
    rays = np.array([[0, 0, 1], [np.sin(0.5), 0, np.cos(0.5)]])
    names = run_block("12ce3b5/lenses", rigpipe=rigpipe, rays=rays)
    assert names["pixels"] == pytest.approx(np.array([[320, 240], [420, 240]]))
    assert names["rays"] == pytest.approx(rays, abs=1e-6)


def test_the_paper_page_builds_a_rectifier_with_its_own_parameters():
    map_y, map_x = np.mgrid[8:40, 8:48].astype(np.float32)
    names = run_block("12ce3b5/paper", map_x=map_x, map_y=map_y, sensor_shape=(48, 56))
    assert (names["paper"].iterations, names["paper"].sigma_v) == (3, 1.5)
    bayer = np.tile(np.float32([[0.2, 0.4], [0.4, 0.6]]), (24, 28))
    assert np.abs(names["rectify"](bayer, noise=0.02) - (0.2, 0.4, 0.6)).max() < 1e-3


def test_the_live_pages_subscriber_gets_the_views_of_the_sources_pages_camera(tmp_path):
    rig, out, address = tmp_path / "rig.toml", tmp_path / "out", f"tcp://127.0.0.1:{free_port()}"
    rig.write_text(LIVE_RIG)
    (tmp_path / "my_camera.py").write_text(BLOCKS["12ce3b5/sources"])
    subscriber, count = re.subn(r"tcp://127\.0\.0\.1:7360", address, BLOCKS["12ce3b5/live"])
    assert count == 1
    with Cluster(tmp_path / "logs") as cluster:
        cluster.start("subscriber", "-c", subscriber, program=(sys.executable, "-P", "-u"))
        flags = "--listen", address, "--color", "sensor", "--workers", 1
        cluster.start("run", "run", rig, "--out", out, *flags)
        until(
            lambda: (
                cluster.log("subscriber").count(" complete ") >= 2
                or any(process.poll() is not None for process in cluster.processes.values())
            ),
            240,
        )
        cluster.processes["run"].send_signal(signal.SIGINT)
        assert cluster.wait("run") == 0, cluster.log("run")
        assert cluster.wait("subscriber") == 0, cluster.log("subscriber")
        printed = re.findall(r"^(\d+) (\w+) ([\d.]+)$", cluster.log("subscriber"), re.M)
    assert len(printed) >= 2
    for frame, status, mean in printed:
        assert status == manifest(out)[int(frame)]["status"] == "complete"
        written = cv2.imread(str(out / "front" / f"{int(frame):06d}.png"), cv2.IMREAD_UNCHANGED)
        assert float(mean) == pytest.approx(written[..., :3].mean())
        assert float(mean) / 65535 == pytest.approx((300 - 64) / (1023 - 64), abs=0.002)
