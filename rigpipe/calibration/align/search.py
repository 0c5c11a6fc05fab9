"""Matches and fits in turn, from coarse to fine, and keeps only changes that the frames show."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigpipe.calibration.align.bundle import REDUNDANCY, Fit, fit_cameras, linked_groups
from rigpipe.calibration.align.eyes import Eye, axis_of, pixels_per_radian
from rigpipe.calibration.align.features import poses_from_features
from rigpipe.calibration.align.overlaps import Matches, find_matches
from rigpipe.calibration.align.unknowns import BEND, SHIFT, TURN, ZOOM, Freedom, Unknowns, posed
from rigpipe.core.arrays import Float64
from rigpipe.geometry.pose import rotation

_COARSEST, _FINEST = math.radians(0.3), math.radians(0.07)
_FIRST_REACH = math.radians(7)
_ZOOMS = (0.0, -0.06, 0.06, -0.12, 0.12, -0.18, 0.2, -0.28, 0.3)
_MIN_MATCHES, _MIN_SHARE = 10, 0.06
_MIN_TO_OVERRULE = 30
_MAX_DOUBT = math.radians(0.25)
_MIN_GAIN = 0.08  # of log-likelihood for each match: less may come from the matcher's own flaws
_MUCH_PARALLAX, _TILT = 0.25, math.radians(1.5)
_ALL = Freedom.CENTER | Freedom.FOCAL | Freedom.CURVE


@dataclass(frozen=True)
class Look:
    pitch: float  # radians to a pixel
    reach: int  # pixels to search each way
    most: int  # patches in each overlap
    blur: float  # radians by which the cameras may be off


@dataclass(frozen=True, eq=False)
class Solution:
    unknowns: Unknowns
    looked_at: Sequence[Matches]  # every overlap
    fit: Fit | None  # of those that had enough to go on

    @property
    def changes(self) -> Float64:
        return self.fit.changes if self.fit else self.unknowns.unchanged()

    @property
    def groups(self) -> list[list[int]]:
        pairs = [each.pair for each in self.fit.matches] if self.fit else []
        return linked_groups(len(self.unknowns.start), pairs)

    @property
    def agreeing(self) -> int:
        return sum(agreeing(self.fit)) if self.fit else 0


def solve(unknowns: Unknowns, eyes: Sequence[Eye]) -> Solution:
    native = 1 / float(np.median([pixels_per_radian(c.lens) for c in unknowns.start]))
    finest = max(native, _FINEST * min(max(unknowns.rim_angles), 1))
    pitch = max(finest, _COARSEST * min(max(unknowns.rim_angles), 1))
    best = _first_solution(unknowns, eyes, pitch)
    steps = math.ceil(math.log2(pitch / finest) - 0.3)
    finer = [*np.geomspace(pitch, finest, steps + 1), finest]
    for number, pitch in enumerate(finer):
        if best.fit is None:
            return best
        look = Look(pitch, 6, 900, pitch / 4) if number else Look(pitch, 10, 900, 5 * pitch)
        closer = _round(best.unknowns, best.changes, eyes, look, _ALL)
        # In noise or blur, a finer look finds less.
        if number and (
            len(closer.groups) > len(best.groups) or closer.agreeing < best.agreeing / 2
        ):
            break
        best = closer if number else _furthest(closer, best.changes)
    return _simplest(_without_doubtful(best))


def agreeing(fit: Fit) -> list[int]:
    """For each overlap, how many matches the fit explains."""
    return [
        int((strays < 0.7 * matches.pitch).sum())
        for matches, strays in zip(fit.matches, fit.strays, strict=True)
    ]


def _first_solution(unknowns: Unknowns, eyes: Sequence[Eye], pitch: float) -> Solution:
    """From the rig file's poses or, while that leaves doubt, from others."""
    best = None
    for start, changes in _starts(unknowns, eyes):
        reach = min(max(round(_FIRST_REACH / pitch), 8), 28)
        look = Look(pitch, reach, 250, reach * pitch / 2)
        found = _round(start, changes, eyes, look, _ALL & ~Freedom.CURVE)
        # Among so many starts, one will have a few matches that agree by chance.
        if best is None or found.agreeing > max(1.2 * best.agreeing, _MIN_TO_OVERRULE):
            best = found
        tried = sum(each.tried for each in best.looked_at)
        if len(best.groups) == 1 and best.agreeing > max(0.3 * tried, 6 * len(eyes)):
            break
    assert best is not None
    return best


