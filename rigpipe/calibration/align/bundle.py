"""Fits the cameras to their matches, so that far things meet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigpipe.calibration.align.eyes import axis_of
from rigpipe.calibration.align.mixture import Errors, Mixture, Verdict
from rigpipe.calibration.align.overlaps import Matches
from rigpipe.calibration.align.unknowns import COLUMNS, PLACE, TURN, Freedom, Unknowns
from rigpipe.core.arrays import Float64
from rigpipe.rig.camera import Camera

_STEP = 1e-6
_LOST = 1.0  # radians of error, for a match that a lens no longer sees
# Neighbouring patches share pixels and flaws, so this many count as one against the priors.
REDUNDANCY = 4.0
_SIDE_BY_SIDE = np.cos(np.radians(25))


@dataclass(frozen=True, eq=False)
class Fit:
    changes: Float64
    matches: Sequence[Matches]
    mixture: Mixture
    far: list[Float64]  # for each overlap, each match's chance of being a far thing
    strays: list[Float64]  # and its radians of error that parallax does not explain
    likelihood: float
    doubts: Float64  # (cameras,): the standard error of each pose, in radians


def fit_cameras(
    unknowns: Unknowns,
    changes: Float64,
    matches: Sequence[Matches],
    freedom: Freedom,
    blur: float = 0.0,
    mixture: Mixture | None = None,
) -> Fit:
    """From `changes`, which may be `blur` radians off. Each group's first camera does not turn."""
    groups = linked_groups(len(changes), [each.pair for each in matches])
    prior = unknowns.prior(freedom, [group[0] for group in groups])
    state = np.linalg.lstsq(prior, changes.ravel())[0]
    mixture = replace(mixture) if mixture else Mixture()
    finest = min(each.pitch for each in matches) / 8
    blurs = [blur / 2**n for n in range(12) if blur / 2**n > finest]
    for blur in (*blurs, 0.0, 0.0):
        system = _System(unknowns, (prior @ state).reshape(changes.shape), matches, prior)
        start = state
        for _ in range(8):
            verdict, slope, curvature = system.judge(prior @ (state - start), mixture, blur)
            information = prior.T @ curvature @ prior / REDUNDANCY + np.eye(len(state))
            state = state - np.linalg.solve(information, prior.T @ slope / REDUNDANCY + state)
        for _ in range(10):
            if not unknowns.folds((prior @ state).reshape(changes.shape)):
                break
            state = (start + state) / 2
    changes = (prior @ state).reshape(changes.shape)
    system = _System(unknowns, changes, matches, np.zeros_like(prior))
    verdict = system.judge(np.zeros(changes.size), mixture, 0.0)[0]
    variances = (prior * np.linalg.solve(information, prior.T).T).sum(axis=1)
    doubts = np.sqrt(variances.reshape(changes.shape)[:, TURN].sum(axis=1))
    far, strays = (
        np.split(each, system.ends[:-1]) for each in (verdict.far, system.strays(verdict))
    )
    likelihood = verdict.likelihood / REDUNDANCY - float(state @ state) / 2
    return Fit(changes, matches, mixture, far, strays, likelihood, doubts)


def gaps(cameras: Sequence[Camera], matches: Matches) -> Float64:
    """The radians by which each match fails to meet, across itself where it is an edge."""
    first, second = (cameras[index] for index in matches.pair)
    errors = _errors(matches, second.project(first.unproject(matches.first)))
    errors = np.nan_to_num(errors, nan=_LOST)
    return np.asarray(np.hypot(*(errors * (matches.spreads <= matches.pitch)).T))


def linked_groups(count: int, pairs: Sequence[tuple[int, int]]) -> list[list[int]]:
    """The cameras that chains of pairs join, each group and all of them in order."""
    labels = np.arange(count)
    for pair in pairs:
        low, high = sorted(labels[list(pair)])
        labels[labels == high] = low
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


def _errors(matches: Matches, predicted: Float64) -> Float64:
    return np.asarray(np.einsum("nij,nj->ni", matches.axes, matches.second - predicted))


