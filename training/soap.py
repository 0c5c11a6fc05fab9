"""Implements SOAP (Vyas et al. 2024): Adam in the eigenbasis of the gradients' covariances.

Filter taps are strongly correlated, which plain Adam is slow to untangle.
"""

from collections.abc import Sequence
from concurrent.futures import Executor

import torch

_MOMENTUM, _MEMORY = 0.93, 0.99
_MAX_SIDE = 300  # a larger kernel gets one basis for its inputs and one for its taps


class Soap:
    """Optimizes each parameter in a basis for each of its axes."""

    def __init__(self, parameters: Sequence[torch.Tensor]) -> None:
        self._states = [_State(parameter) for parameter in parameters]

    def step(
        self, gradients: Sequence[torch.Tensor], rate: float, count: int, pool: Executor
    ) -> None:
        """Takes step number `count`, which starts at 1."""
        list(pool.map(lambda s, g: s.step(g, rate, count), self._states, gradients))

    def state_dict(self) -> list:
        return [[s.mean, s.square, s.covariances, s.bases] for s in self._states]

    def load_state_dict(self, saved: list) -> None:
        for state, parts in zip(self._states, saved, strict=True):
            state.mean, state.square, state.covariances, state.bases = parts


class _State:
    def __init__(self, parameter: torch.Tensor) -> None:
        self.parameter, inner = parameter, parameter[0].numel()
        sides = [inner] if inner <= _MAX_SIDE else [parameter.shape[1], parameter[0, 0].numel()]
        self.shape = len(parameter), *sides
        self.mean, self.square = torch.zeros(self.shape), torch.zeros(self.shape)
        self.covariances = [torch.zeros(side, side) for side in self.shape]
        self.bases = [torch.eye(side) for side in self.shape]

    @torch.no_grad()
    def step(self, gradient: torch.Tensor, rate: float, count: int) -> None:
        gradient = gradient.reshape(self.shape)
        self.mean.lerp_(gradient, 1 - _MOMENTUM)
        self.square.lerp_(_rotated(gradient, self.bases).square(), 1 - _MEMORY)
        spread = (self.square / (1 - _MEMORY**count)).sqrt() + 1e-9
        move = _rotated(_rotated(self.mean, self.bases) / spread, [b.T for b in self.bases])
        self.parameter -= rate / (1 - _MOMENTUM**count) * move.reshape(self.parameter.shape)
        for axis, covariance in enumerate(self.covariances):
            rows = gradient.movedim(axis, 0).flatten(1)
            covariance.addmm_(rows, rows.T, beta=_MEMORY)
            if count % (20 if count < 200 else 100) == 5:
                self._refresh(axis)

    def _refresh(self, axis: int) -> None:
        covariance = self.covariances[axis].double()
        jitter = (1e-9 * covariance.trace() + 1e-30) * torch.eye(len(covariance))
        basis = torch.linalg.eigh(covariance + jitter).eigenvectors.float()
        overlap = (self.bases[axis].T @ basis).square()
        self.square = (self.square.movedim(axis, -1) @ overlap).movedim(-1, axis).contiguous()
        self.bases[axis] = basis


def _rotated(tensor: torch.Tensor, bases: list[torch.Tensor]) -> torch.Tensor:
    for basis in bases:
        tensor = torch.tensordot(tensor, basis, ([0], [0]))  # each axis in turn goes to the end
    return tensor
