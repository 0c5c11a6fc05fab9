"""Explains each match's error as that of a far thing, a near thing or a mistake.

A far thing has no error but noise. Parallax moves a near thing one way along a known line, by an
unknown amount, so it still tells where that line is, and that far things lie behind it. A mistake,
or a thing that moved, may be anywhere.
"""

from dataclasses import dataclass

import numpy as np

from rigpipe.core.arrays import Float64, Mask

_TAILS = 5.0  # degrees of freedom of the noise, a Student's t
_PEAK_2D, _PEAK_1D = 1 / (2 * np.pi), 0.3796
_EDGE = 0.6  # the width of the logistic step that noise makes of "no nearer than infinity"
# In standard deviations. Less parallax than this could not be told from noise.
_MIN_PARALLAX = 4.0
# Were nothing held to be far, the cameras could drift as far apart as they liked.
_MIN_FAR = 0.3


@dataclass(frozen=True, eq=False)
class Errors:
    """In radians, along each match's own two axes."""

    errors: Float64  # (n, 2)
    spreads: Float64  # (n, 2)
    parallax: Float64  # (n, 2): where nearness would move each, on any one scale
    one_way: Mask  # whether it is known which way along that line
    reach: Float64  # (n,)


@dataclass(frozen=True, eq=False)
class Verdict:
    far: Float64  # (n,) the chance of each kind
    near: Float64
    nearness: Float64  # (n,) the multiple of `parallax` that explains the error
    axes: Float64  # (n, 2, 2): from errors to standard deviations along and across the parallax
    pull: Float64  # (n, 2): the slope of minus the log-likelihood along those axes
    stiffness: Float64  # (n, 2): a curvature to go with it
    likelihood: float


@dataclass
class Mixture:
    """Expectation maximisation: each `judge` also updates these."""

    noise: float = 1.0  # the true spreads over the stated ones
    far: float = 0.4
    near: float = 0.4
    nearness: float = 0.003  # the median

    def judge(self, seen: Errors, blur: float) -> Verdict:
        """`blur` is radians of error that the cameras themselves may still have."""
        from scipy.special import expit

        spreads = np.hypot(np.minimum(self.noise * seen.spreads, seen.reach[:, None]), blur)
        line = seen.parallax / spreads
        length = np.hypot(*line.T) + 1e-9
        line = (line + np.array([1e-12, 0])) / length[:, None]
        line[~seen.one_way & ((line * seen.errors / spreads).sum(axis=1) < 0)] *= -1
        axes = np.stack([line, line[:, ::-1] * (-1, 1)], axis=1) / spreads[:, None]
        along, across = np.einsum("nij,nj->in", axes, seen.errors)

        far_fit = 1 / (1 + (along**2 + across**2) / _TAILS)
        near_fit = 1 / (1 + across**2 / _TAILS)
        typical = np.maximum(self.nearness * length, _MIN_PARALLAX)
        edge, beyond = expit(along / _EDGE), typical + np.maximum(along, 0)
        ways = np.where(seen.one_way, 1, 2)
        far = self.far * _PEAK_2D * far_fit ** (_TAILS / 2 + 1)
        near = (
            self.near
            * _PEAK_1D
            * near_fit ** (_TAILS / 2 + 0.5)
            * edge
            * typical
            / beyond**2
            / ways
        )
        area = spreads.prod(axis=1)
        window = np.maximum(2 * seen.reach[:, None], 5 * spreads).prod(axis=1)
        total = far + near + (1 - self.far - self.near) * area / window
        far, near = far / total, near / total

        far_weight = far * far_fit * (1 + 2 / _TAILS)
        across_weight = far_weight + near * near_fit * (1 + 1 / _TAILS)
        near_pull = seen.one_way * near * (2 * edge / beyond - (1 - edge) / _EDGE)
        near_stiffness = seen.one_way * near / (_EDGE * (4 * _EDGE + along.clip(0) ** 2))
        pull = np.stack([far_weight * along + near_pull, across_weight * across], axis=-1)
        stiffness = np.stack([far_weight + near_stiffness, across_weight], axis=-1)
        nearness = np.maximum(along, 0) / length

        self.far, self.near = (0.01 + 0.97 * float(kind.mean()) for kind in (far, near))
        if self.far < _MIN_FAR:
            self.far, self.near = _MIN_FAR, self.near * (1 - _MIN_FAR) / (1 - self.far)
        self.nearness = weighted_median(nearness, near * (length > np.median(length) / 4))
        if not blur:
            # An edge says nothing of the noise along itself.
            measured = (seen.spreads < seen.reach[:, None] / 5).sum(axis=1)
            squares = (far_weight * along**2 + across_weight * across**2).sum()
            count = (far * measured + near * (measured - 1).clip(0)).sum()
            self.noise = float(np.clip(self.noise * np.sqrt((squares + 5) / (count + 5)), 0.3, 4))
        likelihood = float(np.log(total / area).sum())
        return Verdict(far, near, nearness, axes, pull, stiffness, likelihood)


def weighted_median(values: Float64, weights: Float64) -> float:
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(running, running[-1] / 2)]])