def _starts(unknowns: Unknowns, eyes: Sequence[Eye]) -> Iterator[tuple[Unknowns, Float64]]:
    yield unknowns, unknowns.unchanged()
    zoomable = np.array([Freedom.FOCAL in allowed for allowed in unknowns.allowed])
    zooms = [zoom * zoomable for zoom in (_ZOOMS if zoomable.any() else _ZOOMS[:1])]
    cameras, changes = poses_from_features(unknowns, eyes, zooms)
    yield replace(unknowns, start=cameras), changes
    # Back to back, the overlap is often too narrow for features, and all else is soon tried.
    first, *others = unknowns.start
    opposed = len(others) == 1 and axis_of(first) @ axis_of(others[0]) < -0.9
    for roll in (0, 180, 90, -90) if opposed else (0,):
        cameras = [first, *(posed(c, c.rig_from_camera @ rotation(roll=roll)) for c in others)]
        for zoom in zooms[(0 if roll else 1) : 5]:
            changes = unknowns.unchanged()
            changes[:, ZOOM] = zoom
            yield replace(unknowns, start=cameras), changes


def _round(
    unknowns: Unknowns,
    changes: Float64,
    eyes: Sequence[Eye],
    look: Look,
    freedom: Freedom,
) -> Solution:
    looked_at = find_matches(unknowns.cameras(changes), eyes, look.pitch, look.reach, look.most)
    matches = [each for each in looked_at if len(each.first) >= _MIN_MATCHES]
    while matches:
        fit = fit_cameras(unknowns, changes, matches, freedom, look.blur)
        sound = [
            each
            for each, count in zip(matches, agreeing(fit), strict=True)
            if count >= max(_MIN_MATCHES, _MIN_SHARE * each.tried, 0.3 * len(each.first))
        ]
        if len(sound) == len(matches):
            return Solution(unknowns, looked_at, fit)
        matches = sound
    return Solution(unknowns, looked_at, None)


def _furthest(solution: Solution, earlier: Float64) -> Solution:
    """A tilt can pass for the parallax of a floor or a wall. Other tilts may explain more."""
    best = fit = solution.fit
    if fit is None or best is None or fit.mixture.near < _MUCH_PARALLAX:
        return solution
    frames = np.array([camera.rig_from_camera for camera in solution.unknowns.cameras(fit.changes)])
    reach = min(each.reach for each in fit.matches)
    around = np.linspace(0, 2 * np.pi, 10, endpoint=False)
    tilts = [(1 + n % 2) * np.array([np.cos(a), np.sin(a), 0]) for n, a in enumerate(around)]
    starts = [fit.changes.copy() for _ in tilts]
    for changes, tilt in zip(starts, tilts, strict=True):
        changes[:, TURN] += frames @ tilt * min(reach / 3, _TILT)
    for changes in (earlier, *starts):
        other = fit_cameras(solution.unknowns, changes, fit.matches, _ALL, _TILT / 4)
        if other.likelihood > best.likelihood + 2:
            best = other
    return replace(solution, fit=best)


def _without_doubtful(solution: Solution) -> Solution:
    """Matches that are all in one spot, or all on one edge, leave a camera free to turn."""
    while fit := solution.fit:
        held = replace(solution.unknowns, start=solution.unknowns.cameras(fit.changes))
        doubts = fit_cameras(
            held, held.unchanged(), fit.matches, Freedom.NONE, 0, fit.mixture
        ).doubts
        if doubts.max() < _MAX_DOUBT:
            break
        matches = [each for each in fit.matches if doubts.argmax() not in each.pair]
        again = fit_cameras(solution.unknowns, fit.changes, matches, _ALL) if matches else None
        solution = replace(solution, fit=again)
    return solution


def _simplest(solution: Solution) -> Solution:
    """Gives up each freedom of the lenses that explains little: it would only blur the poses."""
    unknowns, fit, freedom = solution.unknowns, solution.fit, _ALL
    if fit is None:
        return solution
    count = sum(len(each.first) for each in fit.matches)
    for given_up, columns in (
        (Freedom.CURVE, BEND),
        (Freedom.CENTER, SHIFT),
        (Freedom.FOCAL, ZOOM),
    ):
        if not fit.changes[:, columns].any() or (columns == ZOOM and fit.changes[:, BEND].any()):
            continue
        changes = fit.changes.copy()
        changes[:, columns] = 0
        blur = max(each.pitch for each in fit.matches)
        tries = (
            fit_cameras(unknowns, changes, fit.matches, freedom & ~given_up, each, fit.mixture)
            for each in (blur / 4, 3 * blur)
        )
        simpler = max(tries, key=lambda each: each.likelihood)
        numbers = 2 * len(changes) if columns == SHIFT else 2
        if fit.likelihood - simpler.likelihood < 3 * numbers + _MIN_GAIN * count / REDUNDANCY:
            fit, freedom = simpler, freedom & ~given_up
    return replace(solution, fit=fit)
