"""Files that other people's tools wrote."""

import cv2
import numpy as np
import pytest
import yaml

from rigpipe.lens_files.load import load_lens, read_calibration
from tests.lens_files.optics import assert_round_trip, by_opencv, matrix_of, rays_within
from tests.support import shared_data


def test_every_file_loads_and_inverts():
    paths = sorted(shared_data("calib").glob("*/*"))
    assert len(paths) >= 28
    for path in paths:
        for camera in read_calibration(path):
            assert_round_trip(camera.lens)
            assert "look like a fisheye" not in str(camera.warnings)
            assert bool(camera.pose_problem) == (path.name == "d2slam_quad_omni_radtan.yaml")


@pytest.mark.parametrize(
    ("name", "camera", "keys", "model"),
    [
        (
            "beyondcloud_not_fisheye_model.xml",
            0,
            "camera_matrix distortion_coefficients",
            "pinhole",
        ),
        ("surroundview_front.yaml", 0, "camera_matrix dist_coeffs", "fisheye"),
        ("sourishg_stereo.yml", 0, "K1 D1", "fisheye"),
        ("sourishg_stereo.yml", 1, "K2 D2", "fisheye"),
    ],
)
def test_agrees_with_opencvs_own_reading(name, camera, keys, model):
    path = shared_data(f"calib/opencv/{name}")
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_READ)
    matrix, terms = (
        [node.at(i).real() for i in range(node.size())] if node.isSeq() else node.mat()
        for node in map(storage.getNode, keys.split())
    )
    lens = load_lens(path, camera)
    rays = rays_within(min(lens.max_angle, 1.55))
    np.testing.assert_allclose(lens.project(rays), by_opencv(model, rays, matrix, terms), atol=1e-6)


def test_ros_and_kalibr_agree_with_opencv():
    rays = rays_within(1.0)
    for path in shared_data("calib/ros").iterdir():
        info = yaml.safe_load(path.read_text())
        matrix = np.reshape(info["camera_matrix"]["data"], (3, 3))
        model = "pinhole" if info["distortion_model"] == "plumb_bob" else "fisheye"
        expected = by_opencv(model, rays, matrix, info["distortion_coefficients"]["data"])
        np.testing.assert_allclose(load_lens(path).project(rays), expected, atol=1e-6)
    path = shared_data("calib/kalibr/picotest_ds_mixed.yaml")
    info = yaml.safe_load(path.read_text())["cam2"]
    expected = by_opencv("pinhole", rays, matrix_of(*info["intrinsics"]), info["distortion_coeffs"])
    np.testing.assert_allclose(load_lens(path, "cam2").project(rays), expected, atol=1e-6)


def test_omnidir_puts_the_files_own_corners_where_they_were_found():
    path = shared_data("calib/opencv/scanvan_omnidir.xml")
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_READ)
    lens = load_lens(path)
    # Its board is unstated, but along each row of 9 or 6 corners the rays must lie in one plane.
    rays = lens.unproject(storage.getNode("image_points").mat())
    flatness = min(np.median(np.linalg.svd(rays.reshape(-1, n, 3))[1][:, 2]) for n in (6, 9))
    assert flatness < 2e-3


def test_four_tools_agree_on_one_real_rig():
    """TUM VI's stereo fisheyes, calibrated apart with four models."""
    rays = rays_within(np.radians(80))
    kalibr = read_calibration(shared_data("calib/kalibr/d2slam_tumvi_omni_radtan.yaml"))
    for name in (
        "basalt/tumvi_512_ds_calib.json",
        "basalt/tumvi_512_eucm_calib.json",
        "camodocal/d2slam_tum_kannala_brandt.yaml",
        "camodocal/d2slam_tum_mei.yaml",
    ):
        for ours, other in zip(
            kalibr, read_calibration(shared_data(f"calib/{name}")), strict=False
        ):
            np.testing.assert_allclose(ours.lens.project(rays), other.lens.project(rays), atol=1.5)
            if name.startswith("basalt"):
                np.testing.assert_allclose(ours.rig_from_camera, other.rig_from_camera, atol=3e-3)


def test_ocamcalib_agrees_with_the_inverse_polynomials_in_its_files():
    """These are only fits: on the axis itself one of them is 0.6 px from the file's centre."""
    rays = rays_within(np.radians(70))
    across = np.hypot(rays[:, 0], rays[:, 1])
    for path in shared_data("calib/ocamcalib").iterdir():
        rows = [line.split() for line in path.read_text().splitlines() if line[:1].isdigit()]
        _, inverse, center, (c, d, e), _ = (np.array(row, float) for row in rows)
        radius = np.polyval(inverse[:0:-1], np.arctan(-rays[:, 2] / across))
        plane = rays[:, [1, 0]] * (radius / across)[:, None]
        expected = (plane @ [[c, e], [d, 1]] + center)[:, ::-1]
        np.testing.assert_allclose(load_lens(path).project(rays), expected, atol=0.7)
