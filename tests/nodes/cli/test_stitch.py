import os

import numpy as np
import pytest
import typer
from rigpipe.nodes.cli.stitch import stitch

from rigpipe.core.errors import InputError
from tests.output import rigs
from tests.output.rigs import ODD_NAMES, error_from_scene, exif, largest_step, psnr, read, run
from tests.support import tool


@pytest.fixture(autouse=True)
def stitchers():
    tool("nona"), tool("enblend")


def shadow(name, folder, monkeypatch):
    """Puts a program that fails ahead of the real one."""
    (folder / name).write_text("#!/bin/sh\necho out of memory >&2\nexit 1\n")
    (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize(
    ("rig", "options"),
    [
        (rigs.pinholes(), ["png"]),
        (rigs.cube(), ["tiff"]),
        (rigs.split_cube(), ["png"]),
        (rigs.fusion(), ["exr", "linear"]),
        (rigs.mixed(), ["jpg"]),
    ],
)
def test_the_scene_comes_back_with_no_seam(tmp_path, capsys, rig, options):
    rig.write(tmp_path, *options)
    stitch(tmp_path)
    assert "hard seams" not in capsys.readouterr().out
    rgb, alpha = read(tmp_path / f"stitched/000000.{options[0]}")
    assert alpha.all() and psnr(error_from_scene(rgb)) > 45
    assert largest_step(error_from_scene(rgb)) < (0.03 if options == ["jpg"] else 0.01)


def test_enblend_hides_a_step_in_brightness(tmp_path):
    rigs.layers().write(tmp_path, gains={"back": 1.15})
    stitch(tmp_path)
    assert largest_step(error_from_scene(read(tmp_path / "stitched/000000.png")[0])) < 0.03


def test_a_sequence_with_odd_names_and_missing_views(tmp_path, capsys):
    folder, rig = tmp_path / 'a "b" %d', rigs.layers(ODD_NAMES)
    rig.write(folder, sets=[ODD_NAMES[1:], [], ODD_NAMES])
    stitch(folder)
    assert f'without "{ODD_NAMES[0]}"' in capsys.readouterr().out
    assert rigs.files_in(folder / "stitched") == ["000000.png", "000002.png"]
    partial, whole = (read(folder / f"stitched/00000{frame}.png")[1] for frame in (0, 2))
    assert whole.all() and np.mean(partial == rig.alphas[ODD_NAMES[1]]) > 0.99
    assert exif(folder / "stitched/000002.png")["ProjectionType"] == "equirectangular"
    stitch(folder)
    assert "0 stitched, 2 already there" in capsys.readouterr().out


def test_changes_saved_by_hugin_are_followed(tmp_path):
    rigs.fusion().write(tmp_path)
    run("pano_modify", "--canvas=200x100", "-o", "stitch.pto", "stitch.pto", cwd=tmp_path)
    stitch(tmp_path)
    rgb, _ = read(tmp_path / "stitched/000000.png")
    assert rgb.shape == (100, 200, 3) and psnr(error_from_scene(rgb)) > 45


def test_when_enblend_fails_the_layers_are_joined_and_the_user_told(tmp_path, monkeypatch, capsys):
    rigs.layers().write(tmp_path)
    shadow("enblend", tmp_path, monkeypatch)
    stitch(tmp_path)
    assert "hard seams, as enblend ended with status 1: out of memory" in capsys.readouterr().out
    assert psnr(error_from_scene(read(tmp_path / "stitched/000000.png")[0])) > 45


def test_a_damaged_still_fails_only_its_set(tmp_path, capsys):
    rigs.layers().write(tmp_path, sets=[["front", "back"]] * 3)
    os.truncate(tmp_path / "back/000001.png", 2000)
    with pytest.raises(typer.Exit):
        stitch(tmp_path)
    assert "set 1 failed: nona" in capsys.readouterr().err
    assert rigs.files_in(tmp_path / "stitched") == ["000000.png", "000002.png"]


def test_what_cannot_be_stitched_is_explained(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="rigpipe run --out"):
        stitch(tmp_path)
    rigs.layers().folder(tmp_path, "mp4").resume()
    with pytest.raises(InputError, match="--panorama"):
        stitch(tmp_path)
    rigs.layers().folder(tmp_path).resume()
    with pytest.raises(InputError, match="no stills"):
        stitch(tmp_path)
    rigs.layers().write(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="hugin-tools"):
        stitch(tmp_path)
    (tmp_path / "views.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match="version 2"):
        stitch(tmp_path)
