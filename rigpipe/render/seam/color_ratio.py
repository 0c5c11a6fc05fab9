"""Compares the colours of a seam's two cameras, at each place along it."""

import math

import cv2
import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.render.seam.features import DARKEST
from rigpipe.render.seam.strip import BAND, FIELD_ANGLES, STEP, shifted_band

_COMPARED_DEGREES, _BLUR_DEGREES = 2.0, 2.5  # across the seam, and along it
_UNCERTAINTY = 0.01  # of a ratio of reduced pictures; smaller differences are mostly left alone
_WIDE_DEGREES, _DOUBT = 8.0, 1.0  # the wide average is used where the local ratio is noisy
_MAX_RATIO = 64.0
_ROW_WEIGHTS = np.exp(-0.5 * (np.degrees(FIELD_ANGLES[BAND]) / _COMPARED_DEGREES) ** 2, dtype="f4")


def log_ratio(colors: Float32, shifts: Float32) -> Float32:
    """Returns (3, columns): how much brighter the first camera is, with both aligned.

    `colors` is as `StripFeatures` has it, and `shifts` is the band's, in pixels of the strip.
    """
    aligned = np.array([shifted_band(*each) for each in zip(colors, shifts / 2, strict=True)])
    seen = np.isfinite(aligned[0, 0] + aligned[1, 0])
    # In the square root, a lamp does not outweigh all that lies beside it.
    first, second = np.sqrt(np.fmax(aligned, 0) + np.float32(DARKEST))
    weights = seen * _ROW_WEIGHTS[:, None]
    a, b = first * weights, second * weights
    terms = a, b, a * first, a * second, b * second, weights[None]
    sums = _along_seam(np.concatenate([term.sum(axis=1) for term in terms]), _BLUR_DEGREES)
    (a, b, aa, ab, bb), count = sums[:-1].reshape(5, 3, -1), sums[-1]
    wide = np.log(_along_seam(a, _WIDE_DEGREES) / _along_seam(b, _WIDE_DEGREES))
    # Where the cameras show different things, their ratio says little of their gains.
    scatter = np.maximum(aa / a**2 - 2 * ab / (a * b) + bb / b**2, 0) * count
    local = np.log(a / b) - wide
    logs = 2 * (wide + local * local**2 / (local**2 + _DOUBT * scatter + np.float32(1e-9)))
    logs = logs.clip(-math.log(_MAX_RATIO), math.log(_MAX_RATIO))
    return np.asarray(logs * np.clip(np.abs(logs) / _UNCERTAINTY - 0.5, 0, 1))


def _along_seam(sums: Float32, degrees: float) -> Float32:
    """Blurs each row of sums, and keeps them above 0."""
    sigma = math.radians(degrees) / (2 * STEP)
    return np.asarray(cv2.GaussianBlur(sums, (0, 1), sigma) + np.float32(1e-3))
