"""Normalises white balances and colour matrices to the form that `FrameInfo` keeps."""

from collections.abc import Sequence

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.raw.frame import Matrix, Triple

# Linear sRGB to CIE XYZ, with the D65 white point, as dcraw and OpenCV round it.
XYZ_FROM_SRGB = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)


def balance_of(multipliers: Sequence[float]) -> Triple | None:
    """Scales red, green and blue multipliers so that green is 1. Returns None for nonsense."""
    red, green, blue = (float(value) for value in multipliers[:3])
    if not (green > 0 and 0.01 < red / green < 100 and 0.01 < blue / green < 100):
        return None
    return red / green, 1.0, blue / green


def as_matrix(srgb_from_camera: Array) -> Matrix | None:
    """Scales each row to sum to 1. Returns None for a matrix that is absent or nonsense."""
    matrix = srgb_from_camera.astype(np.float64)
    if not (np.abs(matrix).max() < 100 and matrix.sum(axis=1).min() > 0.01):
        return None
    red, green, blue = ((r, g, b) for r, g, b in (matrix / matrix.sum(axis=1)[:, None]).tolist())
    return red, green, blue


def matrix_from_xyz(camera_from_xyz: Array) -> Matrix | None:
    """Turns a matrix like a DNG's ColorMatrix into one from balanced camera RGB to sRGB."""
    camera_from_srgb = camera_from_xyz.astype(np.float64) @ XYZ_FROM_SRGB
    white = camera_from_srgb.sum(axis=1, keepdims=True)
    if not white.min() > 1e-5 or abs(np.linalg.det(camera_from_srgb / white)) < 1e-6:
        return None
    return as_matrix(np.linalg.inv(camera_from_srgb / white))
