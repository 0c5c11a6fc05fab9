import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rigpipe.geometry.views import Equirect, Pinhole
from rigpipe.output.blend import Blender
from tests.output import rigs
from tests.output.rigs import SCENE, RenderedRig, error_from_scene, exif, largest_step, psnr, read


def blend(rig, images, size=(600, 300)):
    blender = Blender(rig.layers(), size)
    pixels, alpha = blender.blend(images, np.dtype(np.uint16))
    return pixels / 65535, alpha


@pytest.mark.parametrize(
    "rig",
    [rigs.layers(), rigs.fusion(), rigs.pinholes(), rigs.cube(), rigs.split_cube(), rigs.mixed()],
)
@pytest.mark.parametrize("size", [(400, 200), (602, 301)])
def test_views_that_agree_give_the_scene(rig, size):
    rgb, alpha = blend(rig, rig.render(np.uint16), size)
    assert alpha.all()
    assert psnr(error_from_scene(rgb)) > 55
    assert largest_step(error_from_scene(rgb)) < 0.01


@settings(max_examples=8)
@given(yaw=st.integers(-180, 180), pitch=st.integers(-90, 90))
def test_a_step_in_brightness_is_spread_wherever_the_seam_lies(yaw, pitch):
    sphere = Equirect((720, 360))
    poses = (yaw, pitch, 0), (yaw + 180, -pitch, 0)
    rig = RenderedRig.of(
        *((name, name, sphere, pose) for name, pose in zip("ab", poses, strict=True))
    )
    images = rig.render(np.uint16, lambda rays: np.full(rays.shape, 0.5), gains={"b": 1.2})
    rgb, alpha = blend(rig, images, sphere.size)
    assert alpha.all()
    assert (rgb.min(), rgb.max()) == pytest.approx((0.5, 0.6), abs=0.002)
    # The 0.1 between them is spread over 28° of overlap, which is 56 pixels.
    assert largest_step(rgb) < 0.005


def test_fine_detail_is_not_doubled_across_the_overlap():
    rig = rigs.layers(sphere=Equirect((720, 360)))
    random = np.random.default_rng(0)
    images = {
        name: random.integers(20_000, 40_000, (360, 720, 3), np.uint16) * alpha[..., None]
        for name, alpha in rig.alphas.items()
    }
    rgb, _ = blend(rig, images, (720, 360))
    nearest = np.minimum(*(np.abs(rgb - image / 65535).max(axis=2) for image in images.values()))
    assert (nearest[rig.alphas["front"] & rig.alphas["back"]] < 0.02).mean() > 0.85


def test_a_partial_set_shows_all_that_is_left_and_no_more():
    rig = rigs.layers()
    back = rig.render(np.uint16)["back"]
    rgb, alpha = blend(rig, {"back": back}, (400, 200))
    assert np.array_equal(alpha, rig.alphas["back"]) and np.array_equal(rgb, back / 65535)


@pytest.mark.parametrize("fov", [2, 20, 150])
def test_a_lone_pinhole_lands_where_it_looks(fov):
    pose = 179, 30, 10
    rig = RenderedRig.of(("a", "a", Pinhole((400, 400), fov, *pose), pose))
    rgb, alpha = blend(rig, rig.render(np.uint16), (1200, 600))
    local = rigs.rays_of(Equirect((1200, 600))) @ rig.views[0].projection.rig_from_view
    inside = np.abs(local[..., :2]).max(axis=2) < local[..., 2] * np.tan(np.radians(fov / 2))
    assert (alpha != inside).sum() <= 0.02 * inside.sum()
    assert psnr(error_from_scene(rgb)[alpha]) > 50 and not rgb[~alpha].any()


@pytest.mark.parametrize("suffix", ["png", "tiff", "jpg"])
def test_viewers_are_told_that_it_is_a_sphere(tmp_path, suffix):
    rigs.fusion().write(tmp_path, suffix, panorama=True)
    for path in {tmp_path / f"panorama/000000.{each}" for each in (suffix, "jpg")}:
        tags = exif(path)
        assert (tags["ProjectionType"], tags["Validate"]) == ("equirectangular", "OK")
        assert (tags["FullPanoWidthPixels"], tags["CroppedAreaImageHeightPixels"]) == (400, 200)
        assert psnr(error_from_scene(read(path)[0])) > 45


@pytest.mark.parametrize("suffix", ["exr", "png"])
def test_the_jpeg_of_a_linear_run_has_the_srgb_curve(tmp_path, suffix):
    rigs.layers().write(tmp_path, suffix, "linear", panorama=True)
    assert psnr(error_from_scene(read(tmp_path / f"panorama/000000.{suffix}")[0])) > 70
    shown = read(tmp_path / "panorama/000000.jpg")[0]
    assert psnr(error_from_scene(shown, lambda rays: 1.055 * SCENE(rays) ** (1 / 2.4) - 0.055)) > 45
