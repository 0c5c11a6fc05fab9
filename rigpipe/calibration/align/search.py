"""Alternates matching and fitting, from coarse to fine, and keeps only significant changes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigpipe.calibration.align.bundle import REDUNDANCY, BundleFit, fit_cameras, linked_groups
from rigpipe.calibration.align.features import poses_from_features
from rigpipe.calibration.align.frames import CameraFrames
from rigpipe.calibration.align.overlaps import Matches, SearchLevel, back_to_back, find_matches
from rigpipe.calibration.align.unknowns import CURVE, ROTATION, SHIFT, ZOOM, Freedom, Unknowns
from rigpipe.calibration.lens_metrics import pixels_per_radian
from rigpipe.core.arrays import Float64
from rigpipe.geometry.pose import rotation

_COARSEST_PITCH, _FINEST_PITCH = math.radians(0.3), math.radians(0.07)
_FIRST_RADIUS = math.radians(7)
ZOOMS = (0.0, -0.06, 0.06, -0.12, 0.12, -0.18, 0.2, -0.28, 0.3)
_NEAR_ZOOMS = (0.0, -0.03, 0.03, -0.06)
_MIN_MATCHES, _MIN_INLIER_RATIO = 10, 0.06
_MIN_TO_OVERRULE = 30
ROUGH_POSE = math.radians(0.25)  # a standard error
_BUILT_WITHIN = math.radians(1)  # how true two lenses stand back to back
_MIN_GAIN = 0.08  # of log-likelihood for each match: less may come from the matcher's own flaws
_MUCH_PARALLAX, _TILT = 0.25, math.radians(1.5)
_ALL = Freedom.CENTER | Freedom.FOCAL | Freedom.CURVE | Freedom.OWN_FOCAL


@dataclass(frozen=True, eq=False)
class Solution:
    """Holds the outcome of one round of matching and fitting."""

    unknowns: Unknowns
    searched: Sequence[Matches]  # every overlap
    fit: BundleFit | None  # of those that have enough inliers

    @property
    def changes(self) -> Float64:
        return self.fit.changes if self.fit else self.unknowns.unchanged()

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [each.pair for each in self.fit.matches] if self.fit else []

    @property
    def groups(self) -> list[list[int]]:
        return linked_groups(len(self.unknowns.start), self.pairs)

    @property
    def inliers(self) -> int:
        return sum(inlier_counts(self.fit)) if self.fit else 0


def solve(unknowns: Unknowns, frames: Sequence[CameraFrames]) -> Solution:
    """Finds the changes to the cameras that make their overlaps coincide."""
    native = 1 / float(np.median([pixels_per_radian(c.lens) for c in unknowns.start]))
    finest = max(native, _FINEST_PITCH * min(max(unknowns.rim_angles), 1))
    pitch = max(finest, _COARSEST_PITCH * min(max(unknowns.rim_angles), 1))
    first = _first_solution(unknowns, frames, pitch)
    best = _without_uncertain_poses(_refined(first, frames, pitch, finest))
    if best.fit is None and back_to_back(unknowns.start):
        held = _refined(_near_stated_poses(unknowns, frames, pitch), frames, pitch, finest)
        best = held if held.fit else best
    return _with_own_curves(_simplest_lenses(best), frames)


def _refined(
    best: Solution, frames: Sequence[CameraFrames], coarsest: float, finest: float
) -> Solution:
    steps = math.ceil(math.log2(coarsest / finest) - 0.3)
    for number, pitch in enumerate([*np.geomspace(coarsest, finest, steps + 1), finest]):
        if best.fit is None:
            return best
        search_radius, camera_sigma = (6, pitch / 4) if number else (10, 5 * pitch)
        level = SearchLevel(pitch, search_radius, 900, camera_sigma)
        closer = _match_and_fit(best.unknowns, best.changes, frames, level, _ALL)
        # In noise or blur, a finer level finds less.
        if number and (len(closer.groups) > len(best.groups) or closer.inliers < best.inliers / 2):
            break
        best = closer if number else _try_other_tilts(closer, best.changes)
    return best


def inlier_counts(fit: BundleFit) -> list[int]:
    """Counts, for each overlap, the matches that the fit explains."""
    return [
        int((residuals < 0.7 * matches.pitch).sum())
        for matches, residuals in zip(fit.matches, fit.residuals, strict=True)
    ]


def _first_solution(unknowns: Unknowns, frames: Sequence[CameraFrames], pitch: float) -> Solution:
    """Solves coarsely from the rig file's poses and, while inliers are few, from other starts."""
    best = None
    for start, changes in _starts(unknowns, frames):
        search_radius = min(max(round(_FIRST_RADIUS / pitch), 8), 28)
        level = SearchLevel(pitch, search_radius, 250, search_radius * pitch / 2)
        found = _match_and_fit(start, changes, frames, level, _ALL & ~Freedom.CURVE)
        # Among so many starts, one will have a few matches that agree by chance.
        if best is None or found.inliers > max(1.2 * best.inliers, _MIN_TO_OVERRULE):
            best = found
        tried = sum(each.tried for each in best.searched)
        if len(best.groups) == 1 and best.inliers > max(0.3 * tried, 6 * len(frames)):
            break
    assert best is not None
    return best


