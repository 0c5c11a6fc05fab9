"""Decides how cameras share the panorama, and evens out their brightness along the seams.

A direction's *depth* in a camera is its angle from the edge of that camera's field, and it goes to
the camera that it lies deepest in. Fine detail crosses over in a narrow seam, so that parallax
leaves little ghosting. Brightness and colour cross over the whole overlap, by gains on a coarse
grid that are 1 wherever the cameras agree.
"""

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.geometry.views import Equirect
from rigpipe.output.coverage import pad_sphere
from rigpipe.raw.frame import Shading

GRID = Equirect((256, 128))  # of the reduced pictures and the gains
DEPTH_SCALE = 256  # tiles hold depths as uint16, in so many steps to the degree
DETAIL_DEGREES, _TONE_DEGREES = 3.0, 30.0
_RIM_DEGREES = 1.5  # nearer to its rim, a reduced picture is made of mirrored samples
_BLUR = 2.5  # of GRID's pixels
_DARKEST = 0.003  # of white; ratios of darker values are mostly noise
_UNCERTAINTY = 0.01  # of a ratio of reduced pictures; smaller differences are mostly left alone
_MAX_GAIN = 8.0


def blend_weights(depths: Array, width: float) -> Array:
    """Weighs (cameras, ...) depths: 0 at a camera's edge, or `width` short of the deepest."""
    nearness = np.clip(1 + (depths - depths.max(axis=0)) / np.float32(width), 0, 1)
    weights: Array = nearness * np.maximum(depths, 0)
    return weights


def blend_shares(depths: Array, width: float) -> Array:
    """Returns `blend_weights` scaled to a sum of 1, or 0 where no camera sees."""
    weights = blend_weights(depths, width)
    shares: Array = weights / np.maximum(weights.sum(axis=0), np.float32(1e-12))
    return shares


def seam_gains(pictures: Float32, depths: Float32) -> Float32:
    """Returns the gains that give each camera the low frequencies of a wide blend of them all.

    `pictures` and the result are (cameras, height, width, 3) on GRID, in linear light. `depths` is
    (cameras, height, width), in degrees, and 0 where a camera shows nothing.
    """
    shares = blend_shares(depths, _TONE_DEGREES)
    pictures = np.nan_to_num(pictures).clip(0, 1)
    blended = sum(picture * cv2.merge([s] * 3) for picture, s in zip(pictures, shares, strict=True))
    counted = depths > _RIM_DEGREES
    counted &= counted.sum(axis=0) > 1

    # By how much each camera exceeds the blend, around each point of its overlaps. Comparing means,
    # and not single points, cancels the false colour that a reduced picture has at edges.
    excesses = []
    for picture, where in zip(pictures, counted, strict=True):
        mask = cv2.merge([where.astype(np.float32)] * 3)
        own, all_ = (_blurred((each + np.float32(_DARKEST)) * mask) for each in (picture, blended))
        excesses.append(np.log((own + np.float32(1e-6)) / (all_ + np.float32(1e-6))))
    blend = sum(excess * cv2.merge([s] * 3) for excess, s in zip(excesses, shares, strict=True))
    # Outside the overlaps, each camera keeps its own brightness.
    shown = cv2.merge([shares.sum(axis=0).round()] * 3)
    limit = np.float32(np.log(_MAX_GAIN))
    logs = ((blend - np.stack(excesses)) * shown).clip(-limit, limit)
    gains: Float32 = np.exp(logs * logs**2 / (logs**2 + np.float32(_UNCERTAINTY**2)))
    return gains


def _blurred(grid: Float32) -> Float32:
    margin = int(3 * _BLUR) + 1
    blurred = cv2.GaussianBlur(pad_sphere(grid, margin), (2 * margin + 1,) * 2, _BLUR)
    return np.asarray(blurred[margin:-margin, margin:-margin])


def over_panorama(planes: Float32, size: tuple[int, int]) -> Shading:
    """Places (planes, height + 2, width + 2) values of GRID, padded round the sphere, on pixels."""
    step = size[0] / GRID.size[0]
    return Shading(planes, (-(step + 1) / 2,) * 2, (step, step))
