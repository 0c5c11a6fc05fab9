"""Renders panoramas from simulated raws, in this process."""

import numpy as np
import pytest

from rigpipe.geometry.pose import rotation
from rigpipe.geometry.views import Equirect
from rigpipe.render.encoding import yuv
from rigpipe.render.region import cutting
from rigpipe.render.region import render as regions
from rigpipe.render.region.widening import widen
from rigpipe.rig.model import Rig
from rigpipe.simulate.rig import camera_names, fisheye, layers, ring, write_simulated_rig
from rigpipe.simulate.scene import smooth_scene
from tests.output.rigs import error_from_scene, largest_step, psnr, rays_of
from tests.rendering import job_of, pixels_of

SCENE = smooth_scene(frequency=12)
TILTED = [(7, -5, 11), (184, 8, -6)]


def grey(rays):
    return np.full(rays.shape, 0.3, np.float32)


def rig_in(folder, scene=SCENE, poses=TILTED, width=400, **how):
    how.setdefault("views", layers(camera_names(len(poses)), width))
    return Rig.load(write_simulated_rig(folder, scene, poses=poses, size=(240, 240), **how))


def render(rig, cameras=None, kind="tiff", color="linear", method="fast", only=True, **settings):
    """Returns the pictures of a set with these cameras, and the panorama's alpha."""
    how = {"format": kind, "color": color, "method": method, "only_panorama": only}
    job = job_of(rig, panorama=True, noise=0, **how, **settings)
    spec = job.pictures["panorama"]
    return pixels_of(job, 0, cameras), spec.alpha(spec.shown(cameras or job.sensor_of))


@pytest.mark.parametrize(
    ("poses", "width", "method"),
    [
        (TILTED, 400, "fast"),
        (ring(3), 602, "best"),
        (ring(4), 602, "fast"),
        (TILTED, 602, "realtime"),
    ],
)
def test_cameras_that_agree_give_the_scene(tmp_path, poses, width, method):
    pictures, alpha = render(rig_in(tmp_path, poses=poses, width=width), method=method)
    assert list(pictures) == ["panorama"] and alpha.all()
    error = error_from_scene(pictures["panorama"] / 65535)
    assert psnr(error) > 50 and largest_step(error) < 0.01


def test_the_published_method_gives_its_own_views_away_from_the_seam(tmp_path):
    pictures, alpha = render(rig_in(tmp_path, width=340), method="paper", only=False)
    front_alone = ~pictures["back"].any(axis=2)
    errors = np.abs(pictures["panorama"].astype(int) - pictures["front"])[front_alone]
    assert alpha.all() and np.quantile(errors, 0.9) <= 1 and errors.max() < 300


def test_near_the_poles_it_solves_fewer_columns_for_the_same_picture(tmp_path, monkeypatch):
    rig, strides = (
        rig_in(tmp_path, poses=[(0, 90, 0)], width=3300, lens=fisheye((240, 240), 80)),
        set(),
    )
    monkeypatch.setattr(regions, "widen", lambda p, n, w: (strides.add(n), widen(p, n, w))[1])
    pictures = render(rig, only=False)[0]
    assert strides == {2, 4}
    assert np.abs(pictures["panorama"].astype(int) - pictures["front"]).max() < 100


