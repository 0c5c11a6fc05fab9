import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from rigpipe.geometry.pose import angles, rotation
from rigpipe.geometry.views import Equirect, Pinhole

degrees = st.floats(-180, 180)


@given(degrees, st.floats(-90, 90), degrees)
def test_a_pose_is_yaw_then_pitch_then_roll_and_reads_back(yaw, pitch, roll):
    matrix = rotation(yaw, pitch, roll)
    assert np.allclose(
        matrix, Rotation.from_euler("YXZ", [yaw, pitch, roll], degrees=True).as_matrix()
    )
    assert np.allclose(rotation(*angles(matrix)), matrix, atol=1e-6)


def test_yaw_turns_right_and_pitch_turns_up():
    assert np.allclose(rotation(yaw=90) @ [0, 0, 1], [1, 0, 0])
    assert np.allclose(rotation(pitch=90) @ [0, 0, 1], [0, -1, 0])


def test_a_pinholes_fov_runs_from_edge_to_edge():
    left, right = Pinhole((200, 100), fov=100, yaw=30).rays(np.array([-0.5, 199.5]), np.array(49.5))
    assert np.degrees(np.arctan2(left[0], left[2])) == pytest.approx(-20)
    assert np.degrees(np.arctan2(right[0], right[2])) == pytest.approx(80)


def test_an_equirect_has_yaw_0_in_its_middle_and_goes_on_past_its_edges():
    rays = Equirect((360, 180)).rays
    assert np.allclose(
        rays(np.array([179.5, 269.5, 0]), np.array([89.5, 89.5, -0.5])),
        [[0, 0, 1], [1, 0, 0], [0, -1, 0]],
    )
    assert np.allclose(rays(np.array(-3), np.array(-2)), rays(np.array(177), np.array(1)))
