"""Each format against its own tool's formula, on made-up files and on other people's."""

import io
import json
import pickle
import re
import struct

import numpy as np
import pytest
import scipy.io
from scipy.spatial.transform import Rotation

from rigpipe.core.errors import InputError
from rigpipe.geometry.pose import angles, rotation
from rigpipe.lens_files.load import load_lens, read_calibration
from tests.lens_files import tool_formulas as tools
from tests.lens_files.optics import by_opencv, matrix_of, rays_within
from tests.lens_files.samples import SAMPLES, saved
from tests.support import shared_lens_files

MATRIX, TERMS = matrix_of(600.5, 601.5, 510.25, 380.75), np.array([-0.02, 0.005, -1.5e-3, 2e-4])
RAYS = rays_within(0.8)


def assert_projects_as(formula, path):
    for camera, theirs in zip(read_calibration(path), formula(path.read_text()), strict=True):
        lens = camera.lens
        # As far as the frame's corners, or the lens's own end.
        corner = np.hypot(*(lens.size or (848, 800))) / 2
        rays = rays_within(min(lens.max_angle, np.radians(100)), 200)
        rays = rays[np.hypot(*(lens.project(rays) - lens.center).T) < corner]
        assert len(rays) > 40
        np.testing.assert_allclose(lens.project(rays), theirs(rays), atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("folder", "formula"),
    [
        *(
            (name.replace("_", "-"), getattr(tools, name))
            for name in (
                "asl",
                "aslam",
                "colmap",
                "gyroflow",
                "kalibr_results",
                "mc_calib",
                "mrcal",
                "nerfstudio",
                "opensfm",
                "ptgui",
                "surround360",
                "woodscape",
            )
        ),
        ("orb-slam3", tools.orb_slam),
        ("stella-vslam", tools.orb_slam),
        ("ocamcalib-yaml", tools.multicol),
    ],
)
def test_other_peoples_files(folder, formula):
    paths = list((shared_lens_files() / folder).iterdir())
    assert paths
    for path in paths:
        if "LENSMODEL_SPLINED" in path.read_text():
            with pytest.raises(InputError, match="no model for LENSMODEL_SPLINED_STEREOGRAPHIC"):
                read_calibration(path)
        else:
            assert_projects_as(formula, path)


def test_other_peoples_archives():
    for name, size in (("chaparro_K_D_img_shape", (1920, 1080)), ("eatermover_K_D", None)):
        path = shared_lens_files() / "npz" / f"{name}.npz"
        lens = load_lens(path, model="fisheye")
        with np.load(path) as arrays:
            expected = by_opencv("fisheye", RAYS, arrays["K"], arrays["D"])
        np.testing.assert_allclose(lens.project(RAYS), expected, atol=1e-6)
        assert lens.size == size


def test_other_peoples_poses():
    def poses(name):
        return [camera.rig_from_camera for camera in read_calibration(shared_lens_files() / name)]

    # The first row of T_cn_cnm1 in the camchain of the same run.
    from_first = poses("kalibr-results/engcang_t265_omni_radtan.txt")[1].T
    np.testing.assert_allclose(from_first[0], [0.999976, 0.000048, -0.006969], atol=1e-6)
    *ring, top, bottom, _ = poses("surround360/surround360_17cam.json")
    np.testing.assert_allclose(ring, [rotation(n * 360 / 14) for n in range(14)], atol=1e-6)
    assert (angles(top)[1], angles(bottom)[1]) == pytest.approx((90, -90))
    keys = json.loads((shared_lens_files() / "woodscape/front.json").read_text())
    forward, left, up = Rotation.from_quat(keys["extrinsic"]["quaternion"]).as_matrix()
    np.testing.assert_allclose(poses("woodscape/front.json")[0], [-left, -up, forward], atol=1e-9)


