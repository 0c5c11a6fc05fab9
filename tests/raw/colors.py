"""Makes a camera's response to a scene by chapter 6 of the DNG specification, run backwards."""

import numpy as np

XYZ_FROM_SRGB = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)
BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
# A GoPro's two matrices, taken here to be for illuminants A and D65.
MATRIX_A = np.array(
    [[1.8331, -0.8166, -0.2478], [0.1391, 0.8961, -0.0367], [0.0822, 0.0662, 0.2597]]
)
MATRIX_D65 = np.array(
    [[1.0344, -0.4210, -0.0620], [-0.2315, 1.0625, 0.1948], [0.0093, 0.1058, 0.5541]]
)
TWO_MATRICES = {
    "ColorMatrix1": MATRIX_A,
    "CalibrationIlluminant1": 17,
    "ColorMatrix2": MATRIX_D65,
    "CalibrationIlluminant2": 21,
}
WHITES = {  # x and y, by kelvin
    2500: (0.4770, 0.4137),
    2856: (0.4476, 0.4074),
    4000: (0.3805, 0.3768),
    5003: (0.3457, 0.3585),
    6504: (0.3127, 0.3290),
    7504: (0.2990, 0.3149),
}


def xyz(white):
    return np.array([*white, 1 - sum(white)]) / white[1]


def mixed(kelvin, at_a, at_d65):
    share = np.clip((1 / kelvin - 1 / 6504) / (1 / 2856 - 1 / 6504), 0, 1)
    return share * at_a + (1 - share) * at_d65


def under_light(white, matrix):
    """Returns camera RGB from linear sRGB, whose white gives AsShotNeutral."""
    cones = (BRADFORD @ white) / (BRADFORD @ XYZ_FROM_SRGB.sum(axis=1))
    whole = matrix @ np.linalg.inv(BRADFORD) @ np.diag(cones) @ BRADFORD @ XYZ_FROM_SRGB
    return whole / whole.sum(axis=1).max()


def camera_from_srgb(kelvin, matrix=None):
    matrix = mixed(kelvin, MATRIX_A, MATRIX_D65) if matrix is None else matrix
    return under_light(xyz(WHITES[kelvin]), matrix)
