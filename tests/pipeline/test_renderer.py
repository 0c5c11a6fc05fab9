"""Compares `Renderer` with the command, and runs the manual's page on it."""

import os
import re
import socket
from dataclasses import fields, replace
from typing import get_args

import numpy as np
import pytest
from rigpipe.nodes.launch.options import RunOptions

from rigpipe import FrameInfo, InputError, NoiseModel, RawFrame, Renderer, Rig, read_raw
from rigpipe.simulate.demo import write_demo_rig
from rigpipe.simulate.rig import daylight, write_simulated_rig
from rigpipe.simulate.scene import smooth_scene
from tests.output.rigs import error_from_scene, files_in, psnr
from tests.running import read_view, rigpipe
from tests.support import ROOT

CAMERAS = "front", "back"


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    how = {"size": (128, 128), "frames": 3, "noise": NoiseModel(1e-3, 1e-5), "gains": [1, 0.8]}
    return write_simulated_rig(tmp_path_factory.mktemp("rig"), smooth_scene(), cameras=2, **how)


def raws(rig, frame=0):
    return {camera: read_raw(rig.parent / camera / f"{frame:06d}.dng") for camera in CAMERAS}


def assert_same(first, second, within=0):
    assert list(first.views) == list(second.views)
    for name, pixels in first.views.items():
        assert np.abs(pixels - second.views[name]).max() <= within, name


@pytest.mark.parametrize(
    "options",
    [
        {"panorama": True, "temporal": 2, "layer_parallax": True},
        {"only_panorama": True, "color": "linear", "noise": 0.02, "denoise": 0.5, "frames": "1:"},
        {"color": "sensor", "method": "best", "frames": 1},
    ],
)
def test_its_sets_are_the_commands_within_rounding(rig, tmp_path, options):
    flags = (f"--{k}".replace("_", "-") + f"={v}" * (v is not True) for k, v in options.items())
    assert rigpipe("run", rig, "--out", tmp_path, "--workers", 1, *flags).returncode == 0
    sets = list(Renderer(rig, **options).sets())
    written = {name for name in files_in(tmp_path) if name.endswith(".png")}
    assert {f"{name}/{each.frame:06d}.png" for each in sets for name in each.views} == written
    for each in sets:
        for name, pixels in each.views.items():
            assert pixels.dtype == np.float32 and each.status == "complete"
            error = pixels.clip(0, 1) - read_view(tmp_path, name, each.frame)[0]
            assert np.abs(error).max() < 0.51 / 65535


def test_it_takes_every_picture_option_of_run_and_none_for_files(rig):
    for field in fields(RunOptions):
        if get_args(field.type)[1].rich_help_panel == "Picture":
            Renderer(rig, **{field.name: field.default})
    with pytest.raises(InputError, match='unknown key "format"'):
        Renderer(rig, format="png")
    with pytest.raises(InputError, match='Did you mean "panorama"'):
        Renderer(rig, panorma=True)
    with pytest.raises(InputError, match="temporal 9 is out of range"):
        Renderer(rig, temporal=9)


def test_threads_change_no_pixel_and_it_opens_no_socket_and_writes_no_file(rig, monkeypatch):
    before = files_in(rig.parent), os.listdir()
    monkeypatch.setattr(socket, "socket", None)
    one, many = (list(Renderer(rig, panorama=True, threads=n).sets()) for n in (1, 4))
    for first, second in zip(one, many, strict=True):
        assert_same(first, second)
    assert not np.array_equal(one[0].views["panorama"], one[1].views["panorama"])
    assert (files_in(rig.parent), os.listdir()) == before


def test_raws_and_arrays_in_hand_give_what_their_files_do(rig):
    renderer, frames = Renderer(Rig.load(rig), panorama=True), raws(rig)
    stored = next(renderer.sets())
    assert_same(renderer.render(frames), stored)
    assert_same(renderer.render({name: raw.samples for name, raw in frames.items()}), stored)
    floats = {
        name: (raw.samples - raw.info.black[0]) / (raw.info.white - raw.info.black[0])
        for name, raw in frames.items()
    }
    assert_same(renderer.render(floats), stored, within=0.002)
    partial = renderer.render({"back": frames["back"]})
    assert (partial.frame, partial.status, list(partial.views)) == (
        3,
        "partial",
        ["back", "panorama"],
    )


