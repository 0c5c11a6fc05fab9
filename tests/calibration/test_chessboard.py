import cv2
import numpy as np
import pytest
import tifffile

from rigpipe.calibration.chessboard.calibrate import calibrate_lens
from rigpipe.calibration.chessboard.corners import find_corners, find_corners_through
from rigpipe.calibration.chessboard.fit import fit_lens
from rigpipe.calibration.chessboard.photos import find_photos, read_grey
from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import lens_from_table
from rigpipe.geometry.pose import rotation
from rigpipe.lens_files.load import load_lens
from rigpipe.raw.formats.write_dng import write_dng
from rigpipe.raw.frame import FrameInfo, RawFrame
from tests.calibration.boards import BOARD, board_poses, render, true_corners, worst_difference
from tests.support import shared_data

WIDE = lens_from_table(
    {"model": "equisolid", "size": [640, 620], "focal": 175, "center": [326, 303.5], "fov": 230}
)


def save(folder, pictures):
    paths = []
    for index, picture in enumerate(pictures):
        paths.append(folder / f"{index}.pgm")
        cv2.imwrite(str(paths[-1]), (picture * 255).astype(np.uint8))
    return paths


def farthest_from_any(found, truth):
    gaps = np.linalg.norm(found.reshape(-1, 1, 2) - truth.reshape(-1, 2), axis=-1)
    return gaps.min(axis=0).max()


def test_real_photographs():
    folder = shared_data("chessboard/urban_fisheye1")
    calibration = calibrate_lens(find_photos([folder]), BOARD)
    published = load_lens(folder / "published_calibration.json")
    assert len(calibration.used) >= 12
    assert calibration.mean_error <= 0.3
    assert np.linalg.norm(np.subtract(calibration.lens.center, published.center)) <= 2
    assert worst_difference(calibration.lens, published.with_size((1032, 778)), 70) < 4


def test_raws_through_a_lens_past_180_degrees(tmp_path):
    poses = board_poses(WIDE, 10, seed=3, distance=(4, 7))
    for index, picture in enumerate(render(WIDE, poses)):
        tint = np.tile([[0.7, 1], [1, 0.45]], (310, 320))
        samples = (256 + 3500 * picture * tint).astype(np.uint16)
        write_dng(tmp_path / f"{index}.dng", RawFrame(samples, FrameInfo("BGGR", (256,) * 4, 4095)))
    calibration = calibrate_lens(find_photos([tmp_path / "*.dng"]), BOARD)
    assert not calibration.rejected
    assert calibration.corner_degrees > 95
    assert worst_difference(calibration.lens, WIDE, 95) < 0.25
    assert calibration.lens.fov == pytest.approx(230, abs=4)


@pytest.mark.parametrize(
    ("table", "distance"),
    [
        ({"model": "equidistant", "focal": 180, "fov": 280}, (3.5, 7)),
        ({"model": "stereographic", "focal": 200, "fov": 200}, (4, 8)),
        ({"model": "orthographic", "focal": 430, "fov": 165}, (4, 8)),
        ({"model": "pinhole", "focal": 900, "fov": 70, "distortion": [-0.1]}, (12, 20)),
        ({"model": "equidistant", "focal": 260, "center": [1350, 440], "fov": 195}, (4, 8)),
    ],
)
def test_fits_any_lens_with_no_first_guess(table, distance):
    truth = lens_from_table({"size": [1800, 900], **table})
    corners = true_corners(truth, board_poses(truth, 12, seed=1, distance=distance))
    fit = fit_lens(corners + np.random.default_rng(0).normal(0, 0.03, corners.shape), truth.size)
    assert fit.errors().mean() < 0.045
    assert worst_difference(fit.lens(truth.size), truth, np.degrees(fit.angles().max())) < 0.5


def test_a_bowed_board_does_not_bend_the_lens():
    corners = true_corners(WIDE, board_poses(WIDE, 10, seed=1), bow=0.01)
    assert worst_difference(fit_lens(corners, WIDE.size).lens(WIDE.size), WIDE, 90) < 0.02


def test_a_board_too_bent_to_find_as_shot_is_found_straightened():
    towards = rotation(yaw=75)
    pose = [(towards @ rotation(roll=90), towards[:, 2] * 2)]
    lens = lens_from_table({"model": "equidistant", "size": [800, 800], "focal": 145, "fov": 310})
    grey = (next(render(lens, pose)) * 255).astype(np.float32)
    found = find_corners_through(lens, grey, BOARD)
    assert farthest_from_any(found, true_corners(lens, pose)) < 0.3


def test_corners_of_a_large_picture_are_placed_at_full_resolution():
    pose = board_poses(WIDE, 1, seed=1)
    grey = cv2.resize(next(render(WIDE, pose, noise=0)).astype(np.float32), None, fx=5, fy=5)
    truth = true_corners(WIDE.scaled((3200, 3100)), pose)
    found = find_corners(grey * 255, BOARD)
    assert farthest_from_any(found, truth) < 5 * 0.3  # the enlargement also enlarges jagged edges
    np.testing.assert_allclose(found.mean(axis=(0, 1)), truth.mean(axis=(0, 1, 2)), atol=0.15)


def test_each_unusable_photograph_is_rejected_with_its_reason(tmp_path):
    poses = board_poses(WIDE, 8, seed=2, distance=(4, 6))
    pictures = list(render(WIDE, poses))
    other_lens = WIDE.scaled((480, 620)).with_size(WIDE.size)
    extras = {
        "no whole 8x6 board": np.full((620, 640), 0.5),
        "it is 620x640": pictures[0].T,
        "just where it is in 1.pgm": pictures[1],
        "do not fit with the rest": next(render(other_lens, [(np.eye(3), np.array([0, 0, 3]))])),
        "damaged": pictures[2],
    }
    paths = save(tmp_path, pictures + list(extras.values()))
    paths[-1].write_bytes(b"P5 cut short")
    calibration = calibrate_lens(paths, BOARD)
    assert list(calibration.rejected) == paths[8:]
    for reason, expected in zip(calibration.rejected.values(), extras, strict=True):
        assert expected in reason
    assert worst_difference(calibration.lens, WIDE, 80) < 0.25
    with pytest.raises(InputError, match="try --board 8x6"):
        calibrate_lens(paths[:3], (9, 7))


def test_untilted_boards_leave_a_pinholes_focal_length_uncertain(tmp_path):
    lens = lens_from_table({"model": "pinhole", "size": [400, 300], "focal": 900})
    poses = [(rotation(roll=20 * n), np.array([n - 2, 0, 45 + n])) for n in range(5)]
    with pytest.raises(InputError, match="tilted"):
        calibrate_lens(save(tmp_path, render(lens, poses)), BOARD)


def test_the_orientation_tag_is_ignored(tmp_path):
    picture = np.zeros((32, 48), np.uint8)
    picture[:16, :16] = 255
    exif = b"Exif\0\0II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0\x06\0\0\0\0\0\0\0"
    jpeg = cv2.imencode(".jpg", picture)[1].tobytes()
    marked = jpeg[:2] + b"\xff\xe1" + (len(exif) + 2).to_bytes(2) + exif + jpeg[2:]
    (tmp_path / "a.jpg").write_bytes(marked)
    assert cv2.imread(str(tmp_path / "a.jpg")).shape[:2] == (48, 32)
    tifffile.imwrite(tmp_path / "a.tif", picture, extratags=[(274, "H", 1, 6, False)])
    for name in ("a.jpg", "a.tif"):
        np.testing.assert_allclose(read_grey(tmp_path / name), picture, atol=5)
