import numpy as np
import pytest

from rigpipe.calibration.align.align import align_rig
from rigpipe.core.errors import InputError
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensors_of
from tests.calibration.init.cards import circle, first_rig, poses, save, set_orientation, world


@pytest.mark.parametrize(
    ("rolls", "orientation", "sky"),
    [((90, -90), 6, False), ((-90, 90), 6, True), ((90, -90), 1, True), ((0, 180), 1, False)],
)
def test_rolls_come_from_the_tag_the_rims_and_the_sky(tmp_path, rolls, orientation, sky):
    halves = [
        circle(yaw, 0, roll, world(sky=sky)) for yaw, roll in zip((0, 180), rolls, strict=True)
    ]
    save(tmp_path / "a.dng", np.hstack(halves))
    set_orientation(tmp_path / "a.dng", orientation)
    rig, report = first_rig(tmp_path)
    assert poses(rig).tolist() == [[0, 0, rolls[0]], [180, 0, rolls[1]]]
    assert f'the roll is {rolls[0]} for "front"' in report


def test_a_lone_sideways_camera_is_reported_and_not_turned(tmp_path):
    save(tmp_path / "a.dng", circle(roll=-90))
    rig, report = first_rig(tmp_path)
    assert rig.cameras[0].roll == 0
    assert "looks sideways" in report and "set roll to -90" in report


def test_a_stereo_pair_faces_forward_and_is_never_aligned_back_to_back(tmp_path):
    save(tmp_path / "a.dng", np.hstack([circle(0), circle(1.5)]))
    rig, report = first_rig(tmp_path)
    assert poses(rig).tolist() == [[0, 0, 0]] * 2 and "VR180" in report
    rig.path.write_text(rig.path.read_text().replace("yaw = 0.0", "yaw = 180", 1))
    with pytest.raises(InputError, match="VR180"):
        align_rig(Rig.load(rig.path))


@pytest.mark.parametrize(
    ("shots", "frames"),
    [
        ([(0, 0, 0), (90, 0, 0), (180, 0, 0), (270, 0, 0)], 1),
        ([(0, -15, 90), (240, -15, 90), (120, -15, 90)], 2),
        ([(0, 0, 0), (180, 0, 0)], 1),
    ],
)
def test_turns_on_a_panoramic_head_become_cameras(tmp_path, shots, frames):
    for number, (yaw, pitch, roll) in enumerate(np.repeat(shots, frames, axis=0)):
        save(
            tmp_path / f"DSC_{98 + number:04}.dng",
            circle(yaw + 25, pitch, roll) / (1 + number % frames),
        )
    rig, report = first_rig(tmp_path)
    assert poses(rig) == pytest.approx(np.array(shots), abs=1.5)
    assert [len(s.open_replay().entries()) for s in sensors_of(rig)] == [frames] * len(shots)
    assert rig.sync.tolerance >= 60 and "panoramic head" in report


@pytest.mark.parametrize("shots", [[(0, 0), (0, 0)], [(0, 0), (12, 0), (24, 0)], [(0, 1), (0, 2)]])
def test_a_camera_that_stood_still_moved_a_little_or_went_elsewhere_stays_one(tmp_path, shots):
    for number, (yaw, seed) in enumerate(shots):
        save(tmp_path / f"{number}.dng", circle(yaw, scene=world(seed)))
    rig, _ = first_rig(tmp_path)
    assert [camera.source.paths for camera in rig.cameras] == [(tmp_path,)]


def test_two_shots_of_a_bare_horizon_are_no_half_turn(tmp_path):
    for name in ("1.dng", "2.dng"):
        save(tmp_path / name, circle(scene=world(detail=0)))
    assert len(first_rig(tmp_path)[0].cameras) == 1
