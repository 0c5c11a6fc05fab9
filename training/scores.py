"""Scores a model on the pictures that are set aside, which is how runs are compared."""

import numpy as np
import torch

from training.batches import TrainingBatch, draw_batch

_BATCHES = {"photos": 16, "film": 6, "drawn": 5}
_SIGMAS = (15, 5, 0)


def errors(model: torch.nn.Module, batch: TrainingBatch, curved: bool = False) -> torch.Tensor:
    """Returns each capture's mean squared error, weighted by how much it shows.

    With `curved`, that of linear light is taken after the sRGB curve instead.
    """
    views = model(batch)
    error = (views - batch.truth) * batch.emphasis
    if curved:
        error = error.lerp(_srgb(views) - _srgb(batch.truth), batch.linear.view(-1, 1, 1, 1))
    return error[..., 2:-2, 2:-2].square().mean((1, 2, 3))


def _srgb(light: torch.Tensor) -> torch.Tensor:
    bent = 1.055 * light.clamp(min=0.0031308) ** (1 / 2.4) - 0.055
    return torch.where(light > 0.0031308, bent, 12.92 * light)


def fixed_batches(scenes: dict[str, np.ndarray]) -> dict[str, list[TrainingBatch]]:
    """Returns the same captures every time: by kind and noise level, then mixed as in training."""

    def drawn(pool: dict[str, np.ndarray], count: int, sigma: float | None) -> list[TrainingBatch]:
        return [draw_batch(pool, np.random.default_rng([1, n]), 6, sigma) for n in range(count)]

    return {
        f"{kind} σ{sigma}": drawn({kind: scenes[kind]}, count, sigma / 255)
        for kind, count in _BATCHES.items()
        for sigma in _SIGMAS
    } | {"mixed": drawn(scenes, 20, None)}


@torch.no_grad()
def score(model: torch.nn.Module, batches: list[TrainingBatch]) -> float:
    """Returns the mean over the batches of their weighted PSNR, in dB."""
    return float(np.mean([-10 * errors(model, batch).mean().log10() for batch in batches]))