def _starts(
    unknowns: Unknowns, frames: Sequence[CameraFrames]
) -> Iterator[tuple[Unknowns, Float64]]:
    yield unknowns, unknowns.unchanged()
    zoomable = np.array([Freedom.FOCAL in allowed for allowed in unknowns.allowed])
    zooms = [zoom * zoomable for zoom in (ZOOMS if zoomable.any() else ZOOMS[:1])]
    cameras, changes = poses_from_features(unknowns, frames, zooms)
    yield replace(unknowns, start=cameras), changes
    # Back to back, the overlap is often too narrow for features, and there are few other starts.
    first, *others = unknowns.start
    for roll in (0, 180, 90, -90) if back_to_back(unknowns.start) else (0,):
        cameras = [first, *(c.with_pose(c.rig_from_camera @ rotation(roll=roll)) for c in others)]
        for zoom in zooms[(0 if roll else 1) : 5]:
            yield replace(unknowns, start=cameras), unknowns.zoomed(zoom)


def _near_stated_poses(
    unknowns: Unknowns, frames: Sequence[CameraFrames], pitch: float
) -> Solution:
    """Solves coarsely from little detail. The stated poses hold where that leaves them free."""
    held = replace(unknowns, pose_sigma=_BUILT_WITHIN)
    zoomable = np.array([Freedom.FOCAL in allowed for allowed in held.allowed])
    radius = max(round(4 * _BUILT_WITHIN / pitch), 6)
    level = SearchLevel(pitch, radius, 600, radius * pitch / 2)
    found = [
        _match_and_fit(held, held.zoomed(zoom * zoomable), frames, level, _ALL & ~Freedom.CURVE)
        for zoom in _NEAR_ZOOMS[: None if zoomable.any() else 1]
    ]
    most = max(each.inliers for each in found)
    return next(each for each in found if each.inliers >= 0.8 * most)


def _match_and_fit(
    unknowns: Unknowns,
    changes: Float64,
    frames: Sequence[CameraFrames],
    level: SearchLevel,
    freedom: Freedom,
) -> Solution:
    searched = find_matches(unknowns.cameras(changes), frames, level)
    matches = [each for each in searched if len(each.first) >= _MIN_MATCHES]
    # Near a pose that is trusted, a few matches will do, however much of the seam is blank.
    trusted = unknowns.pose_sigma <= _BUILT_WITHIN
    of_tried, of_found = (0, 0.5) if trusted else (_MIN_INLIER_RATIO, 0.3)
    while matches:
        fit = fit_cameras(unknowns, changes, matches, freedom, level.camera_sigma)
        reliable = [
            each
            for each, count in zip(matches, inlier_counts(fit), strict=True)
            if count >= max(_MIN_MATCHES, of_tried * each.tried, of_found * len(each.first))
        ]
        if len(reliable) == len(matches):
            return Solution(unknowns, searched, fit)
        matches = reliable
    return Solution(unknowns, searched, None)


