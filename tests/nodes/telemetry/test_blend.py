import numpy as np
import pytest
from rigpipe.nodes.telemetry.monitor.blend import Blender

from rigpipe.geometry.views import Equirect, Pinhole
from tests.output import rigs
from tests.output.rigs import RenderedRig, error_from_scene, largest_step, psnr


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
