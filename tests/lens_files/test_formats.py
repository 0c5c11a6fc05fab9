import json

import cv2
import numpy as np
import pytest
import yaml

from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import lens_from_table
from rigpipe.geometry.pose import rotation
from rigpipe.lens_files.load import load_lens, read_calibration
from tests.lens_files import samples
from tests.lens_files.optics import by_opencv, matrix_of, rays_within
from tests.lens_files.samples import saved

MATRIX, TERMS = matrix_of(300.5, 301.5, 510.25, 380.75), [-0.02, 0.005, -1.5e-3, 0.0002]
RAYS = rays_within(np.radians(50))
COMMON = {"size": [1024, 768], "focal": [300.5, 301.5], "center": [510.25, 380.75]}


@pytest.mark.parametrize("name", samples.SAME_FISHEYE)
def test_each_format_gives_opencvs_fisheye(tmp_path, name):
    lens = load_lens(saved(tmp_path, samples.SAMPLES[name]))
    assert lens.size == (1024, 768)
    np.testing.assert_allclose(lens.project(RAYS), by_opencv("fisheye", RAYS, MATRIX, TERMS))


@pytest.mark.parametrize(
    "name",
    [
        "kalibr",
        "basalt",
        "hugin",
        "kalibr-results",
        "kalibr-imu-results",
        "svo",
        "okvis",
        "surround360",
        "orb-slam",
        "ptgui",
        "mc-calib",
    ],
)
def test_the_second_camera_looks_to_the_right(tmp_path, name):
    first, second = read_calibration(saved(tmp_path, samples.SAMPLES[name]))
    np.testing.assert_allclose(first.rig_from_camera, np.eye(3), atol=1e-7)
    np.testing.assert_allclose(second.rig_from_camera, rotation(yaw=90), atol=1e-7)


RING = [np.eye(3), rotation(100, 20, -10), rotation(-130, -35, 60)]


def camchain(folder, *keys):
    imu_from_rig = rotation(10, 80, 30)
    chain = {}
    for index, pose in enumerate(RING):
        turns = {
            "T_cam_imu": (imu_from_rig @ pose).T,
            "T_imu_cam": imu_from_rig @ pose,
            "T_cn_cnm1": pose.T @ RING[index - 1],
        }
        chain[f"cam{index}"] = yaml.safe_load(samples.KALIBR)["cam0"]
        for key in keys:
            transform = np.eye(4)
            transform[:3, :3] = turns[key]
            if index or key != "T_cn_cnm1":
                chain[f"cam{index}"][key] = transform.tolist()
    return saved(folder, yaml.safe_dump(chain))


@pytest.mark.parametrize("keys", ["T_cn_cnm1", "T_cam_imu", "T_imu_cam", "T_cam_imu T_cn_cnm1"])
def test_kalibr_poses_in_the_first_cameras_frame(tmp_path, keys):
    cameras = read_calibration(camchain(tmp_path, *keys.split()))
    np.testing.assert_allclose([camera.rig_from_camera for camera in cameras], RING, atol=1e-9)


def test_kalibr_poses_that_contradict_each_other_are_withheld(tmp_path, caplog):
    path = camchain(tmp_path, "T_imu_cam", "T_cn_cnm1")
    path.write_text(path.read_text().replace("T_imu_cam", "T_cam_imu"))
    for camera in read_calibration(path):
        assert camera.rig_from_camera is None
        assert "T_cam_imu and T_cn_cnm1 disagree" in camera.pose_problem
    assert "contradicts itself" in caplog.text


@pytest.mark.parametrize(
    ("projection", "first", "distortion", "terms", "expected"),
    [
        ("pinhole", [], "radtan", TERMS, {"model": "pinhole", "distortion": TERMS}),
        ("pinhole", [], "fov", [0.9], {"model": "devernay", "omega": 0.9}),
        ("omni", [1.5], "radtan", TERMS, {"model": "mei", "xi": 1.5, "distortion": TERMS}),
        ("eucm", [0.6, 1.1], "none", [], {"model": "eucm", "alpha": 0.6, "beta": 1.1}),
        ("ds", [0.1, 0.6], "none", [], {"model": "double-sphere", "xi": 0.1, "alpha": 0.6}),
    ],
)
def test_kalibr_models(tmp_path, projection, first, distortion, terms, expected):
    camera = yaml.safe_load(samples.KALIBR)["cam0"]
    camera |= {"camera_model": projection, "distortion_model": distortion}
    camera |= {"intrinsics": first + camera["intrinsics"], "distortion_coeffs": terms}
    lens = load_lens(saved(tmp_path, yaml.safe_dump({"cam0": camera})))
    assert lens == lens_from_table(COMMON | expected)


