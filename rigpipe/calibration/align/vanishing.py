"""Finds the vanishing points of lines on the sphere.

A vanishing point is a unit vector, and its opposite is the same point. Evidence is -ln of the
chance that lines of random directions would agree as well.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from rigpipe.calibration.align.lines import Lines, unit
from rigpipe.core.arrays import Array, Float64, Mask

# Of the direction of a line 8° long, since lenses and buildings are imperfect. Longer is surer.
_LINE_SIGMA, _LINE_LENGTH = math.radians(0.6), math.radians(8)
_END_SIGMA = 0.4  # pixels
_INLIER, _OUTLIER = 2.0, 3.0  # sigmas
_MAX_POINTS, _TRIALS = 10, 1500
_BOX_LINES = 24
_POINT_EVIDENCE, _BOX_EVIDENCE = 13.0, 22.0  # the least that count


@dataclass(frozen=True, eq=False)
class VanishingPoint:
    direction: Float64
    covariance: Float64
    evidence: float


def vanishing_points(lines: Lines) -> list[VanishingPoint]:
    """Finds the plainest point by RANSAC, sets its lines aside, and goes on to the next."""
    random = np.random.default_rng(0)
    points: list[VanishingPoint] = []
    while len(points) < _MAX_POINTS and len(distinct := lines[lines.distinct]) >= 4:
        chances = distinct.lengths**2 / (distinct.lengths**2).sum()
        pairs = random.choice(len(distinct), (2, _TRIALS), p=chances)
        trials = unit(np.cross(*distinct.normals[pairs[:, pairs[0] != pairs[1]]]))
        fits = [fit_point(lines, t) for t in trials[np.argsort(-evidence(lines, trials))[:5]]]
        best = max(fits, key=lambda point: point.evidence, default=None)
        if best is None or best.evidence < _POINT_EVIDENCE:
            break
        points.append(best)
        lines = lines[~inliers(lines, best.direction, _OUTLIER)]
    return points


def box_axes(lines: Lines) -> list[VanishingPoint]:
    """Finds three points at right angles that the longest lines run to, or none.

    A room's few long edges are too few for any one point, but together they are plain.
    """
    longest = lines[lines.distinct][:_BOX_LINES]
    normals = longest.normals
    if len(normals) < 6:
        return []
    # Two lines fix one axis, and a third line the turn about it.
    first = unit(np.cross(*normals[np.array(np.triu_indices(len(normals), 1))]))[:, None]
    second = unit(np.cross(first, normals))
    boxes = np.stack(np.broadcast_arrays(first, second, np.cross(first, second)), axis=2)
    boxes = boxes.reshape(-1, 3, 3)
    misses = _misses(longest, boxes).min(axis=1)
    if not (plain := _surprise(longest, misses, 3) > _BOX_EVIDENCE).any():
        return []
    # Lines within about 20° of each other tend to err alike, so they share one weight.
    shares = 1 / np.exp(((normals @ normals.T) ** 2 - 1) / 0.15).sum(axis=1)
    axes = boxes[plain][(np.exp(-0.5 * misses[plain] ** 2) @ (shares * longest.lengths)).argmax()]
    for _ in range(10):
        misses = _misses(longest, axes)
        own = misses.argmin(axis=0), np.arange(len(longest))
        tukey = (1 - (misses[own] / _OUTLIER) ** 2).clip(1e-6)
        weights = tukey * np.sqrt(shares) / _offset_sigmas(longest, axes)[own]
        rows = np.cross(axes[own[0]], longest.normals) * weights[:, None]
        covariance = np.linalg.inv(rows.T @ rows + np.eye(3))  # of a turn of the whole box
        errors = (axes @ longest.normals.T)[own] * weights
        axes = Rotation.from_rotvec(-covariance @ rows.T @ errors).apply(axes)
    crosses = (np.cross(np.eye(3), axis) for axis in axes)
    return [
        VanishingPoint(axis, cross @ covariance @ cross.T, float(own_evidence))
        for axis, cross, own_evidence in zip(axes, crosses, evidence(lines, axes), strict=True)
    ]


def inliers(lines: Lines, points: Float64, sigmas: float = _INLIER) -> Mask:
    """Marks (..., n): the lines that run to each of (..., 3) points."""
    return np.asarray(_misses(lines, points) < sigmas)


def evidence(lines: Lines, points: Float64) -> Float64:
    """Returns the evidence for each of (m, 3) points."""
    lines = lines[lines.distinct]
    return _surprise(lines, _misses(lines, points)) if len(lines) else np.zeros(len(points))


def fit_point(lines: Lines, point: Float64, square_to: Array | None = None) -> VanishingPoint:
    """Refines a point by robust least squares.

    `square_to` holds (m, 3) further directions at right angles to it, each divided by its sigma.
    """
    for _ in range(10):
        rows = lines.normals / _offset_sigmas(lines, point)[:, None]
        rows = rows if square_to is None else np.concatenate([rows, square_to])
        tukey = (1 - (rows @ point / _OUTLIER) ** 2).clip(1e-6)
        point, covariance = fit_pole(rows * tukey[:, None], point)
    return VanishingPoint(point, covariance, float(evidence(lines, point[None])[0]))


def fit_pole(rows: Float64, near: Float64) -> tuple[Float64, Float64]:
    """Returns the unit vector most nearly square to all rows, on `near`'s side, and its covariance.

    Each row is a direction divided by its sigma.
    """
    values, vectors = np.linalg.eigh(rows.T @ rows)
    covariance = vectors[:, 1:] / values[1:].clip(1e-6) @ vectors[:, 1:].T
    return vectors[:, 0] * math.copysign(1, vectors[:, 0] @ near), covariance


def _angle_sigmas(lines: Lines) -> Float64:
    own = _LINE_SIGMA * np.sqrt(_LINE_LENGTH / lines.lengths).clip(0.3, 1.2)
    return np.asarray(np.hypot(own, _END_SIGMA * lines.pitches / lines.lengths))


def _offset_sigmas(lines: Lines, points: Float64) -> Float64:
    """Returns (..., n): the radians by which each line may miss each of (..., 3) points."""
    reach = np.sqrt((1 - (points @ lines.middles.T) ** 2).clip(0.01))
    return np.asarray(reach * _angle_sigmas(lines))


def _misses(lines: Lines, points: Float64) -> Float64:
    return np.asarray(abs(points @ lines.normals.T) / _offset_sigmas(lines, points))


def _surprise(lines: Lines, misses: Float64, targets: int = 1) -> Float64:
    """Bounds the Poisson tail of each row's inliers, among the longest 8, 16, 32... lines."""
    last = np.minimum(2 ** np.arange(3, 13), len(lines)) - 1
    hits, near = (
        (misses < bound * _INLIER).cumsum(axis=1, dtype=np.int16)[:, last] for bound in (1, 6)
    )
    by_chance = targets * (_INLIER * _angle_sigmas(lines) / (math.pi / 2)).cumsum()[last]
    # Grass and streaks lean roughly one way, which gives as many near misses as hits.
    by_chance = np.maximum(by_chance, (near - hits) / 5 - 1)
    hits = np.maximum(hits, by_chance)
    return np.asarray((hits * np.log(hits / by_chance) - hits + by_chance).max(axis=1))
