"""What a rig file makes of calibration files: their models, sizes, poses and topics."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from rigpipe.nodes.telemetry.log import _is_not_repeat

from rigpipe import InputError, Rig
from rigpipe.geometry.pose import rotation
from rigpipe.lens_files.load import load_lens
from tests.lens_files.optics import by_opencv, matrix_of, rays_within
from tests.lens_files.samples import ASL, KALIBR, KALIBR_RESULTS, ROS, SAMPLES, saved

RAYS = rays_within(1.0)


def cameras_of(folder, *entries, **files):
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    tables = [{"name": f"c{number}", **entry} for number, entry in enumerate(entries)]
    return Rig.from_table({"camera": tables}, folder / "rig.toml").cameras


def pair(**keys):
    return [{"lens": {"file": "a", "camera": number}, **keys} for number in (0, 1)]


@pytest.mark.parametrize("word", ["fisheye", "kannala_brandt", "KB4", "Equidistant"])
@pytest.mark.parametrize(
    ("name", "own"),
    [
        *((name, "equidistant") for name in ("kalibr", "ros", "asl", "okvis")),
        ("basalt", "kb4"),
        ("camodocal", "KANNALA_BRANDT"),
        ("orb-slam", "KannalaBrandt8"),
    ],
)
def test_every_format_knows_every_name_of_a_model(tmp_path, name, own, word):
    clean = load_lens(saved(tmp_path, SAMPLES[name]))
    assert load_lens(saved(tmp_path, SAMPLES[name].replace(own, word)), model=word) == clean
    assert load_lens(saved(tmp_path, SAMPLES[name].replace(own, word))) == clean


def test_a_t265s_pinhole_gets_a_warning_and_the_rigs_model_overrules_it(tmp_path, caplog):
    matrix, terms = matrix_of(285, 285, 423.5, 399.5), [-0.005, 0.042, -0.04, 0.007]
    text = json.dumps({"distortion_model": "plumb_bob", "K": matrix.tolist(), "D": [*terms, 0.0]})
    for model in ("kannala-brandt", "pinhole"):
        (camera,) = cameras_of(tmp_path, {"lens": {"file": "a", "model": model}}, a=text)
        rays = rays_within(0.6)
        np.testing.assert_allclose(camera.project(rays), by_opencv(model, rays, matrix, terms))
    assert not caplog.text
    cameras_of(tmp_path, {"lens": "a"})
    assert 'model = "kannala-brandt"' in caplog.text


@pytest.mark.parametrize("name", ["kalibr", "ros", "basalt", "colmap", "stella", "lens-file"])
def test_the_rigs_model_overrules_any_format(tmp_path, name):
    lens = load_lens(saved(tmp_path, SAMPLES[name]), model="pinhole")
    matrix, terms = matrix_of(300.5, 301.5, 510.25, 380.75), [-0.02, 0.005, -1.5e-3, 0.0002]
    np.testing.assert_allclose(lens.project(RAYS), by_opencv("pinhole", RAYS, matrix, terms))


@pytest.mark.parametrize("text", [ROS, KALIBR])
def test_the_rigs_model_settles_an_unknown_name_or_a_fifth_term(tmp_path, text):
    unknown = saved(tmp_path, text.replace("equidistant", "ftheta4"))
    assert load_lens(unknown, model="fisheye").model == "kannala-brandt"
    five = text.replace("0.0002", "0.0002, 0.01").replace("cols: 4", "cols: 5")
    assert load_lens(saved(tmp_path, five), model="pinhole").distortion[4] == 0.01


@pytest.mark.parametrize(
    ("size", "offset"), [([1040, 784], [8, 8]), ([1024, 776], [0, 0]), ([768, 768], [-128, 0])]
)
def test_an_offset_moves_the_lens_and_scales_nothing(tmp_path, caplog, size, offset):
    lens = {"file": "a", "size": size, "offset": offset}
    (camera,) = cameras_of(tmp_path, {"lens": lens}, a=ROS)
    expected = load_lens(tmp_path / "a").project(RAYS) + offset
    np.testing.assert_allclose(camera.project(RAYS), expected)
    assert camera.lens.size == tuple(size) and not caplog.text


@pytest.mark.parametrize(
    ("size", "warned"),
    [
        *((size, True) for size in ([1024, 776], [1040, 784], [1040, 780], [512, 768], [512, 388])),
        *((size, False) for size in ([1024, 768], [512, 384], [342, 256], [4096, 3072])),
    ],
)
def test_a_stretch_is_reported_with_both_sizes(tmp_path, caplog, size, warned):
    cameras_of(tmp_path, {"lens": {"file": "a", "size": size}}, a=ROS)
    said = f"at 1024x768, and the frames are {size[0]}x{size[1]}"
    assert (said in caplog.text and "offset = [" in caplog.text) if warned else not caplog.text


def test_a_chain_of_mirrored_frames_has_mirrored_poses(tmp_path):
    """The calibration saw the mirror image of each ray, and of the rig."""
    chain, true, flip = yaml.safe_load(KALIBR), rotation(60, 10, 20), np.diag([-1, 1, 1])
    transform = np.eye(4)
    transform[:3, :3] = flip @ true.T @ flip
    chain["cam1"]["T_cn_cnm1"] = transform.tolist()
    _, second = cameras_of(tmp_path, *pair(mirror=True), a=yaml.safe_dump(chain))
    assert (second.yaw, second.pitch, second.roll) == pytest.approx((60, 10, 20))
    seen = second.lens.project(RAYS @ flip @ transform[:3, :3].T)
    np.testing.assert_allclose(second.project(RAYS), seen)


def test_poses_relate_across_files_that_share_a_body(tmp_path, caplog):
    right = ASL.replace(
        "0.0, 0.0, 1.0, 0.1, -1.0, 0.0, 0.0,", "-1.0, 0.0, 0.0, 0.1, 0.0, 0.0, -1.0,"
    )
    ahead = SAMPLES["mrcal"].replace("-1.5707963268", "0")
    for files in ({"a": ASL, "b": right}, {"a": ahead, "b": SAMPLES["mrcal"]}):
        for keys, yaws in (({}, [0, 90]), ({"yaw": 30}, [30, 120])):
            cameras = cameras_of(tmp_path, {"lens": "a", **keys}, {"lens": "b"}, **files)
            expected = [rotation(yaw) for yaw in yaws]
            np.testing.assert_allclose([c.rig_from_camera for c in cameras], expected, atol=1e-9)
    (camera,) = cameras_of(tmp_path, {"lens": "a"}, a=SAMPLES["woodscape"])
    np.testing.assert_allclose(camera.rig_from_camera, rotation(90), atol=1e-7)
    assert not caplog.text


def test_a_nested_stereo_pose_is_used_and_an_unread_one_is_reported(tmp_path, caplog):
    camera = yaml.safe_load(ROS)
    del camera["camera_name"]
    pose = {"R": rotation(60).T.tolist(), "T": [-0.1, 0.0, 0.0]}
    text = json.dumps({"left": camera, "right": camera, "extrinsics": pose})
    assert cameras_of(tmp_path, *pair(), a=text)[1].yaw == pytest.approx(60)
    unread = text.replace('"R"', '"turn"')
    cameras_of(tmp_path, *pair(yaw=0), a=unread)
    assert not caplog.text
    assert cameras_of(tmp_path, *pair())[1].yaw == 0
    assert 'camera "c1" looks the same way as "c0"' in caplog.text


def test_one_angle_that_replaces_a_files_whole_pose_is_reported(tmp_path, caplog):
    cameras_of(tmp_path, *pair(yaw=10), a=KALIBR)
    assert not caplog.text
    assert cameras_of(tmp_path, *pair(roll=180))[1].yaw == 0
    assert "pose, with yaw = 90.0, is not used" in caplog.text


def test_a_warning_is_logged_once_by_all_the_nodes_of_a_run(tmp_path, caplog, monkeypatch):
    monkeypatch.setenv("RIGPIPE_LOGGED", "")
    monkeypatch.chdir(tmp_path)
    entries = [{"lens": {"file": "a", "size": [1024, 776]}}] * 2
    for folder in (tmp_path, Path("..", tmp_path.name)):
        cameras_of(folder, *entries, a=ROS)
    assert (len(caplog.records), sum(map(_is_not_repeat, caplog.records))) == (6, 2)


def test_cameras_of_another_group_need_their_angles(tmp_path):
    text = "camera_group: 1".join(SAMPLES["mc-calib"].rsplit("camera_group: 0", 1))
    with pytest.raises(InputError, match="camera_1 is in another camera_group"):
        cameras_of(tmp_path, *pair(), a=text)
    assert cameras_of(tmp_path, *pair(yaw=5))[1].yaw == 5


def reading(topic, **lens):
    return {"source": {"bag": "drive.mcap", "topic": topic}, "lens": {"file": "a", **lens}}


@pytest.mark.parametrize("topic", ["/right/image_raw", "right/image_raw", "/right/image_bayer"])
def test_the_topic_picks_the_lens(tmp_path, caplog, topic):
    (camera,) = cameras_of(tmp_path, reading(topic), a=KALIBR_RESULTS)
    assert (camera.lens.model, camera.yaw) == ("double-sphere", pytest.approx(90))
    cameras_of(tmp_path, reading("/renamed", camera=1))
    assert not caplog.text


def test_swapped_files_are_reported(tmp_path, caplog):
    files = {name: f"{ASL}rostopic: /{name}/image\n" for name in "ab"}
    cameras_of(tmp_path, reading("/b/image"), reading("/a/image", file="b"), **files)
    assert 'reads /b/image has the lens "cam0" of /a/image' in caplog.text


def test_doctor_reports_swapped_topics(tmp_path):
    (tmp_path / "a").write_text(KALIBR_RESULTS)
    (tmp_path / "rig.toml").write_text(
        '[[camera]]\nname = "c"\nlens = { file = "a", camera = 0, size = [1024, 768] }\n'
        'source = { bag = "drive.mcap", topic = "/right/image_raw" }\n'
    )
    command = [sys.executable, "-m", "rigpipe.nodes", "doctor", tmp_path / "rig.toml"]
    report = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    (line,) = (line for line in report.splitlines() if line.startswith("warning"))
    assert "/right/image_raw" in line and "/front/image_raw" in line and "camera = 1" in line
