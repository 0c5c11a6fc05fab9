"""Implements SOAP (Vyas et al. 2024): Adam in the eigenbasis of the gradients' covariances.

Filter taps are strongly correlated, which plain Adam is slow to untangle.
"""

from collections.abc import Iterable

import torch

_MOMENTUM, _MEMORY, _REFRESH = 0.93, 0.99, 20


class Soap:
    """Optimizes each parameter as a matrix. `step` also clears the gradients."""

    def __init__(self, parameters: Iterable[torch.Tensor]) -> None:
        self._states = [_MatrixState(parameter) for parameter in parameters]
        self._steps = 0

    @torch.no_grad()
    def step(self, rate: float) -> None:
        self._steps += 1
        for state in self._states:
            state.step(rate, self._steps)

    def state_dict(self) -> dict:
        states = [[s.mean, s.square, s.covariances, s.bases] for s in self._states]
        return {"steps": self._steps, "states": states}

    def load_state_dict(self, saved: dict) -> None:
        self._steps = saved["steps"]
        for state, parts in zip(self._states, saved["states"], strict=True):
            state.mean, state.square, state.covariances, state.bases = parts


class _MatrixState:
    def __init__(self, parameter: torch.Tensor) -> None:
        self.parameter = parameter
        self.shape = len(parameter), parameter[0].numel()
        self.mean, self.square = torch.zeros(self.shape), torch.zeros(self.shape)
        self.covariances = [torch.zeros(side, side) for side in self.shape]
        self.bases = [torch.eye(side) for side in self.shape]

    def step(self, rate: float, count: int) -> None:
        gradient = self.parameter.grad.reshape(self.shape)
        left, right = self.bases
        self.mean.lerp_(gradient, 1 - _MOMENTUM)
        self.square.lerp_((left.T @ gradient @ right).square(), 1 - _MEMORY)
        spread = (self.square / (1 - _MEMORY**count)).sqrt() + 1e-9
        move = left @ ((left.T @ self.mean @ right) / spread) @ right.T
        self.parameter -= rate / (1 - _MOMENTUM**count) * move.reshape(self.parameter.shape)
        self.parameter.grad = None
        for axis, side in enumerate((gradient, gradient.T)):
            self.covariances[axis].addmm_(side, side.T, beta=_MEMORY)
            if count % _REFRESH == 5:
                self._refresh(axis)

    def _refresh(self, axis: int) -> None:
        covariance = self.covariances[axis].double()
        jitter = (1e-9 * covariance.trace() + 1e-30) * torch.eye(len(covariance))
        basis = torch.linalg.eigh(covariance + jitter).eigenvectors.float()
        overlap = (basis.T @ self.bases[axis]).square()
        self.square = self.square @ overlap.T if axis else overlap @ self.square
        self.bases[axis] = basis
