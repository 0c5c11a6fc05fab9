"""The methods in PyTorch, for their gradients: rigpipe/glr/reference.py, less what is not fitted.

That is the footprints of coarse views, and the fade beside glare.
"""

from dataclasses import dataclass

import numpy as np
import torch
from batches import Batch
from torch import Tensor, nn
from torch.nn import functional

OPPONENT = torch.tensor([[1.0, 1, 1], [1, 0, -1], [1, -2, 1]])
OPPONENT /= OPPONENT.norm(dim=1, keepdim=True)
_EDGES = ((0, 1), (1, 0), (1, 1), (1, -1))
_FLOOR = 1e-10


@dataclass(frozen=True)
class Shape:
    details: int  # filters whose responses the network mixes into H
    probes: int  # filters that only inform the network
    signed: bool  # whether it sees the responses' signs as well as their sizes
    spread: int  # side of the square of cells that each gated response adds to
    layers: tuple[tuple[int, int, bool, bool], ...]  # width, dilation (0: 1 x 1), ReLU, residual
    sweeps: tuple[int, int, int, int]  # on blocks of 8, of 4, on cells, on the output grid


def _block(dilation: int) -> tuple[tuple[int, int, bool, bool], ...]:
    return (32, dilation, True, False), (32, 0, False, True)


SHAPES = {
    "fast": Shape(16, 0, False, 1, ((8, 0, True, False), (8, 1, True, False)), (1, 2, 1, 1)),
    "best": Shape(
        36,
        4,
        True,
        3,
        ((32, 0, False, False), *(layer for d in (1, 2, 3, 1, 1) for layer in _block(d))),
        (1, 2, 2, 2),
    ),
}


class Graph(nn.Module):
    """Jacobi sweeps, each with its own weights and its own four constants."""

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
        weight = (both / (both + distance)).square() * (0.7 if all(edge) else 1)
        flow = weight * difference
        pull = pull + flow - flow.roll(back, (2, 3))
        degree = degree + weight + weight.roll(back, (2, 3))
    return x + pull / (fidelity + degree)