SIMPLE = "800.5 512.5 380.5"
MORE_COLMAP = "\n".join(
    f"{number} {model} 1024 768 {values}"
    for number, (model, values) in enumerate(
        {
            "SIMPLE_PINHOLE": SIMPLE,
            "PINHOLE": f"810.5 {SIMPLE}",
            "RADIAL": f"{SIMPLE} -0.2 0.05",
            "FULL_OPENCV": f"810.5 {SIMPLE} -0.2 0.05 0.001 0.002 0.01 0.02 0.03 0.04",
            "SIMPLE_RADIAL_FISHEYE": f"{SIMPLE} -0.02",
            "RADIAL_FISHEYE": f"{SIMPLE} -0.02 0.01",
            "FOV": f"810.5 {SIMPLE} 0.9",
            "SIMPLE_DIVISION": f"{SIMPLE} -0.2",
        }.items()
    )
)


@pytest.mark.parametrize(
    ("name", "formula", "changes"),
    [
        ("asl", tools.asl, {}),
        ("kalibr-results", tools.kalibr_results, {}),
        ("svo", tools.aslam, {}),
        ("okvis", tools.aslam, {}),
        ("gyroflow", tools.gyroflow, {"true": "false", '"crop": null': '"crop": 0.8'}),
        ("gyroflow", tools.gyroflow, {'model": null': 'model": "opencv_standard"'}),
        ("gyroflow", tools.gyroflow, {'model": null': 'model": "insta360"', "2]": "2, 0.01, 0.5]"}),
        ("surround360", tools.surround360, {}),
        ("orb-slam", tools.orb_slam, {"KannalaBrandt8": "PinHole", "k3": "p1", "k4": "p2"}),
        ("colmap", tools.colmap, {SAMPLES["colmap"]: MORE_COLMAP}),
        ("ptgui", tools.ptgui, {}),
        ("mrcal", tools.mrcal, {}),
        (
            "mrcal",
            tools.mrcal,
            {"OPENCV5": "STEREOGRAPHIC", "-0.2, 0.05, -1.5e-03, 0.0002, 0.01,": ""},
        ),
        ("woodscape", tools.woodscape, {}),
        ("opensfm", tools.opensfm, {}),
        ("opensfm", tools.opensfm, {"fisheye_opencv": "brown", '"k4"': '"p1"'}),
        (
            "nerfstudio",
            tools.nerfstudio,
            {'"camera_model": "OPENCV_FISHEYE"': '"is_fisheye": true'},
        ),
        ("multicol", tools.multicol, {}),
    ],
)
def test_made_up_files(tmp_path, name, formula, changes):
    text = SAMPLES[name]
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    assert_projects_as(formula, saved(tmp_path, text))


def test_kalibrs_imu_results_and_svos_fisheye(tmp_path):
    first, second = read_calibration(saved(tmp_path, SAMPLES["kalibr-imu-results"]))
    expected = tools.fisheye((300.5, 301.5, 510.25, 380.75), TERMS)(RAYS)
    np.testing.assert_allclose(first.lens.project(RAYS), expected)
    expected = tools.omni(1.5, (700.5, 701.5, 500.25, 390.75), TERMS)(RAYS)
    np.testing.assert_allclose(second.lens.project(RAYS), expected)
    text = re.sub(r"-0.02, 0.005.*\]", "0.9]", SAMPLES["svo"]).replace("equidistant", "fisheye")
    assert load_lens(saved(tmp_path, text)).to_table()["omega"] == 0.9


def test_maplab_keeps_its_cameras_among_its_sensors(tmp_path):
    sensors = {"sensors": [{"sensor_type": "IMU"}, tools.parsed_yaml(SAMPLES["svo"])]}
    lens = load_lens(saved(tmp_path, json.dumps(sensors)), 1)
    assert lens == load_lens(saved(tmp_path, SAMPLES["svo"]), 1)


def test_older_orb_slam_settings(tmp_path):
    text = SAMPLES["orb-slam"].replace("Camera1.", "Camera.").replace("Stereo.T_c1_c2", "Tlr")
    first, second = read_calibration(saved(tmp_path, text.replace(", 0, 0, 0, 1]", "]")))
    assert first.lens == second.lens == load_lens(saved(tmp_path, SAMPLES["stella"]))
    np.testing.assert_allclose(second.rig_from_camera, rotation(yaw=90), atol=1e-9)


