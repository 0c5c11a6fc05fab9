import cv2
import numpy as np
import pytest

from rigpipe.core.errors import InputError
from rigpipe.rig.sensors import sensors_of
from tests.calibration.init.cards import circle, first_rig, poses, save, set_orientation, world


def flat(folder, *names, size=(64, 64)):
    for name in names:
        save(folder / name, np.full(size[::-1], 0.3, np.float32))


def lens_file(path, focal=30.0, size=(64, 64), model="distortion_model: equidistant"):
    x, y = ((side - 1) / 2 for side in size)
    path.write_text(
        f"width: {size[0]}\nheight: {size[1]}\n{model}\nD: [0.01, 0.0, 0.0, 0.0]\n"
        f"K: [{focal}, 0.0, {x}, 0.0, {focal}, {y}, 0.0, 0.0, 1.0]\n"
    )
    return path


def test_a_grid_of_circles_is_a_ring_with_one_source_over_all_shoots(tmp_path):
    cells = [circle(90 * n, side=64) for n in range(4)]
    for name in ("beach/R0001.dng", "forest/R0031.dng"):
        save(tmp_path / name, np.block([cells[:2], cells[2:]]))
    rig, report = first_rig(tmp_path)
    centers = np.array([camera.lens.center for camera in rig.cameras])
    assert centers == pytest.approx(np.array([(0, 0), (64, 0), (0, 64), (64, 64)]) + 31.5, abs=0.3)
    assert poses(rig)[:, 0].tolist() == [0, 90, 180, 270]
    assert [len(sensor.open_replay().entries()) for sensor in sensors_of(rig)] == [2]
    assert "beach, forest look like shots or shoots" in report


def test_each_camera_gets_its_lens_by_name_or_in_the_order_given(tmp_path):
    flat(tmp_path / "in", "front/1.dng", "back/1.dng")
    lenses = [lens_file(tmp_path / "back.yaml", 40.0), lens_file(tmp_path / "front.yaml", 30.0)]
    rig, _ = first_rig(tmp_path, tmp_path / "in", lenses=lenses)
    assert {c.name: c.lens.focal[0] for c in rig.cameras} == {"front": 30, "back": 40}
    rig, report = first_rig(tmp_path, tmp_path / "in/front", tmp_path / "in/back", lenses=lenses)
    assert {c.name: c.lens.focal[0] for c in rig.cameras} == {"front": 40, "back": 30}
    assert "their names say otherwise" in report
    with pytest.raises(InputError, match="4 cameras, but the raws are of 2"):
        first_rig(tmp_path, tmp_path / "in", lenses=lenses * 2)


def test_the_model_flag_settles_a_calibration_or_shapes_a_guess(tmp_path):
    save(tmp_path / "in/a.dng", circle(side=64, radius=30))
    lenses = [lens_file(tmp_path / "lens.yaml", model="")]
    with pytest.raises(InputError, match="--model"):
        first_rig(tmp_path, lenses=lenses)
    rig, _ = first_rig(tmp_path, lenses=lenses, model="Kannala-Brandt")
    assert rig.cameras[0].lens.model == "kannala-brandt"
    lens = first_rig(tmp_path, model="equisolid", fov=180)[0].cameras[0].lens
    assert 2 * lens.focal[0] * np.sin(np.pi / 4) == pytest.approx(30, abs=0.3)
    with pytest.raises(InputError, match="--lens"):
        first_rig(tmp_path, model="mei")


@pytest.mark.parametrize(
    ("calibrated", "focal", "center"),
    [
        ((200, 152), 90, (103.5, 79.5)),
        ((208, 152), 90, (103.5, 75.5)),
        ((104, 80), 180, (103.5, 79.5)),
    ],
)
def test_a_lens_is_offset_in_cropped_or_padded_frames_and_scaled_to_binned(
    tmp_path, calibrated, focal, center
):
    flat(tmp_path, "a.dng", size=(208, 160))
    rig, report = first_rig(tmp_path, lenses=[lens_file(tmp_path / "lens.yaml", 90.0, calibrated)])
    assert (rig.cameras[0].lens.focal, rig.cameras[0].lens.center) == ((focal, focal), center)
    assert "{}x{} and the raws are 208x160".format(*calibrated) in report


def test_a_chain_calibrated_on_mirrored_frames_is_mirrored_with_them(tmp_path):
    flat(tmp_path, "cam0.dng", "cam1.dng")
    turn = cv2.Rodrigues(np.radians([10.0, 60, 5]))[0]  # the second camera from the first
    link = [[*row, 0.0] for row in turn.tolist()] + [[0.0, 0.0, 0.0, 1.0]]
    lens = (
        "camera_model: pinhole, intrinsics: [30.0, 30.0, 31.5, 31.5], resolution: [64, 64], "
        "distortion_model: equidistant, distortion_coeffs: [0.0, 0.0, 0.0, 0.0]"
    )
    (chain := tmp_path / "chain.yaml").write_text(
        f"cam0: {{{lens}}}\ncam1: {{{lens}, T_cn_cnm1: {link}}}"
    )
    set_orientation(tmp_path / "cam0.dng", 2)
    rig, report = first_rig(tmp_path, lenses=[chain])
    assert not rig.cameras[0].mirror and "tag says mirrored" in report
    set_orientation(tmp_path / "cam1.dng", 2)
    first, second = first_rig(tmp_path, lenses=[chain])[0].cameras
    # A thing on the second camera's axis is where the chain says in the first one's stored frame.
    x, y, z = turn[2]
    stored = 31.5 + 30 * np.arccos(z) * np.array([x, y]) / np.hypot(x, y)
    assert first.project(second.unproject([31.5, 31.5])) == pytest.approx(stored, abs=0.01)
    assert first.mirror and second.yaw > 50


@pytest.mark.parametrize("balanced", [False, True])
def test_gains_of_one_get_a_guess_only_for_green_samples(tmp_path, balanced):
    picture = np.float32(world()[100:228, :128])
    green = slice(32 if balanced else 0, None)  # a lawn under a grey sky, or a sensor's cast
    picture[green][::2, ::2] /= 2
    picture[green][1::2, 1::2] /= 2.5
    picture[:32] /= 4
    save(tmp_path / "a.dng", picture)
    balance = first_rig(tmp_path)[0].color.white_balance
    assert balance is None if balanced else balance == pytest.approx((2, 1, 2.5), rel=0.03)


def test_mosaics_in_images_need_their_pattern_and_get_a_black_level(tmp_path):
    for name, yaw in (("front", 0), ("back", 180)):
        samples = np.uint16(4096 + 30_000 * circle(yaw, side=96))
        cv2.imwrite(str(tmp_path / f"{name}_001.png"), samples)
    with pytest.raises(InputError, match="--cfa"):
        first_rig(tmp_path)
    rig, report = first_rig(tmp_path, cfa="grbg")
    for sensor in sensors_of(rig):
        info = sensor.open_replay().read(0).info
        assert (info.cfa, info.black[0]) == ("GRBG", pytest.approx(4096, abs=20))
        assert sensor.cameras[0].lens.center == pytest.approx((47.5, 47.5), abs=0.3)
    assert [c.source.paths[0].name for c in rig.cameras] == ["front_*.png", "back_*.png"]
    assert "no black level" in report
