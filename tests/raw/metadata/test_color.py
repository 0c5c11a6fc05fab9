"""DNG colour, against chapter 6 of the specification worked backwards from a known scene."""

import struct

import numpy as np
import pytest

from rigpipe.raw.formats.decode import read_raw
from rigpipe.raw.metadata.color import mired_and_tint
from tests.raw.colors import (
    BRADFORD,
    MATRIX_A,
    MATRIX_D65,
    TWO_MATRICES,
    WHITES,
    XYZ_FROM_SRGB,
    camera_from_srgb,
    mixed,
    xyz,
)
from tests.raw.dngs import build_dng

CALIBRATION = np.array([[1.1, 0.03, 0], [0.02, 1, -0.02], [0, 0.01, 0.9]])


@pytest.fixture
def read(tmp_path):
    return lambda **tags: read_raw(build_dng(tmp_path / "a.dng", **tags)).info


def assert_undoes(info, camera):
    whole = np.multiply(info.srgb_from_camera, info.white_balance) @ camera
    np.testing.assert_allclose(whole / whole[1].sum(), np.eye(3), atol=3e-3)
    assert not info.warnings


@pytest.mark.parametrize("kelvin", WHITES)
def test_the_temperature_of_known_whites(kelvin):
    assert mired_and_tint(WHITES[kelvin])[0] == pytest.approx(1e6 / kelvin, abs=0.5)


@pytest.mark.parametrize("kelvin", WHITES)
@pytest.mark.parametrize("swapped", [False, True])
def test_two_matrices_are_mixed_at_the_shots_white(read, kelvin, swapped):
    tags = {k[:-1] + "21"[int(k[-1]) - 1] if swapped else k: v for k, v in TWO_MATRICES.items()}
    camera = camera_from_srgb(kelvin)
    assert_undoes(read(AsShotNeutral=camera.sum(axis=1), **tags), camera)
    assert_undoes(read(AsShotNeutral=None, AsShotWhiteXY=WHITES[kelvin], **tags), camera)


@pytest.mark.parametrize("signatures", [(None, None), ("a", "a"), ("a", "b"), ("a", None)])
def test_a_cameras_calibration_counts_if_the_signatures_match(read, signatures):
    gains, matches = np.array([1.7, 1, 1.2]), signatures[0] == signatures[1]
    camera = gains[:, None] * (CALIBRATION if matches else np.eye(3)) @ camera_from_srgb(4000)
    info = read(
        AsShotNeutral=camera.sum(axis=1),
        AnalogBalance=gains,
        CameraCalibration1=CALIBRATION,
        CameraCalibration2=CALIBRATION,
        CameraCalibrationSignature=signatures[0],
        ProfileCalibrationSignature=signatures[1],
        **TWO_MATRICES,
    )
    assert_undoes(info, camera)


def test_forward_matrices_take_the_place_of_bradford(read):
    first = np.array([[0.5202, 0.3299, 0.1142], [0.2713, 0.6939, 0.0347], [0.1178, 0.0011, 0.7062]])
    second = np.array([[0.7889, 0.1273, 0.0482], [0.24, 0.97, -0.21], [-0.0026, -0.4406, 1.2683]])
    cones = (BRADFORD @ xyz(WHITES[5003])) / (BRADFORD @ XYZ_FROM_SRGB.sum(axis=1))
    d50_from_srgb = np.linalg.inv(BRADFORD) @ np.diag(cones) @ BRADFORD @ XYZ_FROM_SRGB
    reference = np.diag(camera_from_srgb(4000).sum(axis=1))
    camera = CALIBRATION @ reference @ np.linalg.inv(mixed(4000, first, second)) @ d50_from_srgb
    tags = {"ForwardMatrix1": first, "ForwardMatrix2": second, **TWO_MATRICES}
    tags |= {"CameraCalibration1": CALIBRATION, "CameraCalibration2": CALIBRATION}
    assert_undoes(read(AsShotNeutral=camera.sum(axis=1), **tags), camera)


@pytest.mark.parametrize("kelvin", [2856, 4000, 6504])
def test_each_of_three_illuminants_has_its_own_matrix(read, kelvin):
    third = CALIBRATION @ MATRIX_D65
    white = struct.pack("<H4I", 0, 3805, 10_000, 3768, 10_000)
    tags = {"ColorMatrix3": third, "CalibrationIlluminant3": 255, "IlluminantData3": white}
    camera = camera_from_srgb(kelvin, {2856: MATRIX_A, 4000: third, 6504: MATRIX_D65}[kelvin])
    info = read(AsShotNeutral=None, AsShotWhiteXY=WHITES[kelvin], **tags, **TWO_MATRICES)
    assert_undoes(info, camera)


@pytest.mark.parametrize(("kelvin", "stated"), [(6504, False), (4000, True)])
def test_samples_that_are_balanced_already(read, kelvin, stated):
    camera = camera_from_srgb(kelvin, MATRIX_D65)
    gains = 1 / camera.sum(axis=1)
    analog = gains if stated else None
    info = read(ColorMatrix1=MATRIX_D65, AsShotNeutral=(1.0, 1, 1), AnalogBalance=analog)
    assert info.white_balance == (1, 1, 1)
    assert_undoes(info, gains[:, None] * camera)


def test_a_raspberry_pis_matrix_holds_for_any_balance(read):
    matrix = np.array([[1.8, -0.6, -0.2], [-0.3, 1.7, -0.4], [0, -0.6, 1.6]])
    tags = {"ColorMatrix1": np.linalg.inv(XYZ_FROM_SRGB @ matrix), "AsShotNeutral": (1.0, 1, 1)}
    info = read(Make="RaspberryPi", **tags)
    assert (info.white_balance, info.color_profile) == ((1, 1, 1), ())
    np.testing.assert_allclose(info.srgb_from_camera, matrix, atol=2e-3)
