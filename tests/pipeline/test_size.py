"""Checks the panorama's size, wherever it can be asked for."""

import json
import tomllib

import av
import cv2
import numpy as np
import pytest
from rigpipe.nodes.launch.file import Launch

from rigpipe import InputError, Renderer, Rig
from rigpipe.pipeline.settings import RunSettings
from rigpipe.rig.portable import bundle, fingerprint
from rigpipe.simulate.rig import ring
from rigpipe.simulate.scene import smooth_scene
from tests.output.rigs import psnr
from tests.render.near_rigs import world, write_near_rig
from tests.rendering import job_of, replay
from tests.running import rigpipe


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    worlds = [world(smooth_scene(0, 4), 1e4)] * 2
    return write_near_rig(tmp_path_factory.mktemp("rig"), worlds, ring(2))


def with_size(rig, value):
    (path := rig.with_name("sized.toml")).write_text(
        f"{rig.read_text()}\n[panorama]\nsize = {value}\n"
    )
    return path


def launch_file(rig, value):
    (path := rig.with_name("launch.toml")).write_text(
        f'rig = "rig.toml"\nout = "out"\n[run]\nsize = {value}\n'
        '[[host]]\nname = "a"\ncollector = true\n'
    )
    return path


def panorama(rig, **options):
    return next(Renderer(rig, only_panorama=True, **options).sets()).views["panorama"]


@pytest.mark.parametrize("size", [(64, 32), (202, 101), "400X200", np.array([1000, 500])])
def test_any_size_shows_what_the_full_one_does(rig, size):
    picture = panorama(rig, size=size)
    asked = tuple(map(int, size.split("X") if isinstance(size, str) else size))
    assert picture.shape[1::-1] == asked
    assert psnr(picture - cv2.resize(panorama(rig), asked, interpolation=cv2.INTER_AREA)) > 35


@pytest.mark.parametrize("value", ['"96x48"', '" 96 × 48 "', "[96, 48]", '["96", 48.0]'])
def test_files_take_a_text_or_a_pair(rig, value):
    assert Rig.load(with_size(rig, value)).panorama.size == (96, 48)
    assert Launch.load(launch_file(rig, value)).options.settings().render.size == (96, 48)


@pytest.mark.parametrize(
    ("value", "said"),
    [
        ('"1920x1080"', "twice as wide.*Give 1920x960"),
        ("[961, 480]", "Give 960x480"),
        ("960", "height is missing. Give 960x480"),
        ('"0x0"', "Give 64x32"),
        ('"40000x20000"', "Give 32768x16384"),
        ('"4K"', "such as"),
        ("[960.5, 480]", "whole pixels"),
        ("[960, 480, 3]", "a width and a height"),
        ("true", "a width and a height"),
    ],
)
def test_a_wrong_size_is_named_with_its_mend(rig, value, said):
    parsed = tomllib.loads(f"size = {value}")["size"]
    for where, attempt in {
        "sized.toml: panorama.size": lambda: Rig.load(with_size(rig, value)),
        "launch.toml: run: size": lambda: Launch.load(launch_file(rig, value)),
        "--size": lambda: RunSettings.of(size=parsed),
        "Renderer: size": lambda: Renderer(rig, size=parsed),
    }.items():
        with pytest.raises(InputError, match=f"{where}.*{said}"):
            attempt()


@pytest.mark.parametrize(
    ("size", "format", "said"),
    [
        ("202x101", "mp4", "even height. Give --size 204x102"),
        ("16384x8192", "mov", "Give --size 8192x4096"),
        ("32768x16384", "tiff", "530 megapixels"),
    ],
)
def test_a_size_that_the_format_cannot_hold_is_refused(rig, size, format, said):
    with pytest.raises(InputError, match=f"--size {size}: .*{said}"):
        RunSettings.of(size=size, format=format).check_views(Rig.load(rig))
    sized = Rig.load(with_size(rig, f'"{size}"'))
    with pytest.raises(InputError, match=f"panorama.size {size}: .*{said}"):
        RunSettings.of(panorama=True, format=format).check_views(sized)
    RunSettings.of(format=format).check_views(sized)


def test_the_flag_wins_and_only_it_implies_a_panorama(rig):
    sized = with_size(rig, "[96, 48]")
    assert "panorama" not in job_of(sized).pictures
    assert job_of(sized, panorama=True).pictures["panorama"].size == (96, 48)
    assert job_of(sized, size="64x32").pictures["panorama"].size == (64, 32)


def test_a_recordings_rig_keeps_the_size(rig):
    sized = Rig.load(with_size(rig, '"96x48"'))
    kept = Rig.from_table(tomllib.loads(bundle(sized)["rig.toml"].decode()), rig)
    assert kept.panorama.size == (96, 48)
    assert fingerprint(kept) == fingerprint(sized) != fingerprint(Rig.load(rig))


def test_a_folder_resumes_only_at_its_own_size(rig, tmp_path):
    replay(rig, tmp_path, size="96x48", format="jpg", frames=1)
    assert " w96 h48 " in (tmp_path / "stitch.pto").read_text()
    for size, said in ("64x32", "64x32"), (None, "unset"):
        with pytest.raises(InputError, match=f"--size was 96x48, not {said}"):
            replay(rig, tmp_path, size=size, format="jpg", panorama=True)
    assert replay(rig, tmp_path, size="96×48", format="jpg") == [1]


@pytest.mark.parametrize("engine", [(), ("--dask", "local")])
def test_a_run_makes_video_of_that_size(rig, tmp_path, engine):
    flags = "--only-panorama", "--format", "mp4", "--size", "100×50", "--workers", 1, *engine
    assert rigpipe("run", rig, "--out", tmp_path, *flags).returncode == 0
    with av.open(tmp_path / "panorama.mp4") as video:
        assert [(frame.width, frame.height) for frame in video.decode()] == [(100, 50)] * 2
    assert json.loads((tmp_path / "run.json").read_text())["--size"] == "100x50"
