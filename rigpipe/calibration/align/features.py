"""Rough poses from features alone, for cameras that are nowhere near where the rig file says."""

import itertools
import math
from collections.abc import Sequence

import cv2
import numpy as np

from rigpipe.calibration.align.eyes import Eye, axis_of, pixels_per_radian
from rigpipe.calibration.align.unknowns import ZOOM, Unknowns, posed
from rigpipe.core.arrays import Array, Float64
from rigpipe.rig.camera import Camera

_SIDE = 1000
_WIDEST = math.radians(115)
_FEATURES = 3000
_TOLERANCE = math.radians(2.5)
_DRAWS = 400
_MIN_AGREEING = 7
_SAME_WAY = math.cos(math.radians(15))


def poses_from_features(
    unknowns: Unknowns, eyes: Sequence[Eye], zooms: Sequence[Float64]
) -> tuple[list[Camera], Float64]:
    """The cameras with new poses, where any were found, and which of the `zooms` fits best."""
    number = max(
        {number for eye in eyes for number in eye.shots},
        key=lambda number: sum(number in eye.shots for eye in eyes),
    )
    features = {
        index: _features(unknowns.start[index], eye, number, unknowns.rim_angles[index])
        for index, eye in enumerate(eyes)
        if number in eye.shots
    }
    pairs = {
        (a, b): _paired(features[a], features[b]) for a, b in itertools.combinations(features, 2)
    }
    trials = []
    for zoom in zooms:
        changes = unknowns.unchanged()
        changes[:, ZOOM] = zoom
        level = [posed(camera, np.eye(3)) for camera in unknowns.cameras(changes)]
        links = [
            (*_rotation(level[a].unproject(here), level[b].unproject(there)), a, b)
            for (a, b), (here, there) in pairs.items()
        ]
        trials.append(([link for link in links if _credible(unknowns.start, *link)], changes))
    links, changes = max(trials, key=lambda trial: sum(link[0] for link in trial[0]))
    links.sort(key=lambda link: -link[0])
    poses: dict[int, Float64] = {}
    while len(poses) < len(eyes):
        for _, a_from_b, a, b in links:
            if (a in poses) != (b in poses):
                poses |= {b: poses[a] @ a_from_b} if a in poses else {a: poses[b] @ a_from_b.T}
                break
        else:
            first = min(set(range(len(eyes))) - set(poses))
            poses[first] = unknowns.start[first].rig_from_camera
    return [posed(camera, poses[i]) for i, camera in enumerate(unknowns.start)], changes


def _credible(cameras: Sequence[Camera], agreeing: int, a_from_b: Float64, a: int, b: int) -> bool:
    """In a symmetric place, cameras that look different ways seem to look the same way."""
    stated = axis_of(cameras[a]) @ axis_of(cameras[b])
    return agreeing >= _MIN_AGREEING and not (a_from_b[2, 2] > _SAME_WAY > stated)


def _features(camera: Camera, eye: Eye, number: int, rim: float) -> tuple[Float64, Array]:
    """Sensor pixels and descriptors, from a stereographic view, which keeps small shapes."""
    extent, sharpness = 2 * math.tan(min(rim, _WIDEST) / 2), pixels_per_radian(camera.lens)
    side = min(_SIDE, max(round(2 * extent * sharpness), 64))
    level = posed(camera, np.eye(3))

    def pixels(x: Array, y: Array) -> Float64:
        u, v = np.broadcast_arrays((2 * x / side - 1) * extent, (2 * y / side - 1) * extent)
        return level.project(np.stack([u, v, 1 - (u * u + v * v) / 4], axis=-1))

    steps = np.arange(side)
    picture, seen = eye.look(number, pixels(steps, steps[:, None]), extent * sharpness / side * 1.4)
    if not seen.any():
        return np.empty((0, 2)), np.empty((0, 128), np.float32)
    # Detail on flat grey, so that the rim is no feature and shadows count as much as sunlight.
    tones = np.log(picture.clip(0) + 0.1 * abs(float(picture[seen].mean())) + 1e-6) * seen
    around = cv2.blur(tones, (31, 31)) / (cv2.blur(seen.astype(np.float32), (31, 31)) + 1e-6)
    detail = (tones - around) * seen
    detail = 128 + 40 * detail / (detail[seen].std() + 1e-6)
    sift = cv2.SIFT.create(_FEATURES, contrastThreshold=0.02)
    points, descriptors = sift.detectAndCompute(
        detail.clip(0, 255).astype(np.uint8), seen.view(np.uint8)
    )
    if len(points) < 2:
        return np.empty((0, 2)), np.empty((0, 128), np.float32)
    return pixels(*np.array([point.pt for point in points]).T), descriptors


def _paired(one: tuple[Float64, Array], other: tuple[Float64, Array]) -> tuple[Float64, Float64]:
    if not len(one[0]) or not len(other[0]):
        return np.empty((0, 2)), np.empty((0, 2))
    squares = (other[1] ** 2).sum(axis=1) - 2 * one[1] @ other[1].T
    squares += (one[1] ** 2).sum(axis=1)[:, None]
    nearest, (best, second) = squares.argmin(axis=1), np.partition(squares, 1, axis=1)[:, :2].T
    mutual = squares.argmin(axis=0)[nearest] == np.arange(len(nearest))
    distinct = mutual & (best < 0.85**2 * second)
    return one[0][distinct], other[0][nearest[distinct]]


def _rotation(here: Float64, there: Float64) -> tuple[int, Float64]:
    """How many pairs of rays agree on a rotation from `there` to `here`, and that rotation."""
    seen = np.isfinite(here.sum(axis=1) + there.sum(axis=1))
    here, there = here[seen], there[seen]
    if len(here) < _MIN_AGREEING:
        return 0, np.eye(3)
    draws = np.random.default_rng(0).integers(len(here), size=(10 * _DRAWS, 2))
    spans = [
        np.linalg.norm(rays[draws[:, 0]] - rays[draws[:, 1]], axis=1) for rays in (here, there)
    ]
    draws = draws[np.argsort(np.abs(spans[0] - spans[1]) / _TOLERANCE + (spans[0] < 0.1))[:_DRAWS]]
    turned = there @ _best_rotation(here[draws], there[draws]).transpose(0, 2, 1)
    agreeing = (turned * here).sum(axis=2) > math.cos(_TOLERANCE)
    best = agreeing[agreeing.sum(axis=1).argmax()]
    if best.sum() < _MIN_AGREEING:
        return 0, np.eye(3)
    return int(best.sum()), _best_rotation(here[best], there[best])


def _best_rotation(here: Float64, there: Float64) -> Float64:
    left, _, right = np.linalg.svd(here.swapaxes(-1, -2) @ there)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.asarray(left @ right)
