"""Compares two fisheye pictures as wholes: do they look the same way, or meet at their rims?"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rigpipe.calibration.align.features import (
    SAME_WAY,
    find_features,
    match_features,
    ransac_rotation,
)
from rigpipe.calibration.align.frames import CameraFrames
from rigpipe.calibration.lens_metrics import pixels_per_radian
from rigpipe.core.arrays import Array, Float64
from rigpipe.geometry.rays import cone_rays
from rigpipe.rig.camera import Camera

FINE, COARSE = 4.0, 30.0  # degrees: the largest detail that is compared
_RINGS = np.radians(np.arange(79, 98))  # where the true 90° may be, in a guessed lens
_SLACK = 5  # degrees by which a sensor may be off a quarter turn
_MIN_CORRELATION, _MIN_LEAD = 0.45, 1.6  # of fine detail, for rims that meet
_MIN_STEREO_INLIERS, _PLAINLY_STEREO = 25, 0.18  # a count, and a share of the features


def rim_correlations(
    cameras: Sequence[Camera], frames: Sequence[CameraFrames], detail: float
) -> Float64:
    """Rates how well two cameras' rims meet back to back, from -1 to 1.

    Gives a figure for each sum of their rolls: 0°, 90°, 180° and 270°. Their poses are ignored.
    """
    number = min(frames[0].by_set.keys() & frames[1].by_set.keys())
    (one, seen), (other, also) = (
        _rings(camera, own, number, detail) for camera, own in zip(cameras, frames, strict=True)
    )
    rated = np.zeros((4, 2 * _SLACK + 1))
    for quarter, slack in np.ndindex(4, 2 * _SLACK + 1):
        # Seen from behind, the rim runs the other way round.
        places = (180 - 90 * quarter + slack - _SLACK - np.arange(360)) % 360
        both = seen & also[:, places]
        ours, theirs = one * both, other[:, places] * both
        energy = np.sqrt((ours**2).sum(axis=1) * (theirs**2).sum(axis=1)) + 1e-9
        rated[quarter, slack] = ((ours * theirs).sum(axis=1) / energy * (both.sum(1) > 120)).max()
    return np.asarray(rated.max(axis=1))


def rims_meet(cameras: Sequence[Camera], frames: Sequence[CameraFrames]) -> int | None:
    """Returns the sum of rolls with which the rims plainly meet, in degrees, if there is one."""
    rated = rim_correlations(cameras, frames, FINE)
    second, best = np.sort(rated)[-2:]
    return 90 * int(rated.argmax()) if best > max(_MIN_CORRELATION, _MIN_LEAD * second) else None


def stereo_rotation(cameras: Sequence[Camera], frames: Sequence[CameraFrames]) -> Float64 | None:
    """Returns the rotation from the second camera to the first, if both show the same picture."""
    common = frames[0].by_set.keys() & frames[1].by_set.keys()
    if not common:
        return None
    first, second = unposed = [camera.with_pose(np.eye(3)) for camera in cameras]
    one, other = (
        find_features(camera, own, min(common), camera.lens.max_angle)
        for camera, own in zip(unposed, frames, strict=True)
    )
    here, there = match_features(one, other)
    inliers, turn = ransac_rotation(first.unproject(here), second.unproject(there))
    if inliers < _MIN_STEREO_INLIERS or turn[2, 2] < SAME_WAY:
        return None
    # A symmetric place looks much the same both ways, but then the rims meet too.
    plainly = inliers > _PLAINLY_STEREO * min(len(one[0]), len(other[0]))
    return turn if plainly or rims_meet(cameras, frames) is None else None


def _rings(camera: Camera, frames: CameraFrames, number: int, detail: float) -> tuple[Array, Array]:
    """Samples rings near the rim, a degree apart. Returns their detail, and where they are seen."""
    rays = np.stack([cone_rays(angle, 360) for angle in _RINGS])
    stride = pixels_per_radian(camera.lens) * math.radians(0.5)
    grey, seen = frames.grey_at(number, camera.with_pose(np.eye(3)).project(rays), stride)

    def smoothed(values: Array, sigma: float) -> Array:
        total, weight = gaussian_filter1d([values * seen, seen * 1.0], sigma, mode="wrap")
        return np.asarray(total / (weight + 1e-6))

    tones = np.log(grey.clip(0) + 0.05 * np.abs(grey).mean() + 1e-6)
    tones = smoothed(tones, detail / 6) - smoothed(tones, detail)
    # At even contrast, or the horizon alone would make any two outdoor pictures alike.
    return tones / np.sqrt(smoothed(tones**2, 2 * detail) + 0.01**2), seen
