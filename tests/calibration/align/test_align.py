from dataclasses import replace

import numpy as np
import pytest

from rigpipe.calibration.align.align import align_rig
from rigpipe.geometry.pose import rotation
from rigpipe.raw.frame import NoiseModel
from rigpipe.rig.model import Rig
from rigpipe.simulate.rig import fisheye, ring
from rigpipe.simulate.scene import demo_scene
from rigpipe.simulate.sensor import render_mosaic, typical_info
from tests.calibration.align.rigs import (
    SIZE,
    blank_scene,
    misaligned,
    pose_errors,
    save_mosaic,
    seam_error,
    simulated,
    textured_scene,
)
from tests.support import ROOT


def with_camera(rig, index, **changes):
    cameras = list(rig.cameras)
    cameras[index] = replace(cameras[index], **changes)
    return replace(rig, cameras=tuple(cameras))


def overwrite_raw(rig, index, scene, rays_of=None, **info):
    camera = rig.cameras[index]
    clean = render_mosaic(scene, rays_of or camera.unproject, SIZE, typical_info())
    save_mosaic(rig.path.parent / camera.name / "000000.dng", clean, **info)


@pytest.mark.parametrize(
    ("poses", "fov"), [(ring(2), 200), ([(0, 5, 3), (120, -8, 90), (240, 10, -5)], 170)]
)
def test_poses_and_gains_are_found_and_true_lenses_are_left_alone(tmp_path, poses, fov):
    gains = [1.0, 0.8, 1.2][: len(poses)]
    truth = simulated(tmp_path, poses=poses, lens=fisheye(SIZE, fov), gains=gains, cfa="GRBG")
    alignment = align_rig(misaligned(truth))
    assert pose_errors(alignment.after, truth).max() < 0.05
    for found, true, gain in zip(alignment.after.cameras, truth.cameras, gains, strict=True):
        assert np.multiply(found.gain, gain) == pytest.approx(1, abs=0.01)
        assert (found.lens, found.vignetting, found.aberration) == (true.lens, None, None)
    for overlap in alignment.overlaps:
        assert overlap.gap[1] < 0.1 < overlap.gap[0]
        assert overlap.step[1] < 0.02 < overlap.step[0]


def test_centres_and_vignetting_are_found(tmp_path):
    def falloff(pixels):
        return 1 - 0.4 * ((pixels - 159.5) ** 2).sum(axis=-1) / 158**2

    truth = simulated(tmp_path, cameras=3, vignetting=falloff, gains=[1, 1.2, 1])
    start = with_camera(misaligned(truth), 1, lens=truth.cameras[1].lens.shifted(3, -2))
    found = align_rig(start).after
    assert pose_errors(found, truth).max() < 0.1
    camera = found.cameras[1]
    assert camera.lens.center == pytest.approx((159.5, 159.5), abs=0.2)
    assert camera.gain[1] * 1.2 == pytest.approx(1, abs=0.01)
    r = np.array([80, 120, 150])
    curve = np.polyval([*camera.vignetting.curve[::-1], 1], (r / camera.vignetting.radius) ** 2)
    assert curve == pytest.approx(1 - 0.4 * (r / 158) ** 2, abs=0.02)


def test_near_things_moving_things_and_flare_do_not_bias_the_fit(tmp_path):
    truth = simulated(tmp_path)

    def seen_from(place, passer_by, flare):
        def scene(rays):
            # A floor takes up most of the seam, with up to 3° of parallax.
            floor = rays + np.maximum(rays[..., 1:2] + 0.3, 0) * place
            colours = textured_scene()(floor)
            hidden = rays @ passer_by > 0.98
            colours[hidden] = textured_scene(5)(rays[hidden] + passer_by)
            return colours + flare * np.maximum(rays[..., :1], 0) ** 4

        return scene

    overwrite_raw(truth, 0, seen_from(np.array([0, 0, 0.02]), np.array([0.6, -0.8, 0]), 0))
    overwrite_raw(truth, 1, seen_from(np.array([0, 0, -0.02]), np.array([0.0, -1.0, 0]), 0.1))
    found = align_rig(misaligned(truth), lenses="keep").after
    assert pose_errors(found, truth).max() < 0.15
    assert found.cameras[1].gain[1] == pytest.approx(1, abs=0.03)


def test_exposure_that_the_raws_state_is_not_counted_twice(tmp_path):
    truth = simulated(tmp_path)
    overwrite_raw(truth, 1, lambda rays: textured_scene()(rays) / 2, exposure=0.0005)
    assert align_rig(truth).after.cameras[1].gain == pytest.approx((1, 1, 1), abs=0.01)


