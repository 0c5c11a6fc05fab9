"""Decides which way is down, from upright lines, horizontal ones and the horizon."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigpipe.calibration.align.lines import Lines, unit
from rigpipe.calibration.align.vanishing import (
    VanishingPoint,
    box_axes,
    evidence,
    fit_point,
    fit_pole,
    inliers,
    vanishing_points,
)
from rigpipe.core.arrays import Float64

MAX_TILT = 40  # degrees. From 45, a building's horizontal lines would pass for its uprights
_IN_REACH = math.cos(math.radians(MAX_TILT))
_MAX_SIGMA = math.radians(0.4)  # of an answer
_LEVEL_SIGMA = math.radians(0.3)  # of the slope of what should be horizontal
_MAX_SLOPE = math.radians(2)
_CROSSING = math.cos(math.radians(30))  # horizontal directions further apart fix the vertical
# The evidence that uprights need alone, and at a place that horizontal directions foretell.
_ALONE, _FORETOLD = 20.0, 7.0
_PLENTY = 100.0
_SAME = math.cos(math.radians(5))  # nearer directions are versions of one answer
_RIVAL = 0.6  # another answer with this share of the evidence leaves the matter open
_HORIZON_WIDTH = math.radians(0.4)


@dataclass(frozen=True, eq=False)
class Vertical:
    """Holds the direction of gravity in the rig's frame, and what shows it."""

    down: Float64
    covariance: Float64
    uprights: int = 0
    horizontals: int = 0  # directions, each of several lines
    horizon: bool = False
    upright_evidence: float = 0.0
    evidence: float = 0.0  # with that of the horizontal directions

    @property
    def sigma(self) -> float:
        """The standard error in radians, along the worse axis."""
        return math.sqrt(np.linalg.eigvalsh(self.covariance)[-1])


def find_vertical(lines: Lines, expected: Float64) -> Vertical | None:
    """Returns the vertical within `MAX_TILT` of `expected`, or None if the lines leave it open."""
    horizon, points = _horizon(lines, expected), vanishing_points(lines)
    found = (_refined(guess, lines, points, horizon) for guess in _guesses(points, expected))
    answers = list(filter(None, found))
    # Guesses may end at versions of one answer. Of the plainest, the most exact goes first.
    most = max((answer.evidence for answer in answers), default=0)
    answers.sort(key=lambda answer: (answer.evidence < 0.8 * most, answer.sigma))
    # A few short uprights may all lean, in a picture on a wall or on one old house, so a room's
    # long edges go before them. But those may be a table's, and give way to plentiful uprights.
    if not (answers and answers[0].upright_evidence > _PLENTY) and (box := _box(lines, expected)):
        alike = not answers or box.down @ answers[0].down > _SAME
        answers.insert(0 if alike or box.evidence > answers[0].evidence else 1, box)
    if answers:
        best, least = answers[0], _RIVAL * max(answer.evidence for answer in answers)
        rival = any(each.down @ best.down < _SAME and each.evidence > least for each in answers)
        if best.sigma < _MAX_SIGMA and not rival:
            return best
    if len(horizon):
        down, covariance = fit_pole(horizon / _LEVEL_SIGMA, expected)
        around = np.sort(np.arctan2(horizon @ np.cross(down, horizon[0]), horizon @ horizon[0]))
        # A straight edge spans less than half a circle, so what goes further round is the horizon.
        if np.diff(around, append=around[0] + 2 * math.pi).max() < math.radians(160):
            return Vertical(down, covariance, horizon=True)
    return None


def _box(lines: Lines, expected: Float64) -> Vertical | None:
    axes = sorted(box_axes(lines), key=lambda axis: -abs(axis.direction @ expected))
    if not axes or abs(cosine := axes[0].direction @ expected) < _IN_REACH:
        return None
    point = replace(axes[0], direction=axes[0].direction * np.sign(cosine))
    box = _judged(point, lines, axes[1:], on_horizon=False)
    # Uprights alone make a box too, with any two lines that happen to be about level.
    sides = max(axis.evidence for axis in axes[1:]) > _FORETOLD
    return box if box and sides and box.sigma < _MAX_SIGMA else None


def _guesses(points: Sequence[VanishingPoint], expected: Float64) -> Iterator[Float64]:
    """Yields the points that may be the vertical, and the poles of pairs that may be horizontal."""
    directions = [point.direction for point in points]
    pairs = itertools.combinations(directions, 2)
    for guess in directions + [unit(np.cross(a, b)) for a, b in pairs if abs(a @ b) < _CROSSING]:
        if abs(guess @ expected) > _IN_REACH:
            yield guess * np.sign(guess @ expected)


def _refined(
    down: Float64, lines: Lines, points: Sequence[VanishingPoint], horizon: Float64
) -> Vertical | None:
    """Fits a guess to its upright lines, and to the horizontal directions and horizon it has."""
    level = [point for point in points if abs(point.direction @ down) < _MAX_SLOPE]
    directions = np.reshape([point.direction for point in level], (-1, 3))
    sigmas = np.sqrt([down @ point.covariance @ down + _LEVEL_SIGMA**2 for point in level])
    rows = directions / sigmas[:, None]
    if on_horizon := len(horizon) > 0 and bool(abs(horizon @ down).max() < _MAX_SLOPE / 2):
        # However many pieces it has, it is one line, and may be a far wall's foot.
        rows = np.concatenate([rows, horizon / (_LEVEL_SIGMA * math.sqrt(len(horizon) / 2))])
    point = fit_point(lines[inliers(lines, directions).sum(axis=0) == 0], down, rows)
    return _judged(point, lines, level, on_horizon)


def _judged(
    point: VanishingPoint, lines: Lines, level: Sequence[VanishingPoint], on_horizon: bool
) -> Vertical | None:
    """Returns None without uprights: horizontal lines alone may lie on a slope or a roof."""
    directions = np.reshape([each.direction for each in level], (-1, 3))
    horizontal = inliers(lines, directions).sum(axis=0) > 0
    upright_evidence = evidence(lines[~horizontal], point.direction[None])[0]
    foretold = (abs(directions @ directions.T) < _CROSSING).any()
    if upright_evidence < (_FORETOLD if foretold else _ALONE):
        return None
    upright = inliers(lines, point.direction) & ~horizontal
    return Vertical(
        point.direction,
        point.covariance,
        int(upright.sum()),
        len(level),
        on_horizon,
        upright_evidence,
        upright_evidence + sum(each.evidence for each in level),
    )


def _horizon(lines: Lines, expected: Float64) -> Float64:
    """Returns the (n, 3) ends of the lines on one nearly level great circle, if they cover 90°."""
    lines = lines[abs(lines.normals @ expected) > _IN_REACH][:500]
    best, most = np.zeros((0, 3)), math.pi / 2
    for pole in lines.normals[:20]:
        for width in (4, 2, 1, 1):
            on = abs(lines.ends @ pole).max(axis=1) < width * _HORIZON_WIDTH
            on &= abs(lines.normals @ pole) > _SAME
            pole = fit_pole((lines.ends * lines.lengths[:, None, None])[on].reshape(-1, 3), pole)[0]
        if (length := lines.lengths[on].sum()) > most:
            best, most = lines.ends[on].reshape(-1, 3), length
    return best
