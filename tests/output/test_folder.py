import json
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from rigpipe.core.errors import InputError
from rigpipe.geometry.views import Equirect, Pinhole, ReadyMap, View
from rigpipe.output.layout import RESERVED
from rigpipe.output.options import FORMATS, OutputOptions
from tests.output.rigs import disk_full_at, files_in, fusion, layers, pinholes, rays_of


def views(*names, projection=None):
    return [View(name, "cam", projection or Equirect((64, 32))) for name in names]


@pytest.mark.parametrize(
    ("options", "given", "words"),
    [
        ({"format": "gif"}, views("a"), "png, tiff"),
        ({"rate": 0}, views("a"), "--rate"),
        ({"rate": float("nan")}, views("a"), "--rate"),
        ({"format": "exr"}, views("a"), "--color linear"),
        ({"format": "mp4"}, views("a", projection=Pinhole((65, 64), 90)), '"a" is 65x64.*even'),
        ({"format": "mp4"}, views("a", projection=Equirect((12000, 6000))), "8192x4352"),
        ({"format": "tiff"}, views("a", projection=Equirect((32768, 16384))), "megapixels"),
        ({"panorama": True}, views("a", projection=ReadyMap((8, 8), Path("m"))), "ready map"),
        ({}, views("views.json"), "Rename"),
        ({}, views("Stitched"), "Rename"),
        ({}, views("a", "A"), "case"),
        ({}, views("a.mp4", "a"), "Rename"),
        ({}, views("é" * 130), "too long"),
    ],
)
def test_what_cannot_be_written_is_refused(options, given, words):
    with pytest.raises(InputError, match=words):
        OutputOptions(**options).check(given)


@pytest.mark.parametrize("name", RESERVED)
@pytest.mark.parametrize("spell", [str, str.upper])
def test_no_view_takes_a_reserved_name(name, spell):
    with pytest.raises(InputError, match="Rename the view"):
        OutputOptions().check(views(spell(name)))


def test_the_reserved_names_are_those_of_a_runs_own_files():
    files = {"stitch.pto", "views.json", "video.csv", "manifest.jsonl", "run.json"}
    assert set(RESERVED) == {"panorama", "stitched", *files}


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match="video extra"):
        OutputOptions("mp4").check(views("a"))


@pytest.mark.parametrize("suffix", ["png", "tiff", "jpg", "exr"])
def test_a_full_disk_is_explained_and_leaves_nothing(tmp_path, suffix):
    rig = layers()
    folder = rig.folder(tmp_path, suffix, "linear")
    pixels = rig.render(folder.options.dtype)["front"]
    folder.write_view(0, "front", pixels)
    with pytest.raises(InputError, match=f"000001.{suffix}: cannot be"), disk_full_at(3000):
        folder.write_view(1, "front", pixels)
    assert files_in(tmp_path) == [f"front/000000.{suffix}"]


def test_pixels_of_another_shape_never_reach_a_kernel(tmp_path):
    with pytest.raises(ValueError, match="front"):
        layers().folder(tmp_path).write_view(0, "front", np.zeros((200, 399, 3), np.uint16))


def test_a_frame_is_there_once_its_stills_and_panorama_are(tmp_path):
    rig = layers()
    folder, images = rig.folder(tmp_path, panorama=True), rig.render(np.uint16)
    for pixels in images.values():
        pixels.flags.writeable = False
    folder.write_view(0, "front", images["front"])
    assert not folder.has_frame(0, ["front", "panorama"])
    folder.write_panorama(0, images["front"], ("front",))
    assert folder.has_frame(0, ["front", "panorama"]) and folder.has_frame(1, [])
    assert not folder.has_frame(0, ["front", "back"])
    folder.remove_others(0, ["front"])
    assert files_in(tmp_path) == ["front/000000.png"]


def test_resuming_clears_only_drafts(tmp_path):
    layers().write(tmp_path, panorama=True)
    finished = files_in(tmp_path)
    for place in (".", "front", "panorama"):
        (tmp_path / place / ".0123.unfinished").touch()
    assert layers().folder(tmp_path, panorama=True).resume() is None
    assert files_in(tmp_path) == finished


@pytest.mark.parametrize("suffix", FORMATS)
def test_clearing_removes_an_earlier_run_and_spares_the_users_files(tmp_path, suffix):
    layers().write(tmp_path, suffix, "linear", panorama=True)
    theirs = ["front/best.png", "holiday.mp4", "manifest.jsonl", "other/000000.png"]
    (tmp_path / "other").mkdir()
    for name in theirs:
        (tmp_path / name).touch()
    layers(("left", "right")).folder(tmp_path).clear()
    assert files_in(tmp_path) == theirs


def test_a_description_cannot_send_clearing_outside_the_folder(tmp_path):
    layers().write(tmp_path / "out")
    (tmp_path / "000000.png").touch()
    path = tmp_path / "out/views.json"
    path.write_text(path.read_text().replace('"name": "back"', '"name": ".."'))
    layers().folder(tmp_path / "out").clear()
    assert files_in(tmp_path) == ["000000.png"]


def test_the_description_alone_gives_each_pixels_ray(tmp_path):
    rig = pinholes()
    rig.folder(tmp_path).write_handoff()
    description = json.loads((tmp_path / "views.json").read_text())
    assert description["version"] == 1
    for view, entry in zip(rig.views, description["views"], strict=True):
        ray = entry["rig_from_view"] @ np.linalg.inv(entry["K"]) @ (17, 40, 1)
        assert ray / np.linalg.norm(ray) == pytest.approx(rays_of(view.projection)[40, 17])


def test_formats_with_no_alpha_get_masks(tmp_path):
    rig = fusion()
    rig.folder(tmp_path, "jpg").write_handoff()
    for entry in json.loads((tmp_path / "views.json").read_text())["views"]:
        mask = cv2.imread(str(tmp_path / entry["mask"]), cv2.IMREAD_GRAYSCALE)
        assert np.array_equal(mask, 255 * rig.alphas[entry["name"]])
