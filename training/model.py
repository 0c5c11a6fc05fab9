"""Defines `fast` and `best` in PyTorch, so that their weights can be trained.

It matches rigpipe/methods/learned/reference.py, without the two stages that have no weights: the
footprints of coarse views, and the fade beside glare.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from rigpipe.methods.learned.weights import DIAGONAL_WEIGHT, FORMAT, OPPONENT, VARIANCE_FLOOR
from rigpipe.raw.frame import PHASE_COLORS
from training.batches import TrainingBatch

_OPPONENT = torch.from_numpy(OPPONENT)
_EDGES = ((0, 1), (1, 0), (1, 1), (1, -1))


@dataclass(frozen=True)
class Architecture:
    """Holds the sizes of one learned method."""

    details: int  # filters whose responses the network gates
    probes: int  # filters that only inform the network
    signed: bool  # whether it sees the responses' signs as well as their sizes
    spread: int  # side of the square of cells that each gated response adds to
    layers: tuple[tuple[int, int, bool, bool], ...]  # width, dilation (0: 1 x 1), ReLU, residual
    sweeps: tuple[int, int, int, int]  # on blocks of 8, of 4, on cells, on the output grid


def _block(dilation: int) -> tuple[tuple[int, int, bool, bool], ...]:
    return (32, dilation, True, False), (32, 0, False, True)


ARCHITECTURES = {
    "fast": Architecture(16, 0, False, 1, ((8, 0, True, False), (8, 1, True, False)), (1, 2, 1, 1)),
    "best": Architecture(
        36,
        4,
        True,
        3,
        ((32, 0, False, False), *(layer for d in (1, 2, 3, 1, 1) for layer in _block(d))),
        (1, 2, 2, 2),
    ),
}


class GraphSweeps(nn.Module):
    """Runs Jacobi sweeps, each with its own edge weights and its own four constants."""

    def __init__(self, sweeps: int, contrast: float, fidelity: tuple[float, float]) -> None:
        super().__init__()
        start = torch.tensor([contrast, contrast / 2, *fidelity])
        self.logs = nn.Parameter(start.log().repeat(sweeps, 1) / 4)

    def constants(self) -> Tensor:
        return (4 * self.logs).exp()

    def forward(self, x: Tensor, tolerances: Tensor) -> Tensor:
        for index, constants in enumerate(self.constants()):
            contrast, fidelity = (constants[i].view(3, 1, 1) for i in ([0, 1, 1], [2, 3, 3]))
            tolerance = tolerances[:, index % tolerances.shape[1], None]
            x = sweep(x.contiguous(), tolerance.contiguous(), contrast, fidelity)
        return x


def sweep(x: Tensor, tolerance: Tensor, contrast: Tensor, fidelity: Tensor) -> Tensor:
    pull, degree = 0, 0
    for edge in _EDGES:
        back = (-edge[0], -edge[1])
        difference = x.roll(edge, (2, 3)) - x
        both = tolerance.roll(edge, (2, 3)) + tolerance
        distance = (contrast * difference * difference).sum(1, keepdim=True)
        weight = (both / (both + distance)).square() * (DIAGONAL_WEIGHT if all(edge) else 1)
        flow = weight * difference
        pull = pull + flow - flow.roll(back, (2, 3))
        degree = degree + weight + weight.roll(back, (2, 3))
    return x + pull / (fidelity + degree)


class TorchModel(nn.Module):
    """Maps a batch's mosaics to its RGB views, differentiably."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        responses = architecture.details + architecture.probes
        self.base = nn.Parameter(torch.zeros(12, 36))
        self.bank = nn.Parameter(nn.init.orthogonal_(torch.empty(responses, 36)))
        self.mix = nn.Parameter(
            0.02 * torch.randn(12, architecture.details, *[architecture.spread] * 2)
        )
        self.prefilter = nn.Parameter(torch.tensor([-0.35, 0.05]))
        width, self.layers = responses * (1 + architecture.signed) + 2, nn.ModuleList()
        outputs = architecture.details + architecture.sweeps[2] + 1  # gates, then tolerances
        self.plan = (*architecture.layers, (outputs, 0, False, False))
        for out, dilation, _, _ in self.plan:
            size = 3 if dilation else 1
            self.layers.append(nn.Conv2d(width, out, size, 1, dilation, max(dilation, 1)))
            width = out
        self.graphs = nn.ModuleList(
            GraphSweeps(sweeps, contrast, fidelity)
            for sweeps, contrast, fidelity in zip(
                architecture.sweeps, (8, 2, 1, 1), ((4, 1), (4, 1), (4, 1), (3, 1)), strict=True
            )
        )
        self.bilinear, self.blind_to_ramps, self.blind_to_flats = _constraints()

    def filters(self) -> Tensor:
        """Returns the fixed filter, which is exact on ramps, then the bank, which ignores them."""
        details, probes = self.bank.split([self.architecture.details, self.architecture.probes])
        base = self.bilinear + self.base @ self.blind_to_ramps
        rows = base, details @ self.blind_to_ramps, probes @ self.blind_to_flats
        return torch.cat(rows).view(-1, 4, 3, 3)

    def taps(self) -> Tensor:
        near, far = self.prefilter
        return torch.stack([far, near, 1 - 2 * (near + far), near, far])

    def forward(self, batch: TrainingBatch) -> Tensor:
        variance = batch.variance.mean(1, keepdim=True) + VARIANCE_FLOOR
        cells = batch.cells + self._coarse_change(batch.cells, variance)
        pixels, tolerances = self._steered_filter(cells, batch.variance, variance)
        means = functional.avg_pool2d(pixels, 2)
        pixels = pixels + _upsampled(self.graphs[2](means, tolerances[:, :-1]) - means)
        side = pixels.shape[-1]
        reach = (torch.arange(side)[:, None] + torch.arange(-2, 3)).clamp(0, side - 1)
        prefilter = torch.zeros(side, side).scatter_add(1, reach, self.taps().expand(side, 5))
        rows, columns = batch.rows[:, None], batch.columns[:, None]
        view = (rows @ prefilter) @ pixels @ (columns @ prefilter).mT
        tolerance = functional.interpolate(tolerances[:, -1:], scale_factor=2)
        return _mixed(_OPPONENT.T, self.graphs[3](view, rows @ tolerance @ columns.mT))

    def _coarse_change(self, cells: Tensor, variance: Tensor) -> Tensor:
        colors = torch.tensor([[1, 0, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 0, 1]])
        blocks4 = _mixed(_OPPONENT @ colors, functional.avg_pool2d(cells, 2))
        blocks8 = functional.avg_pool2d(blocks4, 2)
        change = self.graphs[0](blocks8, functional.avg_pool2d(variance, 4)) - blocks8
        solved = self.graphs[1](blocks4 + _upsampled(change), functional.avg_pool2d(variance, 2))
        return _upsampled(_mixed(_OPPONENT.T[PHASE_COLORS], solved - blocks4))

    def _steered_filter(
        self, cells: Tensor, variances: Tensor, variance: Tensor
    ) -> tuple[Tensor, Tensor]:
        details = self.architecture.details
        padded = functional.pad(cells, (1, 1, 1, 1), "replicate")
        filtered = functional.conv2d(padded, self.filters())
        base, responses = filtered.split([12, filtered.shape[1] - 12], 1)
        energy = _blurred(variance + (responses * responses).mean(1, keepdim=True))
        scale = energy.rsqrt()
        scaled = responses * scale
        features = [scaled.abs(), variances.sqrt() * scale] + [scaled] * self.architecture.signed
        before = state = torch.cat(features, 1).contiguous(memory_format=torch.channels_last)
        for layer, (_, _, relu, residual) in zip(self.layers, self.plan, strict=True):
            out = layer(state)
            before, state = state, out.relu() if relu else out + before if residual else out
        gates, sizes = state.contiguous().split([details, state.shape[1] - details], 1)
        gated = functional.softsign(gates) * responses[:, :details]
        steered = base + functional.conv2d(gated, self.mix, padding=self.architecture.spread // 2)
        tolerances = energy * (sizes + (sizes * sizes + 1).sqrt()).square() + VARIANCE_FLOOR
        return functional.pixel_shuffle(steered, 2), tolerances

    @torch.no_grad()
    def export(self) -> dict[str, np.ndarray]:
        """Returns the arrays of the .npz file that `load_weights` reads."""
        tensors = {"filters": self.filters(), "mix": self.mix, "prefilter": self.taps()}
        tensors |= {f"graph{i}": graph.constants() for i, graph in enumerate(self.graphs)}
        for index, layer in enumerate(self.layers):
            tensors |= {f"weights{index}": layer.weight, f"bias{index}": layer.bias}
        arrays = {name: value.detach().contiguous().numpy() for name, value in tensors.items()}
        return arrays | {"plan": np.array(self.plan, np.int32)[:, 1:], "format": np.array(FORMAT)}


def _mixed(matrix: Tensor, planes: Tensor) -> Tensor:
    return (matrix @ planes.flatten(2)).unflatten(2, planes.shape[2:])


def _blurred(planes: Tensor) -> Tensor:
    return functional.avg_pool2d(planes, 3, 1, 1, count_include_pad=False)


def _upsampled(planes: Tensor) -> Tensor:
    rows = functional.interpolate(torch.eye(planes.shape[-1])[None], scale_factor=2, mode="linear")
    return rows[0].T @ planes @ rows[0]


def _constraints() -> tuple[Tensor, Tensor, Tensor]:
    """Returns bilinear demosaicking over 3 x 3 cells, and projections that unbias filters."""
    phase, row, column = np.indices((4, 3, 3)).reshape(3, -1)
    x, y = 2 * column - 2 + phase % 2, 2 * row - 2 + phase // 2
    flats = np.array(PHASE_COLORS)[phase] == np.arange(3)[:, None]
    ramps = np.concatenate([flats, flats * x, flats * y])
    tents = np.array(
        [(2 - abs(x - i % 2)).clip(0) * (2 - abs(y - i // 2)).clip(0) for i in range(4)]
    )
    bilinear = flats[:, None] * tents
    bilinear = OPPONENT @ (bilinear / bilinear.sum(-1, keepdims=True)).reshape(3, -1)
    blind = (np.eye(36) - np.linalg.pinv(rows * 1.0) @ rows for rows in (ramps, flats))
    return tuple(torch.tensor(m, dtype=torch.float32) for m in (bilinear.reshape(12, 36), *blind))
