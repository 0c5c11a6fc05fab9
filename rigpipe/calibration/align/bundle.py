"""Fits the cameras to their matches by bundle adjustment, so that distant things coincide."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigpipe.calibration.align.mixture import MatchErrors, Mixture, Posterior
from rigpipe.calibration.align.overlaps import Matches, axis_cosine
from rigpipe.calibration.align.unknowns import COLUMNS, POSITION, ROTATION, Freedom, Unknowns
from rigpipe.core.arrays import Float64
from rigpipe.rig.camera import Camera

_STEP = 1e-6
_OUT_OF_FIELD = 1.0  # radians of error, for a match that a lens no longer sees
# Neighbouring patches share pixels and flaws, so this many count as one against the priors.
REDUNDANCY = 4.0
_SIDE_BY_SIDE = np.cos(np.radians(25))


@dataclass(frozen=True, eq=False)
class BundleFit:
    """Holds the fitted changes to the cameras, and how well they explain each match."""

    changes: Float64
    matches: Sequence[Matches]
    mixture: Mixture
    far: list[Float64]  # for each overlap, each match's probability of being far
    residuals: list[Float64]  # and its radians of error that parallax does not explain
    likelihood: float
    pose_sigmas: Float64  # (cameras,): the standard error of each pose, in radians


def fit_cameras(
    unknowns: Unknowns,
    changes: Float64,
    matches: Sequence[Matches],
    freedom: Freedom,
    camera_sigma: float = 0.0,
    mixture: Mixture | None = None,
) -> BundleFit:
    """Fits the cameras, starting from `changes`, which may be `camera_sigma` radians off.

    The first camera of each linked group keeps its pose.
    """
    groups = linked_groups(len(changes), [each.pair for each in matches])
    prior = unknowns.prior(freedom, [group[0] for group in groups])
    state = np.linalg.lstsq(prior, changes.ravel())[0]
    mixture = replace(mixture) if mixture else Mixture()
    finest = min(each.pitch for each in matches) / 8
    schedule = [camera_sigma / 2**n for n in range(12) if camera_sigma / 2**n > finest]
    for camera_sigma in (*schedule, 0.0, 0.0):
        system = _LinearSystem(unknowns, (prior @ state).reshape(changes.shape), matches, prior)
        start = state
        for _ in range(8):
            delta = prior @ (state - start)
            _, gradient, hessian = system.evaluate(delta, mixture, camera_sigma)
            information = prior.T @ hessian @ prior / REDUNDANCY + np.eye(len(state))
            state = state - np.linalg.solve(information, prior.T @ gradient / REDUNDANCY + state)
        for _ in range(10):
            if not unknowns.folds((prior @ state).reshape(changes.shape)):
                break
            state = (start + state) / 2
    changes = (prior @ state).reshape(changes.shape)
    system = _LinearSystem(unknowns, changes, matches, np.zeros_like(prior))
    posterior = system.evaluate(np.zeros(changes.size), mixture, 0.0)[0]
    variances = (prior * np.linalg.solve(information, prior.T).T).sum(axis=1)
    pose_sigmas = np.sqrt(variances.reshape(changes.shape)[:, ROTATION].sum(axis=1))
    far, residuals = (
        np.split(each, system.ends[:-1]) for each in (posterior.far, system.residuals(posterior))
    )
    likelihood = posterior.likelihood / REDUNDANCY - float(state @ state) / 2
    return BundleFit(changes, matches, mixture, far, residuals, likelihood, pose_sigmas)


def gaps(cameras: Sequence[Camera], matches: Matches) -> Float64:
    """Returns each match's error in radians. For an edge, only the error across it counts."""
    first, second = (cameras[index] for index in matches.pair)
    errors = _errors(matches, second.project(first.unproject(matches.first)))
    errors = np.nan_to_num(errors, nan=_OUT_OF_FIELD)
    return np.asarray(np.hypot(*(errors * (matches.sigmas <= matches.pitch)).T))


def linked_groups(count: int, pairs: Sequence[tuple[int, int]]) -> list[list[int]]:
    """Returns the connected components of the cameras that `pairs` join, all in order."""
    labels = np.arange(count)
    for pair in pairs:
        low, high = sorted(labels[list(pair)])
        labels[labels == high] = low
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


def _errors(matches: Matches, predicted: Float64) -> Float64:
    return np.asarray(np.einsum("nij,nj->ni", matches.axes, matches.second - predicted))