class _System:
    """The matches' errors as a linear function of small further changes."""

    def __init__(
        self, unknowns: Unknowns, changes: Float64, matches: Sequence[Matches], prior: Float64
    ) -> None:
        cameras, self._places = unknowns.cameras(changes), unknowns.places(changes)
        free = np.abs(prior).sum(axis=1).reshape(changes.shape)[:, : PLACE.start]
        nudged = [
            {
                int(column): unknowns.camera(index, row + _STEP * np.eye(COLUMNS)[column])
                for column in np.flatnonzero(free[index])
            }
            for index, row in enumerate(changes)
        ]
        self._matches = matches
        self._parts = [_linearised(each, cameras, nudged) for each in matches]
        counts = [len(each.first) for each in matches]
        self.ends = np.cumsum(counts)
        self._spreads = np.concatenate([each.spreads for each in matches])
        self._reach = np.repeat([each.reach for each in matches], counts)
        self._pitch = np.repeat([each.pitch for each in matches], counts)
        alignment = [axis_of(cameras[m.pair[0]]) @ axis_of(cameras[m.pair[1]]) for m in matches]
        self._one_way = np.repeat(np.less(alignment, _SIDE_BY_SIDE), counts)

    def judge(
        self, further: Float64, mixture: Mixture, blur: float
    ) -> tuple[Verdict, Float64, Float64]:
        """With the slope and the curvature of minus the log-likelihood."""
        rows = further.reshape(-1, COLUMNS)
        places = self._places + rows[:, PLACE]
        errors, parallax = [], []
        for each, (error, slopes, moves) in zip(self._matches, self._parts, strict=True):
            errors.append(error + slopes @ rows[list(each.pair)].ravel())
            parallax.append(moves @ (places[each.pair[0]] - places[each.pair[1]]))
        self._seen = Errors(
            np.concatenate(errors),
            self._spreads,
            np.concatenate(parallax),
            self._one_way,
            self._reach,
        )
        verdict = mixture.judge(self._seen, blur)
        slope, curvature = np.zeros(further.size), np.zeros((further.size, further.size))
        for each, (_, slopes, moves), end in zip(
            self._matches, self._parts, self.ends, strict=True
        ):
            own = slice(end - len(each.first), end)
            local = verdict.axes[own] @ slopes
            # Moving a lens swings the line of parallax, the more so the nearer the thing is.
            swing = (verdict.axes[own, 1:] @ moves)[:, 0]
            swing *= (verdict.near[own] * verdict.nearness[own])[:, None]
            local[:, 1, PLACE], local[:, 1, COLUMNS + PLACE.start :] = -swing, swing
            local = local.reshape(-1, 2 * COLUMNS)
            columns = (COLUMNS * np.array(each.pair)[:, None] + np.arange(COLUMNS)).ravel()
            slope[columns] += verdict.pull[own].ravel() @ local
            curvature[np.ix_(columns, columns)] += local.T * verdict.stiffness[own].ravel() @ local
        return verdict, slope, curvature

    def strays(self, verdict: Verdict) -> Float64:
        """After `judge`. An edge can be moved onto any other by parallax, so it gets no credit."""
        seen = self._seen
        sharp = seen.spreads <= self._pitch[:, None]
        explained = (verdict.nearness * sharp.all(axis=1))[:, None] * seen.parallax
        return np.asarray(np.hypot(*((seen.errors - explained) * sharp).T))


def _linearised(
    matches: Matches, cameras: Sequence[Camera], nudged: Sequence[dict[int, Camera]]
) -> tuple[Float64, Float64, Float64]:
    """The errors, their slopes by both cameras' changes, and their slopes by the ray."""
    first, second = matches.pair
    rays = cameras[first].unproject(matches.first)
    errors = _errors(matches, cameras[second].project(rays))

    def slope(camera: Camera, rays: Float64) -> Float64:
        return (_errors(matches, camera.project(rays)) - errors) / _STEP

    slopes = np.zeros((len(rays), 2, 2 * COLUMNS))
    for column, camera in nudged[first].items():
        slopes[..., column] = slope(cameras[second], camera.unproject(matches.first))
    for column, camera in nudged[second].items():
        slopes[..., COLUMNS + column] = slope(camera, rays)
    moves = -np.stack([slope(cameras[second], rays + _STEP * axis) for axis in np.eye(3)], axis=-1)
    lost = ~np.isfinite(slopes.sum(axis=(1, 2)) + moves.sum(axis=(1, 2)))
    errors[lost], slopes[lost], moves[lost] = _LOST, 0, 0
    return errors, slopes, moves
