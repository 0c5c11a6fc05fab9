"""Finds a camera's colour matrix for a white balance, by chapter 6 of the DNG specification."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rigpipe.core.arrays import Array, Float64
from rigpipe.raw.frame import Chromaticity, ColorProfile, Matrix, Triple

# Linear sRGB to CIE XYZ, with the D65 white point, as dcraw and OpenCV round it.
XYZ_FROM_SRGB = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)
D50, D65 = (0.3457, 0.3585), (0.31273, 0.32902)
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_MIREDS = np.arange(20.0, 1000, 5)
_MAX_PASSES = 30


def balance_of(multipliers: ArrayLike) -> Triple | None:
    """Scales red, green and blue multipliers so that green is 1. Returns None for nonsense."""
    red, green, blue = np.asarray(multipliers, float)[:3].tolist()
    if not (green > 0 and 0.01 < red / green < 100 and 0.01 < blue / green < 100):
        return None
    return red / green, 1.0, blue / green


def balance_of_neutral(neutral: Array) -> Triple | None:
    return balance_of(1 / neutral) if neutral.min() > 1e-9 else None


def as_rows(matrix: Array) -> Matrix:
    red, green, blue = ((r, g, b) for r, g, b in matrix.tolist())
    return red, green, blue


def as_matrix(srgb_from_camera: Array) -> Matrix | None:
    """Scales each row to sum to 1. Returns None for a matrix that is absent or nonsense."""
    matrix = srgb_from_camera.astype(np.float64)
    if not (np.abs(matrix).max() < 100 and matrix.sum(axis=1).min() > 0.01):
        return None
    return as_rows(matrix / matrix.sum(axis=1)[:, None])


def matrix_from_xyz(camera_from_xyz: Array) -> Matrix | None:
    """Turns a daylight matrix, as LibRaw lists them, into one from balanced camera RGB to sRGB."""
    camera_from_srgb = camera_from_xyz.astype(np.float64) @ XYZ_FROM_SRGB
    white = camera_from_srgb.sum(axis=1, keepdims=True)
    if not white.min() > 1e-5 or abs(np.linalg.det(camera_from_srgb / white)) < 1e-6:
        return None
    return as_matrix(np.linalg.inv(camera_from_srgb / white))


def is_sound(profile: ColorProfile) -> bool:
    """Whether a profile from a file or a peer is within bounds."""
    matrices = [m for e in profile for m in (e.color_matrix, e.calibration, e.forward_matrix) if m]
    in_range = all(np.abs(matrix).max() < 1e3 for matrix in matrices)
    return len(profile) <= 3 and in_range and all(is_white(each.white) for each in profile)


def is_white(white: Chromaticity) -> bool:
    x, y = white
    return x > 0.01 and y > 0.01 and x + y < 1


@lru_cache(256)  # most sequences have one balance in every frame
def white_of(profile: ColorProfile, balance: Triple) -> Chromaticity | None:
    """Returns the light that a balance makes grey, or None if there is no such light."""
    white = D50
    for _ in range(_MAX_PASSES):
        color, calibration, _forward = _mixed(profile, white)
        xyz = np.linalg.pinv(calibration @ color) @ np.reciprocal(balance)
        if not xyz.sum() > 1e-9:
            return None
        last, white = white, (float(xyz[0] / xyz.sum()), float(xyz[1] / xyz.sum()))
        if len(profile) == 1 or np.abs(np.subtract(white, last)).max() < 1e-6:
            break
    return white if is_white(white) else None


@lru_cache(256)
def balance_for(profile: ColorProfile, white: Chromaticity) -> Triple | None:
    """Returns the multipliers that make a light grey."""
    color, calibration, _forward = _mixed(profile, white)
    return balance_of_neutral(calibration @ color @ xyz_of(white))


@lru_cache(256)
def matrix_for(profile: ColorProfile, balance: Triple) -> Matrix | None:
    """Returns the matrix from camera RGB with this balance to sRGB, or None if there is none."""
    if (white := white_of(profile, balance)) is None:
        return None
    color, calibration, forward = _mixed(profile, white)
    neutral = np.reciprocal(balance)
    if forward is None:
        to_xyz = np.linalg.pinv(calibration @ color) * neutral
    else:
        to_reference = np.linalg.pinv(calibration) * neutral
        if not to_reference.sum(axis=1).min() > 1e-9:
            return None
        to_xyz = forward @ (to_reference / to_reference.sum(axis=1)[:, None])
    # From the white that the matrix gives grey to sRGB's, by Bradford's transform.
    source, target = (_BRADFORD @ each.sum(axis=1) for each in (to_xyz, XYZ_FROM_SRGB))
    if not source.min() > 1e-9:
        return None
    adapt = np.linalg.solve(_BRADFORD, (target / source)[:, None] * _BRADFORD)
    return as_matrix(np.linalg.solve(XYZ_FROM_SRGB, adapt @ to_xyz))


@lru_cache(64)
def mired_and_tint(white: Chromaticity) -> tuple[float, float]:
    """Returns a million over the correlated temperature, and the distance off the locus in uv."""
    x, y = white
    # The black body's locus in CIE 1960 uv, by Krystek (1985).
    t = 1e6 / _MIREDS
    u = (0.860117757 + 1.54118254e-4 * t + 1.28641212e-7 * t**2) / (
        1 + 8.42420235e-4 * t + 7.08145163e-7 * t**2
    )
    v = (0.317398726 + 4.22806245e-5 * t + 4.20481691e-8 * t**2) / (
        1 - 2.89741816e-5 * t + 1.61456053e-7 * t**2
    )
    locus = u + 1j * v
    along = np.gradient(locus)
    offsets = ((4 * x + 6j * y) / max(12 * y - 2 * x + 3, 1e-3) - locus) / along
    nearest = np.abs(offsets * along).argmin()
    steps, across = offsets[nearest].real, offsets[nearest].imag * abs(along[nearest])
    return float(np.interp(nearest + steps, range(len(t)), _MIREDS)), float(across)


def xyz_of(white: Chromaticity) -> Float64:
    x, y = white
    return np.array([x / y, 1, (1 - x - y) / y])


def _mixed(profile: ColorProfile, white: Chromaticity) -> tuple[Float64, Float64, Float64 | None]:
    """Returns the colour, calibration and forward matrices under a light."""
    weights = _weights(profile, white)
    color = np.tensordot(weights, [each.color_matrix for each in profile], 1)
    calibration = np.tensordot(weights, [each.calibration for each in profile], 1)
    forwards = [each.forward_matrix for each in profile if each.forward_matrix]
    if len(forwards) == len(profile):
        return color, calibration, np.tensordot(weights, forwards, 1)
    return color, calibration, np.array(forwards[0]) if forwards else None


def _weights(profile: ColorProfile, white: Chromaticity) -> Float64:
    if len(profile) == 1:
        return np.ones(1)
    offsets = np.array([mired_and_tint(each.white) for each in profile]) - mired_and_tint(white)
    if len(profile) == 2:  # linear in inverse temperature, and level past either light
        first, second = offsets[:, 0]
        share = np.clip(second / (second - first), 0, 1) if first != second else 1.0
        return np.array([share, 1 - share])
    # The specification leaves three lights to the reader. Adobe's SDK weighs them like this.
    nearness = 1 / (np.square(offsets * (1.5e-3, 15)).sum(axis=1) + 1e-8)
    share = nearness / nearness.sum()
    weights = np.maximum(share**2 * (3 - 2 * share) - 0.02, 0)
    return np.asarray(weights / weights.sum())
