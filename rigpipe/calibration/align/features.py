"""Finds rough poses from SIFT features, for cameras that are far from their stated poses."""

import itertools
import math
from collections.abc import Sequence
from typing import TypeAlias

import cv2
import numpy as np

from rigpipe.calibration.align.frames import CameraFrames, set_numbers
from rigpipe.calibration.align.overlaps import axis_cosine
from rigpipe.calibration.align.unknowns import Unknowns
from rigpipe.calibration.lens_metrics import pixels_per_radian
from rigpipe.core.arrays import Array, Float64
from rigpipe.geometry.rays import stereographic_rays
from rigpipe.rig.camera import Camera

_MAX_SIDE = 1000
_MAX_ANGLE = math.radians(115)
_MAX_FEATURES = 3000
_TOLERANCE = math.radians(2.5)
_RANSAC_DRAWS = 400
_MIN_INLIERS = 7
SAME_WAY = math.cos(math.radians(15))
Features: TypeAlias = tuple[Float64, Array]  # (n, 2) sensor pixels and (n, 128) descriptors


def poses_from_features(
    unknowns: Unknowns, frames: Sequence[CameraFrames], zooms: Sequence[Float64]
) -> tuple[list[Camera], Float64]:
    """Returns the cameras with any poses found, and the changes for the best of the `zooms`."""
    number = max(set_numbers(frames), key=lambda n: sum(n in own.by_set for own in frames))
    features = {
        index: find_features(unknowns.start[index], own, number, unknowns.rim_angles[index])
        for index, own in enumerate(frames)
        if number in own.by_set
    }
    pairs = {
        (a, b): match_features(features[a], features[b])
        for a, b in itertools.combinations(features, 2)
    }
    trials = []
    for zoom in zooms:
        changes = unknowns.zoomed(zoom)
        unposed = [camera.with_pose(np.eye(3)) for camera in unknowns.cameras(changes)]
        links = [
            (*ransac_rotation(unposed[a].unproject(here), unposed[b].unproject(there)), a, b)
            for (a, b), (here, there) in pairs.items()
        ]
        trials.append(([link for link in links if _credible(unknowns.start, *link)], changes))
    links, changes = max(trials, key=lambda trial: sum(link[0] for link in trial[0]))
    links.sort(key=lambda link: -link[0])
    poses: dict[int, Float64] = {}
    while len(poses) < len(frames):
        for _, a_from_b, a, b in links:
            if (a in poses) != (b in poses):
                poses |= {b: poses[a] @ a_from_b} if a in poses else {a: poses[b] @ a_from_b.T}
                break
        else:
            first = min(set(range(len(frames))) - set(poses))
            poses[first] = unknowns.start[first].rig_from_camera
    return [camera.with_pose(poses[i]) for i, camera in enumerate(unknowns.start)], changes


def _credible(cameras: Sequence[Camera], inliers: int, a_from_b: Float64, a: int, b: int) -> bool:
    """Rejects few inliers, and cameras that a symmetric place makes seem to look the same way."""
    stated = axis_cosine(cameras, (a, b))
    return inliers >= _MIN_INLIERS and not (a_from_b[2, 2] > SAME_WAY > stated)


def find_features(camera: Camera, frames: CameraFrames, number: int, rim: float) -> Features:
    """Finds features in a stereographic view, which keeps small shapes."""
    extent, resolution = 2 * math.tan(min(rim, _MAX_ANGLE) / 2), pixels_per_radian(camera.lens)
    side = min(_MAX_SIDE, max(round(2 * extent * resolution), 64))
    unposed = camera.with_pose(np.eye(3))

    def pixels(x: Array, y: Array) -> Float64:
        plane = (2 * np.stack(np.broadcast_arrays(x, y), axis=-1) / side - 1) * extent / 2
        return unposed.project(stereographic_rays(plane))

    steps = np.arange(side)
    stride = extent * resolution / side * 1.4
    picture, seen = frames.grey_at(number, pixels(steps, steps[:, None]), stride)
    if not seen.any():
        return np.empty((0, 2)), np.empty((0, 128), np.float32)
    # Detail on flat grey, so that the rim is no feature and shadows count as much as sunlight.
    tones = np.log(picture.clip(0) + 0.1 * abs(float(picture[seen].mean())) + 1e-6) * seen
    around = cv2.blur(tones, (31, 31)) / (cv2.blur(seen.astype(np.float32), (31, 31)) + 1e-6)
    detail = (tones - around) * seen
    detail = 128 + 40 * detail / (detail[seen].std() + 1e-6)
    sift = cv2.SIFT.create(_MAX_FEATURES, contrastThreshold=0.02)
    points, descriptors = sift.detectAndCompute(
        detail.clip(0, 255).astype(np.uint8), seen.view(np.uint8)
    )
    if len(points) < 2:
        return np.empty((0, 2)), np.empty((0, 128), np.float32)
    return pixels(*np.array([point.pt for point in points]).T), descriptors


def match_features(one: Features, other: Features) -> tuple[Float64, Float64]:
    """Returns the sensor pixels, in each picture, of the features that match."""
    if not len(one[0]) or not len(other[0]):
        return np.empty((0, 2)), np.empty((0, 2))
    squares = (other[1] ** 2).sum(axis=1) - 2 * one[1] @ other[1].T
    squares += (one[1] ** 2).sum(axis=1)[:, None]
    nearest, (best, second) = squares.argmin(axis=1), np.partition(squares, 1, axis=1)[:, :2].T
    mutual = squares.argmin(axis=0)[nearest] == np.arange(len(nearest))
    distinct = mutual & (best < 0.85**2 * second)
    return one[0][distinct], other[0][nearest[distinct]]


def ransac_rotation(here: Float64, there: Float64) -> tuple[int, Float64]:
    """Returns the inlier count of the best rotation from `there` to `here`, and that rotation."""
    seen = np.isfinite(here.sum(axis=1) + there.sum(axis=1))
    here, there = here[seen], there[seen]
    if len(here) < _MIN_INLIERS:
        return 0, np.eye(3)
    draws = np.random.default_rng(0).integers(len(here), size=(10 * _RANSAC_DRAWS, 2))
    spans = [
        np.linalg.norm(rays[draws[:, 0]] - rays[draws[:, 1]], axis=1) for rays in (here, there)
    ]
    mismatch = np.abs(spans[0] - spans[1]) / _TOLERANCE + (spans[0] < 0.1)
    draws = draws[np.argsort(mismatch)[:_RANSAC_DRAWS]]
    turned = there @ _best_rotation(here[draws], there[draws]).transpose(0, 2, 1)
    inliers = (turned * here).sum(axis=2) > math.cos(_TOLERANCE)
    best = inliers[inliers.sum(axis=1).argmax()]
    if best.sum() < _MIN_INLIERS:
        return 0, np.eye(3)
    return int(best.sum()), _best_rotation(here[best], there[best])


def _best_rotation(here: Float64, there: Float64) -> Float64:
    left, _, right = np.linalg.svd(here.swapaxes(-1, -2) @ there)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.asarray(left @ right)
