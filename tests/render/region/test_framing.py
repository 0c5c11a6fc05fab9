"""Turns and covers panoramas of simulated raws, in this process."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from rigpipe.core.errors import InputError
from rigpipe.geometry.pose import rotation
from rigpipe.geometry.views import Equirect
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.settings import RunSettings
from rigpipe.render.encoding import yuv
from rigpipe.rig.model import Rig
from rigpipe.rig.schema import PanoramaTable
from rigpipe.simulate.rig import fisheye
from tests.output.rigs import psnr, rays_of
from tests.render.region.test_panorama import SCENE, render, rig_in
from tests.rendering import job_of, pixels_of, replay

RAYS = rays_of(Equirect((400, 200)))


def with_table(rig, table):
    path = rig.path.with_name("framed.toml")
    path.write_text(f"{rig.path.read_text()}\n[panorama]\n{table}\n")
    return Rig.load(path)


def test_the_panorama_turns_as_a_view_does_and_the_layers_stay(tmp_path):
    rig = rig_in(tmp_path)
    turned = with_table(rig, "yaw = 70\npitch = -25\nroll = 12")
    assert turned.cameras == rig.cameras and turned.views == rig.views
    pictures, alpha = render(turned, only=False)
    error = pictures["panorama"] / 65535 - SCENE(RAYS @ rotation(70, -25, 12).T)
    assert alpha.all() and psnr(error) > 50
    front = pictures["front"].any(axis=2)
    assert psnr((pictures["front"] / 65535 - SCENE(RAYS))[front]) > 45


def test_the_seams_corrections_turn_with_it_and_not_with_the_layers(tmp_path):
    rig = rig_in(tmp_path, gains=[1, 1.3])
    rig = replace(rig, cameras=(rig.cameras[0], replace(rig.cameras[1], pitch=9)))

    def pictures(yaw):
        turned = replace(rig, panorama=PanoramaTable(yaw=yaw))
        return pixels_of(
            job_of(turned, color="linear", panorama=True, noise=0, layer_parallax=True)
        )

    plain, turned = pictures(0), pictures(90)
    assert all(np.array_equal(plain[name], turned[name]) for name in ("front", "back"))
    assert psnr(np.roll(plain["panorama"], -100, axis=1) / 65535 - turned["panorama"] / 65535) > 55


def test_a_nadir_that_no_camera_sees_is_covered_in_stills_and_video(tmp_path):
    pytest.importorskip("av")
    rig = rig_in(tmp_path, poses=[(0, 90, 0)], lens=fisheye((240, 240), 300))
    small = with_table(rig, "pitch = 30\nnadir = {}")
    Job(small, RunSettings.of(panorama=True), (said := []).append)
    assert "Raise its fov" in " ".join(said)
    rig = with_table(rig, "pitch = 30\nnadir = { fov = 70 }")
    pictures, alpha = render(rig, color="srgb")
    assert alpha.all() and pictures["panorama"].min() > 0
    video = yuv.as_rgb(render(rig, kind="mp4", color="srgb")[0]["panorama"])
    disc = (RAYS @ rotation(0, 30).T)[..., 1] > np.cos(np.radians(29))
    assert np.abs(video - pictures["panorama"] / 257)[disc].max() < 5


def test_a_changed_image_does_not_resume(tmp_path):
    rig, out = rig_in(tmp_path), tmp_path / "out"

    def open_with(grey):
        cv2.imwrite(str(tmp_path / "logo.png"), np.full((4, 4), grey, np.uint8))
        replay(with_table(rig, 'nadir.image = "logo.png"'), out)

    open_with(10)
    open_with(10)
    assert (out / ".nadir/image").read_bytes() == (tmp_path / "logo.png").read_bytes()
    with pytest.raises(InputError, match="another rig"):
        open_with(20)
