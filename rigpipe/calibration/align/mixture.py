"""Classifies each match as far, near or an outlier, with a mixture model of its error.

A far thing has no error but noise. Parallax moves a near thing one way along a known line, by an
unknown amount, so it still tells where that line is, and that far things lie behind it. An outlier
(a wrong match, or a thing that moved) may be anywhere.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rigpipe.core.arrays import Float64, Mask

_DOF = 5.0  # degrees of freedom of the noise, a Student's t
_PEAK_2D, _PEAK_1D = 1 / (2 * np.pi), 0.3796
_EDGE = 0.6  # the width of the logistic step that noise makes of "no nearer than infinity"
# In standard deviations. Less parallax than this could not be told from noise.
_MIN_PARALLAX = 4.0
# Were nothing held to be far, the cameras could drift as far apart as they liked.
_MIN_FAR = 0.3


@dataclass(frozen=True, eq=False)
class MatchErrors:
    """Holds the matches' errors in radians, along each match's own two axes."""

    errors: Float64  # (n, 2)
    sigmas: Float64  # (n, 2)
    parallax: Float64  # (n, 2): where being near would move each, on any one scale
    signed: Mask  # whether it is known which way along that line
    search_radius: Float64  # (n,)


@dataclass(frozen=True, eq=False)
class Posterior:
    far: Float64  # (n,) the probability of each class
    near: Float64
    inverse_depth: Float64  # (n,) the multiple of `parallax` that explains the error
    axes: Float64  # (n, 2, 2): from errors to standard deviations along and across the parallax
    gradient: Float64  # (n, 2): of minus the log-likelihood along those axes
    curvature: Float64  # (n, 2): a positive approximation to its second derivative
    likelihood: float


@dataclass
class Mixture:
    """Holds the mixture's parameters, which are fitted by expectation maximisation."""

    noise: float = 1.0  # the true sigmas over the stated ones
    far: float = 0.4
    near: float = 0.4
    inverse_depth: float = 0.003  # the median

    def update(self, matches: MatchErrors, camera_sigma: float) -> Posterior:
        """Takes one EM step. `camera_sigma` is radians of error that the cameras may have."""
        sigmas = np.minimum(self.noise * matches.sigmas, matches.search_radius[:, None])
        sigmas = np.hypot(sigmas, camera_sigma)
        line = matches.parallax / sigmas
        length = np.hypot(*line.T) + 1e-9
        line = (line + np.array([1e-12, 0])) / length[:, None]
        line[~matches.signed & ((line * matches.errors / sigmas).sum(axis=1) < 0)] *= -1
        axes = np.stack([line, line[:, ::-1] * (-1, 1)], axis=1) / sigmas[:, None]
        along, across = np.einsum("nij,nj->in", axes, matches.errors)

        far_fit = 1 / (1 + (along**2 + across**2) / _DOF)
        near_fit = 1 / (1 + across**2 / _DOF)
        typical = np.maximum(self.inverse_depth * length, _MIN_PARALLAX)
        edge, beyond = expit(along / _EDGE), typical + np.maximum(along, 0)
        ways = np.where(matches.signed, 1, 2)
        far = self.far * _PEAK_2D * far_fit ** (_DOF / 2 + 1)
        near = (
            self.near * _PEAK_1D * near_fit ** (_DOF / 2 + 0.5) * edge * typical / beyond**2 / ways
        )
        area = sigmas.prod(axis=1)
        window = np.maximum(2 * matches.search_radius[:, None], 5 * sigmas).prod(axis=1)
        total = far + near + (1 - self.far - self.near) * area / window
        far, near = far / total, near / total

        far_weight = far * far_fit * (1 + 2 / _DOF)
        across_weight = far_weight + near * near_fit * (1 + 1 / _DOF)
        near_gradient = matches.signed * near * (2 * edge / beyond - (1 - edge) / _EDGE)
        near_curvature = matches.signed * near / (_EDGE * (4 * _EDGE + along.clip(0) ** 2))
        gradient = np.stack([far_weight * along + near_gradient, across_weight * across], axis=-1)
        curvature = np.stack([far_weight + near_curvature, across_weight], axis=-1)
        inverse_depth = np.maximum(along, 0) / length

        self.far, self.near = (0.01 + 0.97 * float(kind.mean()) for kind in (far, near))
        if self.far < _MIN_FAR:
            self.far, self.near = _MIN_FAR, self.near * (1 - _MIN_FAR) / (1 - self.far)
        self.inverse_depth = weighted_median(inverse_depth, near * (length > np.median(length) / 4))
        if not camera_sigma:
            # An edge says nothing of the noise along itself.
            measured = (matches.sigmas < matches.search_radius[:, None] / 5).sum(axis=1)
            squares = (far_weight * along**2 + across_weight * across**2).sum()
            count = (far * measured + near * (measured - 1).clip(0)).sum()
            self.noise = float(np.clip(self.noise * np.sqrt((squares + 5) / (count + 5)), 0.3, 4))
        likelihood = float(np.log(total / area).sum())
        return Posterior(far, near, inverse_depth, axes, gradient, curvature, likelihood)


def weighted_median(values: Float64, weights: Float64) -> float:
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(running, running[-1] / 2)]])