def test_basalts_unified_model_is_meis_with_another_focal_length(tmp_path):
    text = samples.BASALT.replace('"ds"', '"ucm"')
    focal, center = [250.5 / 0.4, 251.5 / 0.4], [500.25, 390.75]
    mei = lens_from_table({"model": "mei", "xi": 1.5, "focal": focal, "center": center})
    np.testing.assert_allclose(load_lens(saved(tmp_path, text), 1).project(RAYS), mei.project(RAYS))


def test_scaramuzza_as_each_tool_defines_it(tmp_path):
    pixels = np.array([[100.0, 200.0], [900, 700], [30, 380], [511, 381]])
    polynomial = np.polynomial.Polynomial([300.5, 0, -1.2e-3, 1.4e-6, -3e-9])
    for text, order in ((samples.PY_OCAMCALIB, np.s_[:, :]), (samples.OCAMCALIB, np.s_[:, ::-1])):
        # OCamCalib's affine map acts on (row, column).
        offsets = (pixels - (510.25, 380.75))[order]
        plane = np.linalg.solve([[0.99, -0.02], [0.03, 1]], offsets.T).T[order]
        rays = np.column_stack([plane, polynomial(np.hypot(*plane.T))])
        assert rays[:, 2].min() < 0
        np.testing.assert_allclose(load_lens(saved(tmp_path, text)).project(rays), pixels)
    assert load_lens(saved(tmp_path, samples.OCAMCALIB)).size == (1024, 768)


def by_file_storage(path, **values):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for key, value in values.items():
        storage.write(key, np.array(value, float) if isinstance(value, list) else value)
    storage.release()
    return path


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize("count", [5, 8, 12, 14])
def test_what_opencv_itself_writes(tmp_path, suffix, count):
    terms = (TERMS + [0.001] * 10)[:count]
    path = by_file_storage(tmp_path / f"a.{suffix}", camera_matrix=MATRIX, dist_coeffs=[terms])
    lens = load_lens(path)
    assert lens.size is None
    np.testing.assert_allclose(lens.project(RAYS), by_opencv("pinhole", RAYS, MATRIX, terms))


@pytest.mark.parametrize("as_vector", [False, True])
def test_opencv_stereo_pose(tmp_path, as_vector):
    """stereoCalibrate's R takes a point from the first camera's frame to the second's."""
    turn = cv2.Rodrigues(RING[1].T)[0] if as_vector else RING[1].T
    five = [[*TERMS, 0]]
    path = by_file_storage(tmp_path / "a.yml", M1=MATRIX, D1=five, M2=MATRIX, D2=five, R=turn)
    poses = [camera.rig_from_camera for camera in read_calibration(path)]
    np.testing.assert_allclose(poses, RING[:2], atol=1e-9)


def test_four_coefficients_need_the_model_key(tmp_path, caplog):
    matrix = matrix_of(600, 600, 510, 380)
    path = by_file_storage(tmp_path / "a.yml", K=matrix, D=[TERMS])
    with pytest.raises(InputError, match=r'ambiguous\. The key "model" settles it'):
        load_lens(path)
    for model in ("kannala-brandt", "pinhole"):
        pixels = load_lens(path, model=model).project(RAYS)
        np.testing.assert_allclose(pixels, by_opencv(model, RAYS, matrix, TERMS))
    assert load_lens(by_file_storage(path, K=matrix, D=[TERMS], xi=0.9)).model == "mei"
    assert not caplog.text


def test_four_coefficients_of_a_very_wide_lens_are_a_fisheyes_with_a_warning(tmp_path, caplog):
    path = by_file_storage(tmp_path / "a.yml", K=MATRIX, D=[TERMS])
    assert load_lens(path, model="pinhole").model == "pinhole"
    assert not caplog.text
    assert load_lens(path).model == "kannala-brandt"
    assert 'The key "model" settles it' in caplog.text
    with pytest.raises(InputError, match="ambiguous"):
        load_lens(by_file_storage(path, K=MATRIX, D=[[-0.25, 0.05, 0.001, 0.002]]))


