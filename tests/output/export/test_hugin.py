"""The project file and the cube faces, judged by the real stitchers."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from rigpipe.geometry.views import CUBE_FACES, ReadyMap, View
from tests.output import rigs
from tests.output.rigs import SCENE, error_from_scene, largest_step, psnr, read, run

LOSSLESS_DB = 55


def nona(folder):
    run("nona", "-m", "TIFF", "-o", folder / "nona", folder / "stitch.pto")
    return read(folder / "nona.tif")


@pytest.mark.parametrize(
    ("rig", "options"),
    [
        (rigs.pinholes(), ["png"]),
        (rigs.cube(), ["tiff"]),
        (rigs.layers(rigs.ODD_NAMES), ["png", "linear"]),
        (rigs.fusion(), ["tiff", "sensor"]),
        (rigs.fusion(), ["jpg"]),
        (rigs.mixed(), ["jpg"]),
        (rigs.mixed(), ["exr", "linear"]),
        (rigs.fusion(), ["mp4"]),
    ],
)
def test_nona_alone_reproduces_the_scene(tmp_path, rig, options):
    rig.write(tmp_path, *options)
    rgb, alpha = nona(tmp_path)
    assert alpha.all()
    assert psnr(error_from_scene(rgb)) > (48 if options == ["jpg"] else LOSSLESS_DB)


def test_half_a_pixel_of_error_would_show(tmp_path):
    rigs.pinholes().write(tmp_path)
    project = tmp_path / "stitch.pto"
    project.write_text(project.read_text().replace(" Eev0", " d0.5 Eev0"))
    assert psnr(error_from_scene(nona(tmp_path)[0])) < LOSSLESS_DB


@pytest.mark.parametrize("rig", [rigs.pinholes(), rigs.fusion(), rigs.cube()])
def test_hugins_own_batch_stitcher_leaves_no_seam(tmp_path, monkeypatch, rig):
    monkeypatch.setenv("HOME", str(tmp_path))
    rig.write(tmp_path)
    run("hugin_executor", "--stitching", "--prefix=whole", "stitch.pto", cwd=tmp_path)
    rgb, alpha = read(tmp_path / "whole.tif")
    assert alpha.all()
    assert psnr(error_from_scene(rgb)) > 45
    assert largest_step(error_from_scene(rgb)) < 0.01


def test_a_view_that_adds_nothing_is_switched_off(tmp_path):
    rigs.fusion().write(tmp_path)
    run("nona", "-o", "layer", "stitch.pto", cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.glob("layer*")) == [
        "layer0001.tif",
        "layer0002.tif",
    ]


@pytest.mark.parametrize("suffix", ["png", "mp4"])
def test_the_project_moves_to_the_first_set_that_has_every_view(tmp_path, suffix):
    whole = ["front", "back"]
    rigs.layers().write(tmp_path, suffix, sets=[[], ["back"], whole, whole])
    assert (tmp_path / "stitch.pto").read_text().count("/000002.png") == 2
    assert nona(tmp_path)[1].all()


def test_a_ready_map_is_used_only_when_there_is_nothing_else(tmp_path):
    rig = rigs.layers()
    rig.views.append(View("map", "back", ReadyMap((40, 30), Path("map.npz"))))
    rig.alphas["map"], rig.axes["map"] = np.ones((30, 40), bool), np.array([1.0, 0, 0])
    rig.folder(tmp_path).resume()
    assert "disabled\ni w40 h30" in (tmp_path / "stitch.pto").read_text()

    del rig.views[:2]
    folder = rig.folder(tmp_path)
    folder.resume()
    folder.write(0, {"map": np.ones((30, 40, 3), np.uint16)})
    assert '# Warning: view "map" is a ready map' in (tmp_path / "stitch.pto").read_text()
    alpha = nona(tmp_path)[1]
    assert np.nonzero(alpha)[1].mean() / alpha.shape[1] == pytest.approx(0.75, abs=0.02)


def labelled_cube(rays):
    """Each wall of a cube bears its own word and colour, so no face can be swapped or turned."""
    wall = 2 * np.abs(rays).argmax(axis=-1)
    depth = np.take_along_axis(rays, wall[..., None] // 2, axis=-1)
    wall += depth[..., 0] > 0
    on_wall = rays / np.abs(depth)
    image = 0.6 * SCENE(rays)
    for index, word in enumerate(["-X", "+X", "SKY", "GND", "-Z", "+Z"]):
        label = np.zeros((256, 256), np.uint8)
        cv2.putText(label, word, (50, 140), cv2.FONT_HERSHEY_SIMPLEX, 2.5, 255, 9)
        label = cv2.GaussianBlur(label / np.float32(255), (0, 0), 4)
        u, v = np.moveaxis(np.delete(on_wall, index // 2, axis=-1).astype(np.float32), -1, 0)
        ink = cv2.remap(label, 128 + 127 * u, 128 + 127 * v, cv2.INTER_LINEAR)
        image[..., index % 3] += 0.45 * ink * (wall == index)
    return image


def test_ffmpeg_rebuilds_a_labelled_cube_poles_included(tmp_path):
    rigs.cube(256).write(tmp_path, scene=labelled_cube)
    inputs = [part for face in CUBE_FACES for part in ("-i", f"{face}/000000.png")]
    graph = "hstack=6,v360=c6x1:e:w=800:h=400"
    run("ffmpeg", *inputs, "-filter_complex", graph, "sphere.png", cwd=tmp_path)
    error = error_from_scene(read(tmp_path / "sphere.png")[0], labelled_cube)
    assert min(psnr(error), psnr(error[:60]), psnr(error[-60:])) > 37
