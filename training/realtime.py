"""Defines `realtime` in PyTorch. It matches rigpipe/methods/realtime/reference.py."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from rigpipe.methods.base import OPPONENT
from rigpipe.methods.realtime.weights import (
    CELL_EDGES,
    FORMAT,
    GATE_FLOOR,
    GATE_NOISE,
    SAMPLE_EDGES,
    features,
)
from rigpipe.methods.stabilizing import SquareRoot
from rigpipe.raw.frame import NoiseModel
from training.batches import TrainingBatch
from training.model import filter_constraints

_TERMS = len(features(0, 1))
_FIRST_SWEEPS = (4, 0.3, 1e-5, 1, 0.1, 1), (2, 0.03, 1e-6, 1, 0.1, 1), (5, 0.1, 1e-6, 1, 0.2, 1)
_SIGNS = 1, 1, 1, 1, -1, 1, -1  # of the filter's outputs, when the mosaic is given half a turn
_LOG_SCALE = 8  # so that one rate of learning suits the logarithms too


class RealtimeModel(nn.Module):
    """Maps a batch's mosaics to its RGB views, differentiably."""

    def __init__(self) -> None:
        super().__init__()
        self.base = nn.Parameter(torch.zeros(_TERMS * 7, 36))
        self.feedback = nn.Parameter(torch.zeros(_TERMS, 4, 2))
        self.logs = nn.Parameter(torch.zeros(_TERMS, len(_FIRST_SWEEPS), 6))
        self.softness = nn.Parameter(torch.zeros(_TERMS, 1))
        pixels, self.blind_to_ramps, _ = filter_constraints()
        self.bilinear = torch.cat(
            [pixels[:4], pixels[4:].view(2, 4, 36).mean(1), torch.zeros(1, 36)]
        )
        self.steering = nn.Parameter(torch.zeros(_TERMS, 6))

    def terms(self) -> dict[str, Tensor]:
        """Returns `RealtimeWeights` by feature. The filter is exact on ramps."""
        first = torch.eye(_TERMS)[0].view(-1, 1, 1)
        filters = first * self.bilinear + (self.base @ self.blind_to_ramps).view(_TERMS, 7, 36)
        turned = filters[:, [3, 2, 1, 0, 4, 5, 6]].flip(2) * torch.tensor(_SIGNS)[:, None]
        filters = (filters + turned) / 2
        return {
            "filters": filters.view(_TERMS, 7, 4, 3, 3),
            "steering": first[:, 0] * torch.eye(6)[4] + self.steering,
            "feedback": self.feedback,
            "sweeps": first * torch.tensor(_FIRST_SWEEPS).log() + _LOG_SCALE * self.logs,
            "softness": self.softness,
        }

    def forward(self, batch: TrainingBatch) -> Tensor:
        noise = batch.noise.tolist()
        roots = [SquareRoot.of(NoiseModel(shot, read)) for shot, read, _ in noise]
        frames = torch.tensor([features(r.noise, n[2]) for r, n in zip(roots, noise, strict=True)])
        filters, steering, feedback, logs, softness = (
            torch.tensordot(frames, each, 1) for each in self.terms().values()
        )
        *for_cells, for_samples = logs.exp()[..., None, None, None].permute(1, 2, 0, 3, 4, 5)
        offset, scale, _ = torch.tensor(roots).T[..., None, None, None]
        light = batch.cells + offset
        levels = torch.maximum(light[:, [1, 0]] + light[:, [2, 3]], offset)
        variance = (batch.variance / levels).sum(1, keepdim=True) * scale**2 / 2
        padded = functional.pad(scale * light.clamp(min=0).sqrt(), (1, 1, 1, 1), "replicate")
        planes = filters.flatten(2) @ functional.unfold(padded, 3)
        planes, response = planes.unflatten(2, light.shape[2:]).split([6, 1], 1)
        across, down = (
            functional.avg_pool2d(part.diff(dim=axis).square().sum(1, keepdim=True), size, 1) * 2
            for part, axis, size in (
                (padded[:, :, 1:-1], 3, (1, 2)),
                (padded[..., 1:-1], 2, (2, 1)),
            )
        )
        gate = (across - down) / (across + down + GATE_NOISE * variance + GATE_FLOOR)
        lumas, chroma = (planes + steering[..., None, None] * (gate * response)).split([4, 2], 1)
        detail = lumas - (mean := lumas.mean(1, keepdim=True))
        energy, nodes = detail.square().sum(1, keepdim=True), torch.cat([mean, chroma], 1)
        for edges, own in zip(CELL_EDGES, for_cells, strict=True):
            nodes = _sweep(nodes, own[0] * variance + own[1] * energy + own[2], own, edges)
        mean, solved = nodes.split([1, 2], 1)
        lumas = mean + detail + torch.einsum("npc,nchw->nphw", feedback, solved - chroma)
        limit = for_samples[0] * variance + for_samples[1] * energy + for_samples[2]
        luma = _sweep(
            functional.pixel_shuffle(lumas, 2),
            functional.interpolate(limit, scale_factor=2),
            for_samples,
            SAMPLE_EDGES,
        )
        view = (
            _resampled(luma, batch.y, batch.x, lambda d: _cubic(d, softness[..., None])),
            _resampled(solved, batch.y / 2 - 0.25, batch.x / 2 - 0.25, lambda d: (1 - d).relu()),
        )
        rgb = torch.einsum("cp,nchw->nphw", torch.from_numpy(OPPONENT), torch.cat(view, 1)) / scale
        return rgb * rgb.abs() - offset

    def constrain(self, rate: float) -> None:
        """Has no limits to keep after a step."""

    @torch.no_grad()
    def export(self) -> dict[str, np.ndarray]:
        """Returns the arrays of realtime.npz."""
        arrays = {name: each.detach().contiguous().numpy() for name, each in self.terms().items()}
        return arrays | {"format": np.array(FORMAT)}


def _sweep(nodes: Tensor, limit: Tensor, own: Tensor, edges: Sequence[tuple[int, int]]) -> Tensor:
    """Takes one Jacobi step on luma, and on the chromas if `nodes` has them."""
    reach, (height, width) = max(map(max, edges)), nodes.shape[2:]
    padded = functional.pad(nodes, (reach,) * 4, "replicate")
    corners = [(reach + way * y, reach + way * x) for y, x in edges for way in (1, -1)]
    differences = (
        torch.stack([padded[..., y : y + height, x : x + width] for y, x in corners]) - nodes
    )
    luma, chroma = differences.square().tensor_split([1], 2)
    weights = (1 - (luma + own[3] * chroma.sum(2, keepdim=True)) / limit).relu().square()
    mu = torch.cat([own[4], own[5], own[5]], 1)[:, : nodes.shape[1]]
    return nodes + mu * (weights * differences).sum(0) / (1 + mu * weights.sum(0))


def _cubic(distance: Tensor, softness: Tensor) -> Tensor:
    """Blends Catmull and Rom's cubic with the B-spline."""
    outer, inner = (2 - distance).relu(), (1 - distance).relu()
    sharp = (outer - 1) * outer**2 / 2 - (2 * inner - 1) * inner**2
    return sharp + softness * ((outer**3 - 4 * inner**3) / 6 - sharp)


def _resampled(planes: Tensor, y: Tensor, x: Tensor, kernel: Callable[[Tensor], Tensor]) -> Tensor:
    taps = torch.arange(planes.shape[-1])
    down, across = (kernel((places[..., None] - taps).abs())[:, None] for places in (y, x))
    return down @ planes @ across.mT