def test_a_rig_with_no_sources_renders_arrays_and_says_how_it_read_them(rig, tmp_path, caplog):
    (bare := tmp_path / "rig.toml").write_text(re.sub(r"source = .*", "", rig.read_text()))
    renderer = Renderer(bare, only_panorama=True, color="linear")
    bayer = np.tile(np.float32([[0.2, 0.4], [0.4, 0.6]]), (64, 64))
    rgb = renderer.render(dict.fromkeys(CAMERAS, bayer)).views["panorama"]
    assert np.abs(rgb - (0.2, 0.4, 0.6)).max() < 0.002 and "taken as RGGB" in caplog.text
    frame = RawFrame(bayer, FrameInfo("BGGR", (0, 0, 0, 0), 1))
    rgb = renderer.render(dict.fromkeys(CAMERAS, frame)).views["panorama"]
    assert np.abs(rgb - (0.6, 0.4, 0.2)).max() < 0.002
    with pytest.raises(InputError, match='camera "front": it has no source'):
        next(renderer.sets())


def test_each_call_borrows_from_those_before_it_even_if_their_buffers_are_reused(tmp_path):
    scene, noise = smooth_scene(frequency=12), NoiseModel(4e-3, 1e-4)
    rig = write_simulated_rig(tmp_path, scene, cameras=2, size=(160, 160), frames=4, noise=noise)
    scores = []
    for temporal in (0, 3):
        renderer = Renderer(rig, only_panorama=True, color="linear", temporal=temporal)
        buffers = {name: raw.samples.copy() for name, raw in raws(rig).items()}
        for number in range(4):
            frames = raws(rig, number)
            for name, raw in frames.items():
                buffers[name][...] = raw.samples
            last = renderer.render({n: replace(f, samples=buffers[n]) for n, f in frames.items()})
        truth = error_from_scene(last.views["panorama"] / daylight(3), scene)
        scores.append(psnr(truth))
    assert scores[1] > scores[0] + 1.5


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ({}, "frames by camera"),
        (np.zeros((128, 128)), "frames by camera"),
        ({"side": np.zeros((128, 128))}, 'no camera is named "side"'),
        ({"front": np.zeros((128, 128, 3))}, "Bayer mosaic"),
        ({"front": np.zeros((128, 128), int)}, "int64"),
        ({"front": "000000.dng"}, "Bayer mosaic"),
        ({"front": np.zeros((64, 128))}, "128x64"),
        ({"front": np.zeros((0, 0))}, "too small"),
        ({"front": RawFrame(np.zeros((128, 128)), None)}, "Give a FrameInfo"),
    ],
)
def test_what_is_no_frame_is_refused_by_name(rig, frames, words):
    with pytest.raises(InputError, match=words):
        Renderer(rig).render(frames)


def test_a_damaged_raw_fails_its_camera_and_is_named(tmp_path, caplog):
    rig = write_simulated_rig(tmp_path, smooth_scene(), cameras=2, size=(64, 64), frames=3)
    os.truncate(tmp_path / "back/000001.dng", 600)
    sets = list(Renderer(rig).sets())
    assert [each.status for each in sets] == ["complete", "failed", "complete"]
    assert list(sets[1].views) == ["front"] and "000001.dng" in caplog.text
    with pytest.raises(InputError, match=r"000001\.dng"):
        read_raw(tmp_path / "back/000001.dng")


def test_read_raw_takes_a_sources_keys(rig):
    path = rig.parent / "front/000000.dng"
    assert read_raw(str(path), black=7).info.black == (7, 7, 7, 7)
    with pytest.raises(InputError, match='unknown key "blak"'):
        read_raw(path, blak=7)


def test_the_manuals_page_runs_on_the_demos_rig(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_demo_rig(tmp_path / "demo/rig", False, 0)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    exec(compile("\n".join(blocks), "python.md", "exec"), names := {})
    panorama = names["panorama"]
    assert panorama.shape[1] == 2 * panorama.shape[0] and panorama.any(axis=2).mean() > 0.99
    assert (tmp_path / "panorama-0.jpg").stat().st_size > 50_000
    assert names["viewset"].status == "complete" and names["rgb"].shape == (512, 512, 3)
    assert names["rgb"].std() > 0.05