class _LinearSystem:
    """Linearises the matches' errors in small further changes to the cameras."""

    def __init__(
        self, unknowns: Unknowns, changes: Float64, matches: Sequence[Matches], prior: Float64
    ) -> None:
        cameras, self._positions = unknowns.cameras(changes), unknowns.positions(changes)
        free = np.abs(prior).sum(axis=1).reshape(changes.shape)[:, : POSITION.start]
        perturbed = [
            {
                int(column): unknowns.camera(index, row + _STEP * np.eye(COLUMNS)[column])
                for column in np.flatnonzero(free[index])
            }
            for index, row in enumerate(changes)
        ]
        self._matches = matches
        self._parts = [_linearised(each, cameras, perturbed) for each in matches]
        counts = [len(each.first) for each in matches]
        self.ends = np.cumsum(counts)
        self._sigmas = np.concatenate([each.sigmas for each in matches])
        self._search_radius = np.repeat([each.search_radius for each in matches], counts)
        self._pitch = np.repeat([each.pitch for each in matches], counts)
        cosines = [axis_cosine(cameras, each.pair) for each in matches]
        self._signed = np.repeat(np.less(cosines, _SIDE_BY_SIDE), counts)

    def evaluate(
        self, delta: Float64, mixture: Mixture, camera_sigma: float
    ) -> tuple[Posterior, Float64, Float64]:
        """Returns the posterior, and the gradient and Hessian of minus the log-likelihood."""
        rows = delta.reshape(-1, COLUMNS)
        positions = self._positions + rows[:, POSITION]
        errors, parallax = [], []
        for each, (error, jacobian, by_ray) in zip(self._matches, self._parts, strict=True):
            errors.append(error + jacobian @ rows[list(each.pair)].ravel())
            parallax.append(by_ray @ (positions[each.pair[0]] - positions[each.pair[1]]))
        self._match_errors = MatchErrors(
            np.concatenate(errors),
            self._sigmas,
            np.concatenate(parallax),
            self._signed,
            self._search_radius,
        )
        posterior = mixture.update(self._match_errors, camera_sigma)
        gradient, hessian = np.zeros(delta.size), np.zeros((delta.size, delta.size))
        for each, (_, jacobian, by_ray), end in zip(
            self._matches, self._parts, self.ends, strict=True
        ):
            own = slice(end - len(each.first), end)
            local = posterior.axes[own] @ jacobian
            # Moving a lens swings the line of parallax, the more so the nearer the thing is.
            swing = (posterior.axes[own, 1:] @ by_ray)[:, 0]
            swing *= (posterior.near[own] * posterior.inverse_depth[own])[:, None]
            local[:, 1, POSITION], local[:, 1, COLUMNS + POSITION.start :] = -swing, swing
            local = local.reshape(-1, 2 * COLUMNS)
            columns = (COLUMNS * np.array(each.pair)[:, None] + np.arange(COLUMNS)).ravel()
            gradient[columns] += posterior.gradient[own].ravel() @ local
            hessian[np.ix_(columns, columns)] += local.T * posterior.curvature[own].ravel() @ local
        return posterior, gradient, hessian

    def residuals(self, posterior: Posterior) -> Float64:
        """Returns the errors of the last `evaluate` that parallax does not explain."""
        current = self._match_errors
        # Parallax could move an edge onto any other, so it explains nothing there.
        sharp = current.sigmas <= self._pitch[:, None]
        explained = (posterior.inverse_depth * sharp.all(axis=1))[:, None] * current.parallax
        return np.asarray(np.hypot(*((current.errors - explained) * sharp).T))


def _linearised(
    matches: Matches, cameras: Sequence[Camera], perturbed: Sequence[dict[int, Camera]]
) -> tuple[Float64, Float64, Float64]:
    """Returns the errors, and their Jacobians by both cameras' changes and by the ray."""
    first, second = matches.pair
    rays = cameras[first].unproject(matches.first)
    errors = _errors(matches, cameras[second].project(rays))

    def derivative(camera: Camera, rays: Float64) -> Float64:
        return (_errors(matches, camera.project(rays)) - errors) / _STEP

    jacobian = np.zeros((len(rays), 2, 2 * COLUMNS))
    for column, camera in perturbed[first].items():
        jacobian[..., column] = derivative(cameras[second], camera.unproject(matches.first))
    for column, camera in perturbed[second].items():
        jacobian[..., COLUMNS + column] = derivative(camera, rays)
    by_ray = -np.stack(
        [derivative(cameras[second], rays + _STEP * axis) for axis in np.eye(3)], axis=-1
    )
    out_of_field = ~np.isfinite(jacobian.sum(axis=(1, 2)) + by_ray.sum(axis=(1, 2)))
    errors[out_of_field], jacobian[out_of_field], by_ray[out_of_field] = _OUT_OF_FIELD, 0, 0
    return errors, jacobian, by_ray