def _try_other_tilts(solution: Solution, earlier: Float64) -> Solution:
    """Refits from other tilts, as a tilt can pass for the parallax of a floor or a wall."""
    fit = solution.fit
    if fit is None or fit.mixture.near < _MUCH_PARALLAX:
        return solution
    poses = np.array([camera.rig_from_camera for camera in solution.unknowns.cameras(fit.changes)])
    search_radius = min(each.search_radius for each in fit.matches)
    around = np.linspace(0, 2 * np.pi, 10, endpoint=False)
    tilts = [(1 + n % 2) * np.array([np.cos(a), np.sin(a), 0]) for n, a in enumerate(around)]
    starts = [fit.changes.copy() for _ in tilts]
    for changes, tilt in zip(starts, tilts, strict=True):
        changes[:, ROTATION] += poses @ tilt * min(search_radius / 3, _TILT)
    best = fit
    for changes in (earlier, *starts):
        other = fit_cameras(solution.unknowns, changes, fit.matches, _ALL, _TILT / 4)
        if other.likelihood > best.likelihood + 2:
            best = other
    return replace(solution, fit=best)


def _without_uncertain_poses(solution: Solution) -> Solution:
    """Drops each camera that its matches leave free to turn: all in one spot, or on one edge."""
    while fit := solution.fit:
        held = replace(solution.unknowns, start=solution.unknowns.cameras(fit.changes))
        refit = fit_cameras(held, held.unchanged(), fit.matches, Freedom.NONE, 0, fit.mixture)
        if refit.pose_sigmas.max() < ROUGH_POSE:
            break
        matches = [each for each in fit.matches if refit.pose_sigmas.argmax() not in each.pair]
        again = fit_cameras(solution.unknowns, fit.changes, matches, _ALL) if matches else None
        solution = replace(solution, fit=again)
    return solution


def _simplest_lenses(solution: Solution) -> Solution:
    """Gives up each freedom of the lenses that explains little, as it adds noise to the poses."""
    unknowns, fit, freedom = solution.unknowns, solution.fit, _ALL
    if fit is None:
        return solution
    for given_up, columns, parameters in (
        (Freedom.OWN_FOCAL, ZOOM, len(fit.changes) - 1),
        (Freedom.CURVE, CURVE, 2),
        (Freedom.CENTER, SHIFT, 2 * len(fit.changes)),
        (Freedom.FOCAL, ZOOM, 2),
    ):
        needed = given_up == Freedom.FOCAL and fit.changes[:, CURVE].any()
        if needed or not fit.changes[:, columns].any():
            continue
        changes = fit.changes.copy()
        if given_up != Freedom.OWN_FOCAL:  # the fit starts from like lenses' mean
            changes[:, columns] = 0
        simpler = _refitted(unknowns, changes, fit, freedom & ~given_up)
        if not _explains_more(fit, simpler, parameters):
            fit, freedom = simpler, freedom & ~given_up
    return replace(solution, fit=fit)


def _with_own_curves(solution: Solution, frames: Sequence[CameraFrames]) -> Solution:
    """Gives like lenses a curve each, if the overlaps plainly show that they differ."""
    unknowns, fit, freedom = solution.unknowns, solution.fit, _ALL | Freedom.OWN_CURVE
    if fit is None or not any(Freedom.CURVE in allowed for allowed in unknowns.allowed):
        return solution
    own = _refitted(unknowns, fit.changes, fit, freedom)
    if not _explains_more(own, fit, 3 * len(frames)):
        return solution
    # More of each overlap may match now.
    pitch = min(each.pitch for each in fit.matches)
    closer = _match_and_fit(
        unknowns, own.changes, frames, SearchLevel(pitch, 6, 900, pitch), freedom
    )
    return closer if closer.groups == solution.groups else replace(solution, fit=own)


def _refitted(unknowns: Unknowns, changes: Float64, fit: BundleFit, freedom: Freedom) -> BundleFit:
    pitch = max(each.pitch for each in fit.matches)
    tries = (
        fit_cameras(unknowns, changes, fit.matches, freedom, sigma, fit.mixture)
        for sigma in (pitch / 4, 3 * pitch)
    )
    return max(tries, key=lambda each: each.likelihood)


def _explains_more(fit: BundleFit, simpler: BundleFit, parameters: int) -> bool:
    count = sum(len(each.first) for each in fit.matches)
    return fit.likelihood - simpler.likelihood >= 3 * parameters + _MIN_GAIN * count / REDUNDANCY