class Model(nn.Module):
    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape = shape
        responses = shape.details + shape.probes
        self.base = nn.Parameter(torch.zeros(12, 36))
        self.bank = nn.Parameter(nn.init.orthogonal_(torch.empty(responses, 36)))
        self.mix = nn.Parameter(0.02 * torch.randn(12, shape.details, *[shape.spread] * 2))
        self.prefilter = nn.Parameter(torch.tensor([-0.35, 0.05]))
        width, self.layers = responses * (1 + shape.signed) + 2, nn.ModuleList()
        self.plan = (*shape.layers, (shape.details + shape.sweeps[2] + 1, 0, False, False))
        for out, dilation, _, _ in self.plan:
            size = 3 if dilation else 1
            self.layers.append(nn.Conv2d(width, out, size, 1, dilation, max(dilation, 1)))
            width = out
        self.graphs = nn.ModuleList(
            Graph(sweeps, contrast, fidelity)
            for sweeps, contrast, fidelity in zip(
                shape.sweeps, (8, 2, 1, 1), ((4, 1), (4, 1), (4, 1), (3, 1)), strict=True
            )
        )
        self.bilinear, self.blind_to_ramps, self.blind_to_flats = _constraints()

    def filters(self) -> Tensor:
        """H's fixed part, which is exact on ramps, then the bank, which is blind to them."""
        details, probes = self.bank.split([self.shape.details, self.shape.probes])
        base = self.bilinear + self.base @ self.blind_to_ramps
        rows = base, details @ self.blind_to_ramps, probes @ self.blind_to_flats
        return torch.cat(rows).view(-1, 4, 3, 3)

    def taps(self) -> Tensor:
        near, far = self.prefilter
        return torch.stack([far, near, 1 - 2 * (near + far), near, far])

    def forward(self, batch: Batch) -> Tensor:
        variance = batch.variance.mean(1, keepdim=True) + _FLOOR
        cells = batch.cells + self._coarse_correction(batch.cells, variance)
        pixels, tolerances = self._steered(cells, batch.variance, variance)
        means = functional.avg_pool2d(pixels, 2)
        pixels = pixels + _doubled(self.graphs[2](means, tolerances[:, :-1]) - means)
        side = pixels.shape[-1]
        reach = (torch.arange(side)[:, None] + torch.arange(-2, 3)).clamp(0, side - 1)
        prefilter = torch.zeros(side, side).scatter_add(1, reach, self.taps().expand(side, 5))
        rows, columns = batch.rows[:, None], batch.columns[:, None]
        view = (rows @ prefilter) @ pixels @ (columns @ prefilter).mT
        tolerance = functional.interpolate(tolerances[:, -1:], scale_factor=2)
        return _mixed(OPPONENT.T, self.graphs[3](view, rows @ tolerance @ columns.mT))

    def _coarse_correction(self, cells: Tensor, variance: Tensor) -> Tensor:
        colours = torch.tensor([[1, 0, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 0, 1]])
        fours = _mixed(OPPONENT @ colours, functional.avg_pool2d(cells, 2))
        eights = functional.avg_pool2d(fours, 2)
        change = self.graphs[0](eights, functional.avg_pool2d(variance, 4)) - eights
        solved = self.graphs[1](fours + _doubled(change), functional.avg_pool2d(variance, 2))
        return _doubled(_mixed(OPPONENT.T[[0, 1, 1, 2]], solved - fours))

    def _steered(self, cells: Tensor, variances: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        details = self.shape.details
        padded = functional.pad(cells, (1, 1, 1, 1), "replicate")
        filtered = functional.conv2d(padded, self.filters())
        base, responses = filtered.split([12, filtered.shape[1] - 12], 1)
        energy = _blurred(variance + (responses * responses).mean(1, keepdim=True))
        scale = energy.rsqrt()
        scaled = responses * scale
        seen = [scaled.abs(), variances.sqrt() * scale] + [scaled] * self.shape.signed
        before = state = torch.cat(seen, 1).contiguous(memory_format=torch.channels_last)
        for layer, (_, _, rectified, residual) in zip(self.layers, self.plan, strict=True):
            out = layer(state)
            before, state = state, out.relu() if rectified else out + before if residual else out
        gates, sizes = state.contiguous().split([details, state.shape[1] - details], 1)
        gated = functional.softsign(gates) * responses[:, :details]
        steered = base + functional.conv2d(gated, self.mix, padding=self.shape.spread // 2)
        tolerances = energy * (sizes + (sizes * sizes + 1).sqrt()).square() + _FLOOR
        return functional.pixel_shuffle(steered, 2), tolerances

    @torch.no_grad()
    def numbers(self) -> dict[str, np.ndarray]:
        """What rigpipe.glr.fitted reads."""
        numbers = {"filters": self.filters(), "mix": self.mix, "prefilter": self.taps()}
        numbers |= {f"graph{i}": graph.constants() for i, graph in enumerate(self.graphs)}
        for index, layer in enumerate(self.layers):
            numbers |= {f"weights{index}": layer.weight, f"bias{index}": layer.bias}
        arrays = {name: value.detach().contiguous().numpy() for name, value in numbers.items()}
        return arrays | {"plan": np.array(self.plan, np.int32)[:, 1:], "format": np.array(1)}


def _mixed(matrix: Tensor, planes: Tensor) -> Tensor:
    return (matrix @ planes.flatten(2)).unflatten(2, planes.shape[2:])


def _blurred(planes: Tensor) -> Tensor:
    return functional.avg_pool2d(planes, 3, 1, 1, count_include_pad=False)


def _doubled(planes: Tensor) -> Tensor:
    rows = functional.interpolate(torch.eye(planes.shape[-1])[None], scale_factor=2, mode="linear")
    return rows[0].T @ planes @ rows[0]


def _constraints() -> tuple[Tensor, Tensor, Tensor]:
    """Bilinear demosaicking over 3 x 3 cells, and the projections that keep a filter unbiased."""
    phase, row, column = np.indices((4, 3, 3)).reshape(3, -1)
    x, y = 2 * column - 2 + phase % 2, 2 * row - 2 + phase // 2
    flats = np.array([0, 1, 1, 2])[phase] == np.arange(3)[:, None]
    ramps = np.concatenate([flats, flats * x, flats * y])
    tents = np.array(
        [(2 - abs(x - i % 2)).clip(0) * (2 - abs(y - i // 2)).clip(0) for i in range(4)]
    )
    bilinear = flats[:, None] * tents
    bilinear = OPPONENT.numpy() @ (bilinear / bilinear.sum(-1, keepdims=True)).reshape(3, -1)
    blind = (np.eye(36) - np.linalg.pinv(rows * 1.0) @ rows for rows in (ramps, flats))
    return tuple(torch.tensor(m, dtype=torch.float32) for m in (bilinear.reshape(12, 36), *blind))