@pytest.mark.parametrize(
    "arrays",
    [
        {
            "mtx": MATRIX,
            "dist": TERMS[None],
            "image_size": (1024, 768),
            "rvecs": np.ones((20, 3, 1)),
        },
        {"K": np.asfortranarray(MATRIX), "D": TERMS.astype(">f4"), "img_shape": (768, 1024, 3)},
        {"arr_0": MATRIX, "arr_1": TERMS, "DIM": (1024, 768), "map": np.zeros((768, 1024))},
        {
            "new_K": MATRIX * [[2], [2], [1]],
            "K": MATRIX,
            "k1_to_k4": TERMS,
            "size": (1024.0, 768.0),
        },
    ],
)
def test_archives_with_any_names(tmp_path, arrays):
    np.savez(tmp_path / "lens.npz", **arrays)
    with pytest.raises(InputError, match="ambiguous"):
        load_lens(tmp_path / "lens.npz")
    lens = load_lens(tmp_path / "lens.npz", model="kannala-brandt")
    np.testing.assert_allclose(lens.project(RAYS), by_opencv("fisheye", RAYS, MATRIX, TERMS))
    assert lens.size == (1024, 768)


def test_an_archive_of_a_stereo_pair(tmp_path):
    lenses = {"mtxL": MATRIX, "distL": TERMS, "mtxR": MATRIX, "distR": TERMS, "model": "fisheye"}
    np.savez(tmp_path / "pair.npz", **lenses, R=rotation(60).T, T=np.ones(3))
    second = read_calibration(tmp_path / "pair.npz")[1]
    assert (second.lens.model, *angles(second.rig_from_camera)) == (
        "kannala-brandt",
        pytest.approx(60),
        0,
        0,
    )


class Trap:
    """Makes a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled_or_run(tmp_path):
    trap = Trap(tmp_path / "sprung")
    np.savez(tmp_path / "lens.npz", K=np.array([trap]), D=TERMS)
    (tmp_path / "lens.pkl").write_bytes(pickle.dumps(trap))
    code = SAMPLES["mrcal"].replace("800.5", f"open('{trap.path}', 'w')")
    for path, said in (
        (tmp_path / "lens.npz", "pickled ones are not read"),
        (tmp_path / "lens.pkl", "a Python pickle.*numpy.savez"),
        (saved(tmp_path, code), "intrinsics"),
    ):
        with pytest.raises(InputError, match=said):
            load_lens(path)
    assert not trap.path.exists()


def written_by(save, value):
    stream = io.BytesIO()
    save(stream, value)
    return stream.getvalue()


NOT_READ = {
    r"\.npy file.*savez": written_by(np.save, MATRIX),
    r"MATLAB.*Export": written_by(scipy.io.savemat, {"K": MATRIX}),
    r"cameras\.bin.*model_converter": struct.pack("<QIiQQ3d", 1, 1, 0, 1024, 768, 800.1, 512, 384),
    r"COLMAP.*cameras\.txt": b"# Image list with two lines of data per image:\n1 1 0 0 0 0 a\n",
    "PTGui.*rigpipe align": b'{"software": "PTGui Pro 12.1", "project": {}}',
    "reconstruction.json": b'[{"cameras": {"a": {"projection_type": "fisheye"}}}]',
    "Metashape": b"<calibration><projection>frame</projection><f>800</f></calibration>",
}


@pytest.mark.parametrize("said", NOT_READ)
def test_a_format_that_is_not_read_is_named_with_the_way_to_convert_it(tmp_path, said, caplog):
    (tmp_path / "calibration").write_bytes(NOT_READ[said])
    with pytest.raises(InputError, match=f"this is .*{said}"):
        load_lens(tmp_path / "calibration")
    assert not caplog.text