def test_cameras_in_tables_of_their_own(tmp_path):
    camera = yaml.safe_load(samples.ROS)
    path = saved(tmp_path, json.dumps({"front": camera, "back": camera | {"image_width": 1000}}))
    assert load_lens(path, "back").size == (1000, 768)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("kalibr", "model: none", "model: equidistant", "no model for ds with equidistant"),
        ("kalibr", "[0.0, 1.0,", "[0.0, -1.0,", "T_cn_cnm1: this is not a rotation"),
        ("kalibr", "cam1", "cam0", '"cam0" is given twice'),
        ("kalibr", "300.5, ", "", "intrinsics: has 3 numbers, not 4"),
        ("basalt", '"qw": 0.5', '"qw": 5.0', "quaternion"),
        ("basalt", "[[1024, 768], ", "[", "1 entries for 2 cameras"),
        ("basalt", "kb4", "bal", '"bal" is not a model'),
        ("camodocal", "mu: 300.5", "mu: .nan", 'mu: ".nan" is not a finite number'),
        ("camodocal", "  v0: 380.75\n", "", '"v0" is missing'),
        ("ros", "510.25, 0., 301.5, 380.75, 0.,", "0., 0., 301.5, 0., 510.25,", "transpose"),
        ("ros", "camera_name: caméra", "other: {fx: 300,5}", "decimal comma"),
        ("ros", "width: 1024", "width: 1e9", "image size"),
        ("opencv-xml", "</opencv_storage>", "", "not valid XML"),
        ("ocamcalib", "5 -3", "4 -3", "should start with its length"),
        ("ocamcalib", "768 1024", "768", "ends within the image size"),
        ("ocamcalib", "-3.005e+02", "0.0", "first term"),
        ("py-ocamcalib", "[0.03, 1.0]", "[0.99, -0.02]", "focal"),
        ("hugin", "v380.5", "v=1", "link v=. leads to no image"),
        ("hugin", "f2 v380", "f4 v380", "panorama's projection"),
        ("hugin", "d-500.5", "d500.5", "leaves out the lens's centre"),
        (
            "ros-message",
            "0.0002, 0.0]",
            "0.0002, 0.1]",
            "5 terms, but the fisheye model .* has four",
        ),
        ("asl", "model: equidistant", "model: omni", '"omni" is not a model'),
        ("kalibr-results", "DoubleSphere", "EquidistantDistortedOmni", "Omni with Equidistant"),
        ("kalibr-results", "cam1 (", "cam (", "cam1 has a pose but no lens"),
        ("okvis", "{T_SC", "{cam_model: eucm, T_SC", '"eucm" is not a model'),
        ("gyroflow", 'lens": null', 'lens": "gopro_superview"', "gopro_superview .* warped"),
        ("gyroflow", 'stretch": 1.0', 'stretch": 1.33', "input_horizontal_stretch: 1.33"),
        ("gyroflow", 'model": null', 'model": "sony"', '"sony" is not a model'),
        ("surround360", "-301.5", "301.5", "mirrors the picture"),
        ("surround360", '"right": [0, -1', '"right": [0, 1', "not a rotation"),
        ("surround360", "FTHETA", "EQUISOLID", "no model for EQUISOLID with distortion"),
        ("stella", "fisheye", "equirectangular", '"equirectangular" is not a model'),
        ("orb-slam", "Camera2.k4: 0.0002", "", '"Camera2.k4" is missing'),
        ("colmap", "OPENCV_F", "THIN_PRISM_F", '"THIN_PRISM_FISHEYE" is not a model'),
        ("colmap", " -0.2\n", "", "camera 7: has 3 numbers, not 4"),
        ("ptgui", "o f3", "# f3", "no `o` line"),
        ("mrcal", "OPENCV5", "CAHVORE", "LENSMODEL_CAHVORE.*mrcal-convert-lensmodel"),
        ("opensfm", '"fisheye"', '"dual"', '"dual" is not a model'),
        ("nerfstudio", "OPENCV_FISHEYE", "FISHEYE624", '"FISHEYE624" is not a model'),
        ("nerfstudio", "OPENCV_FISHEYE", "OPENCV", "no model for OPENCV with k4"),
        ("mc-calib", "nb_camera: 2", "nb_camera: 3", "only 2 follow"),
        ("lens-file", "format = 1", "format = 2", "Upgrade rigpipe"),
        ("lens-file", "size =", "[[camera]]\nsize =", "a rig file"),
    ],
)
def test_refusals(tmp_path, name, old, new, message):
    assert old in samples.SAMPLES[name]
    with pytest.raises(InputError, match=f"calibration: .*{message}"):
        load_lens(saved(tmp_path, samples.SAMPLES[name].replace(old, new)))