def test_its_pixels_do_not_depend_on_how_it_is_cut_into_regions(tmp_path, monkeypatch):
    rig = rig_in(tmp_path, poses=ring(3), width=602, gains=[1, 0.8, 0.9])
    at_once = render(rig)[0]["panorama"]
    monkeypatch.setenv("RIGPIPE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cutting, "_REGION_PIXELS", 20_000)
    assert np.abs(render(rig)[0]["panorama"].astype(int) - at_once).max() <= 1


@pytest.mark.parametrize(("yaw", "pitch"), [(0, 0), (90, 0), (-171, 38), (20, 90)])
def test_a_step_in_brightness_is_spread_wherever_the_seam_lies(tmp_path, yaw, pitch):
    poses, lens = [(yaw, pitch, 0), (yaw + 180, -pitch, 0)], fisheye((240, 240), 208)
    rig = rig_in(tmp_path, grey, poses, 720, lens=lens, gains=[1, 1.2])
    rgb = render(rig)[0]["panorama"] / 65535
    assert (rgb.min(), rgb.max()) == pytest.approx((0.3, 0.36), abs=0.002)
    # The 0.06 between them is spread over 28° of overlap, which is 56 pixels.
    assert largest_step(rgb) < 0.003


def test_fine_detail_is_not_doubled_across_the_overlap(tmp_path):
    poses = [(0, 0, 0), (180, 0, 0)]
    rig = rig_in(tmp_path, smooth_scene(frequency=70), poses, 720, lens=fisheye((240, 240), 208))
    rig.path.write_text(rig.path.read_text().replace("yaw = 180.0", "yaw = 182.5"))
    pictures = render(Rig.load(rig.path), only=False, parallax=False)[0]
    rgb, front, back = (pictures[name][..., 1] / 65535 for name in ("panorama", "front", "back"))
    both = (front > 0) & (back > 0)
    nearest = np.minimum(np.abs(rgb - front), np.abs(rgb - back))[both]
    assert np.median(nearest) < 0.2 * np.median(np.abs(front - back)[both] / 2)


def test_a_partial_set_shows_all_that_is_left_and_no_more(tmp_path):
    rig = rig_in(tmp_path, poses=ring(3))
    pictures, alpha = render(rig, ["cam1"], only=False)
    assert np.array_equal(alpha, pictures["cam1"].any(axis=2))
    assert np.abs(pictures["panorama"].astype(int) - pictures["cam1"]).max() <= 1
    pictures, alpha = render(rig, ["cam0", "cam2"], only=False)
    assert np.array_equal(alpha, (pictures["cam0"] | pictures["cam2"]).any(axis=2))
    error = error_from_scene(pictures["panorama"] / 65535)
    assert psnr(error[alpha]) > 45 and not pictures["panorama"][~alpha].any()


@pytest.mark.parametrize("fov", [6, 40])
def test_a_narrow_camera_lands_where_it_looks(tmp_path, fov):
    pose = 179, 30, 10
    view = {"name": "v", "camera": "front", "projection": "pinhole", "size": [200, 200], "fov": 60}
    rig = rig_in(tmp_path, poses=[pose], lens=fisheye((240, 240), fov), views=[view])
    pictures, alpha = render(rig)
    cosine = rays_of(Equirect(alpha.shape[::-1])) @ rotation(*pose)[:, 2]
    assert np.array_equal(alpha, cosine > np.cos(np.radians(fov / 2)))
    rgb = pictures["panorama"] / 65535
    assert psnr(error_from_scene(rgb)[alpha]) > 45 and not rgb[~alpha].any()


@pytest.mark.parametrize("cameras", [None, ["back"]])
@pytest.mark.parametrize(("method", "limit"), [("best", 0.6), ("fast", 1.3), ("realtime", 1.3)])
def test_a_videos_panorama_is_bt709_of_the_stills(tmp_path, cameras, method, limit):
    """`best` solves the same planes for both, and the others share chroma in a video."""
    pytest.importorskip("av")
    rig = rig_in(tmp_path, width=404, gains=[1, 0.8])
    rgb = render(rig, cameras, color="srgb", method=method)[0]["panorama"] / 65535
    picture = render(rig, cameras, "mp4", "srgb", method=method)[0]["panorama"]
    luma, chroma = yuv.planes(picture)
    y = rgb @ (0.2126, 0.7152, 0.0722)
    differences = np.stack([(rgb[..., 2] - y) / 1.8556, (rgb[..., 0] - y) / 1.5748])
    blocks = differences.reshape(2, len(y) // 2, 2, -1, 2).mean(axis=(2, 4))
    assert np.abs(luma - (16 + 219 * y)).max() < limit
    assert np.abs(chroma - (128 + 224 * blocks)).max() < limit
    assert np.median(np.abs(yuv.as_rgb(picture) - 255 * rgb)) < 1.5