@pytest.mark.parametrize("poses", [[(0, 0, 0), (180, 0, 90)], [(0, 0, 0), (-100, 20, 40)]])
def test_a_wrong_layout_and_field_of_view_are_overcome(tmp_path, poses):
    truth = simulated(tmp_path, poses=poses, lens=fisheye(SIZE, 210))
    lens = truth.cameras[0].lens
    lens = replace(lens, focal=(lens.focal[0] * 210 / 195,) * 2, fov=195)
    start = with_camera(with_camera(truth, 0, lens=lens), 1, lens=lens, yaw=180, pitch=0, roll=0)
    found = align_rig(start).after
    assert seam_error(found, truth) < 0.2
    assert 205 < found.cameras[0].lens.fov <= 210


def test_chromatic_aberration_is_measured(tmp_path):
    truth = simulated(tmp_path)
    camera, info = truth.cameras[0], replace(typical_info(), srgb_from_camera=None)
    clean = np.empty(SIZE, np.float32)
    for (y, x), scale in {(0, 0): 1.004, (0, 1): 1, (1, 0): 1, (1, 1): 0.997}.items():
        grown = replace(
            camera, lens=replace(camera.lens, focal=(camera.lens.focal[0] * scale,) * 2)
        )
        clean[y::2, x::2] = render_mosaic(textured_scene(), grown.unproject, SIZE, info)[y::2, x::2]
    save_mosaic(tmp_path / "front" / "000000.dng", clean)
    first, second = (camera.aberration for camera in align_rig(truth).after.cameras)
    assert (first.red, first.blue) == pytest.approx((1.004, 0.997), abs=5e-4)
    assert second is None


@pytest.mark.parametrize("case", ["blank", "noise", "apart", "another scene"])
def test_overlaps_with_nothing_in_common_change_no_camera(tmp_path, case):
    keys = {
        "blank": {"scene": blank_scene, "noise": None},
        "noise": {"scene": blank_scene, "noise": NoiseModel(read=0.1**2)},
        "apart": {"lens": fisheye(SIZE, 120)},
    }
    truth = simulated(tmp_path, **keys.get(case, {}))
    if case == "another scene":
        overwrite_raw(truth, 1, textured_scene(7))
    alignment = align_rig(start := misaligned(truth))
    assert alignment.groups == [[0], [1]]
    assert alignment.after.cameras == start.cameras


def test_other_sets_make_up_for_a_blank_or_broken_one(tmp_path):
    truth = simulated(tmp_path, frames=3)
    overwrite_raw(truth, 1, blank_scene)
    (tmp_path / "front" / "000001.dng").write_bytes(b"")
    alignment = align_rig(misaligned(truth))
    assert pose_errors(alignment.after, truth).max() < 0.05
    assert "000001.dng" in alignment.read_errors[0]


def test_the_ready_fusion_rig_agrees_with_the_factory_calibration():
    """The factory's numbers are in the raws' private data, which alignment does not read."""
    front, back = Rig.load(ROOT / "calib" / "gopro-fusion.toml").cameras
    assert (front.lens.center[1], back.lens.center[1]) == pytest.approx((1477.2, 1492.1), abs=1.5)
    assert back.rig_from_camera == pytest.approx(rotation(180.014, -0.136, -0.322), abs=2e-3)
    for angle in np.radians([30, 60, 90]):
        radius = front.lens.project([0, np.sin(angle), np.cos(angle)])[1] - front.lens.center[1]
        assert radius == pytest.approx(np.polyval([-35.79, 27.25, -71, 1102.96, 0], angle), abs=15)


def test_a_camera_with_no_readable_frame_is_left_out(tmp_path):
    truth = simulated(tmp_path, cameras=3, size=(200, 200))
    (tmp_path / "cam0" / "000000.dng").write_bytes(b"")
    assert align_rig(truth).groups == [[0], [1, 2]]


def test_a_symmetric_plaza_does_not_turn_a_camera_round(tmp_path):
    truth = simulated(tmp_path, demo_scene(230), size=(128, 128), noise=None)
    assert pose_errors(align_rig(misaligned(truth)).after, truth).max() < 2.01


def test_a_lens_that_is_brighter_on_one_side_is_evened_out(tmp_path):
    def tilted_falloff(pixels):
        x, y = np.moveaxis(pixels - 159.5, -1, 0) / 158
        return (1 - 0.3 * (x * x + y * y)) * np.exp(0.06 * x * (x * x + y * y))

    truth = simulated(tmp_path, vignetting=tilted_falloff)
    alignment = align_rig(truth, lenses="keep")
    before, after = alignment.overlaps[0].step
    assert after < before / 3
    for camera in alignment.after.cameras:
        assert camera.vignetting.tilt == pytest.approx((0.06, 0), abs=0.015)
