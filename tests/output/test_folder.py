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
from rigpipe.render.settings import RenderSettings
from rigpipe.simulate.rig import write_simulated_rig
from tests.output.rigs import SCENE, disk_full_at, files_in, fusion, layers, pinholes, rays_of
from tests.rendering import open_output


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


def test_ready_maps_alone_make_no_panorama():
    with pytest.raises(InputError, match="ready map"):
        RenderSettings("uint16", "uint16").check(views("a", projection=ReadyMap((8, 8), Path("m"))))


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
    folder.write(0, {"front": pixels})
    with pytest.raises(InputError, match=f"000001.{suffix}: cannot be"), disk_full_at(3000):
        folder.write(1, {"front": pixels})
    assert files_in(tmp_path) == [f"front/000000.{suffix}"]


def test_pixels_of_another_shape_never_reach_a_kernel(tmp_path):
    with pytest.raises(ValueError, match="front"):
        layers().folder(tmp_path).write(0, {"front": np.zeros((200, 399, 3), np.uint16)})


def test_a_still_of_another_set_never_passes_for_a_missing_view(tmp_path):
    rig = layers()
    folder, images = rig.folder(tmp_path), rig.render(np.uint16)
    for pixels in images.values():
        pixels.flags.writeable = False
    folder.write(0, images)
    back = (tmp_path / "back/000000.png").read_bytes()
    folder.write(0, {"front": images["front"]})
    assert files_in(tmp_path) == ["front/000000.png", "replaced/back-000000.png"]
    assert (tmp_path / "replaced/back-000000.png").read_bytes() == back


def test_only_drafts_are_removed_as_drafts(tmp_path):
    folder = layers().write(tmp_path, panorama=True)
    finished = files_in(tmp_path)
    for place in (".", "front", "panorama"):
        (tmp_path / place / ".0123.unfinished").touch()
    folder.guard.remove_drafts()
    assert files_in(tmp_path) == finished


def overwrite(folder, tmp_path):
    """Starts a run of another rig in the folder, and returns the files that are not that run's."""
    rig = write_simulated_rig(tmp_path / "rig", SCENE, cameras=3, size=(32, 32), frames=1)
    with open_output(rig, folder, overwrite=True) as output:
        output.resume_stored([])
    return sorted(set(files_in(folder)) - set(RESERVED))


@pytest.mark.parametrize("suffix", FORMATS)
def test_clearing_removes_an_earlier_run_and_spares_the_users_files(tmp_path, suffix):
    layers().write(out := tmp_path / "out", suffix, "linear", panorama=True)
    theirs = ["front/best.png", "holiday.mp4", "other/000000.png"]
    (out / "other").mkdir()
    for name in theirs:
        (out / name).touch()
    assert overwrite(out, tmp_path) == theirs


def test_a_description_cannot_send_clearing_outside_the_folder(tmp_path):
    layers().write(tmp_path / "out")
    (tmp_path / "000000.png").touch()
    path = tmp_path / "out/views.json"
    path.write_text(path.read_text().replace('"name": "back"', '"name": ".."'))
    overwrite(tmp_path / "out", tmp_path)
    assert (tmp_path / "000000.png").exists()


def test_the_description_alone_gives_each_pixels_ray(tmp_path):
    rig = pinholes()
    rig.folder(tmp_path).resume()
    description = json.loads((tmp_path / "views.json").read_text())
    assert description["version"] == 1
    for view, entry in zip(rig.views, description["views"], strict=True):
        ray = entry["rig_from_view"] @ np.linalg.inv(entry["K"]) @ (17, 40, 1)
        assert ray / np.linalg.norm(ray) == pytest.approx(rays_of(view.projection)[40, 17])


def test_formats_with_no_alpha_get_masks(tmp_path):
    rig = fusion()
    rig.folder(tmp_path, "jpg").resume()
    for entry in json.loads((tmp_path / "views.json").read_text())["views"]:
        mask = cv2.imread(str(tmp_path / entry["mask"]), cv2.IMREAD_GRAYSCALE)
        assert np.array_equal(mask, 255 * rig.alphas[entry["name"]])
