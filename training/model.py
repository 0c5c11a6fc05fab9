"""Defines `fast` and `best` in PyTorch, so that their weights can be trained.

It matches rigpipe/methods/learned/reference.py, without the two stages that have no weights: the
footprints of coarse views, and the fade beside glare.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, cycle

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from rigpipe.methods.base import OPPONENT
from rigpipe.methods.learned.weights import (
    COLOR_CONTRAST,
    FINE_PLANES,
    FORMAT,
    PIXEL_PLANES,
    STRENGTHS,
    VARIANCE_FLOOR,
)
from rigpipe.raw.frame import PHASE_COLORS
from training.batches import TrainingBatch
from training.edges import EdgeSums

_WEIGHT_DECAY = 0.03
_OPPONENT = torch.from_numpy(OPPONENT)
_CELL_COLORS = torch.tensor([[1, 0, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 0, 1]])


@dataclass(frozen=True)
class Architecture:
    """Holds the sizes of one learned method."""

    details: int  # filters whose responses the network gates
    probes: int  # filters that only inform the network
    sees_color: bool  # the cell's colour and the responses' signs, or only their sizes
    fine: bool  # whether it also gives luma on a grid twice as fine as the sensor's
    spread: int  # side of the square of cells that each gated response adds to
    layers: tuple[tuple[int, int, bool, bool], ...]  # width, dilation (0: 1 x 1), ReLU, residual
    sweeps: tuple[int, int, int]  # on blocks of 8, of 4, and on the output grid
    cell_steps: tuple[int, ...]  # how many cells an edge spans, in each sweep of the cell graph
    # The prefilter's outer taps stay above this, or it rings beside lamps, which no fade can mend.
    min_outer_tap: float = -math.inf


def _block(dilation: int) -> tuple[tuple[int, int, bool, bool], ...]:
    return (32, dilation, True, False), (32, 0, False, True)


ARCHITECTURES = {
    "fast": Architecture(
        details=16,
        probes=0,
        sees_color=False,
        fine=False,
        spread=1,
        layers=((8, 0, True, False), (8, 1, True, False)),
        sweeps=(1, 1, 1),
        cell_steps=(1, 3),
        min_outer_tap=0.02,
    ),
    "best": Architecture(
        details=36,
        probes=4,
        sees_color=True,
        fine=True,
        spread=3,
        layers=((32, 0, False, False), *chain(*map(_block, (1, 2, 3, 1, 2, 4, 1, 2, 1)))),
        sweeps=(1, 2, 2),
        cell_steps=(1, 1, 2, 4, 8),
    ),
}


class GraphSweeps(nn.Module):
    """Runs Jacobi sweeps, each with its own edge weights and its own four constants."""

    def __init__(self, steps: tuple[int, ...], start: tuple[float, ...]) -> None:
        super().__init__()
        self.steps = steps
        self.logs = nn.Parameter(torch.tensor(start).log().repeat(len(steps), 1) / 4)

    def constants(self) -> Tensor:
        return (4 * self.logs).exp()

    def forward(
        self, x: Tensor, tolerances: Sequence[Tensor], strengths: Sequence[Tensor] = ()
    ) -> Tensor:
        """Takes one tolerance for all sweeps or one for each, and strengths for each or none."""
        each = zip(self.steps, self.constants(), cycle(tolerances), cycle(strengths or [None]))
        for step, constants, tolerance, own in each:
            nodes, steered = torch.cat([x, tolerance], 1), own is not None
            *pulls, degree = EdgeSums.apply(nodes, constants[:2], step, steered).split([1, 2, 1], 2)
            if steered:
                factors = own.unflatten(1, (-1, 2)).transpose(0, 1).split(1, 2)
                sums = [((f * pulls[k]).sum(0), (f * degree).sum(0)) for k, f in enumerate(factors)]
            else:
                sums = [(pull.squeeze(0), degree.squeeze(0)) for pull in pulls]
            x = x + torch.cat([p / (constants[2 + k] + d) for k, (p, d) in enumerate(sums)], 1)
        return x


class TorchModel(nn.Module):
    """Maps a batch's mosaics to its RGB views, differentiably. The network computes in `dtype`."""

    def __init__(self, architecture: Architecture, dtype: torch.dtype = torch.float32) -> None:
        super().__init__()
        self.architecture, self.dtype = architecture, dtype
        responses = architecture.details + architecture.probes
        planes = PIXEL_PLANES + FINE_PLANES * architecture.fine
        self.base = nn.Parameter(torch.zeros(planes, 36))
        self.bank = nn.Parameter(nn.init.orthogonal_(torch.empty(responses, 36)))
        self.mix = nn.Parameter(
            0.01 * torch.randn(planes, architecture.details, *[architecture.spread] * 2)
        )
        self.prefilter = nn.Parameter(torch.tensor([-0.35, 0.05]))
        width = responses + 2 + (responses + 3) * architecture.sees_color
        self.layers = nn.ModuleList()
        steps = architecture.cell_steps
        # After the gates come each later graph's tolerances, then the cell graph's strengths.
        self.outputs = [len(steps) + 1] + [STRENGTHS] * len(steps)
        self.plan = (
            *architecture.layers,
            (architecture.details + sum(self.outputs), 0, False, False),
        )
        for out, dilation, _, _ in self.plan:
            size = 3 if dilation else 1
            self.layers.append(nn.Conv2d(width, out, size, 1, dilation, max(dilation, 1)))
            width = out
        blocks8, blocks4, view = ((1,) * count for count in architecture.sweeps)
        self.graphs = nn.ModuleList(
            [
                GraphSweeps(blocks8, (8, 4, 4, 1)),
                GraphSweeps(blocks4, (2, 1, 4, 1)),
                GraphSweeps(steps, (4, 8, 10, 2)),
                GraphSweeps(view, (1, 0.5, 3, 1)),
            ]
        )
        bilinear, self.blind_to_ramps, self.blind_to_flats = filter_constraints()
        self.bilinear = functional.pad(bilinear, (0, 0, 0, planes - PIXEL_PLANES))

    def filters(self) -> Tensor:
        """Returns the fixed filter, which is exact on ramps, then the bank, which ignores them."""
        details, probes = self.bank.split([self.architecture.details, self.architecture.probes])
        base = self.bilinear + self.base @ self.blind_to_ramps
        rows = base, details @ self.blind_to_ramps, probes @ self.blind_to_flats
        return torch.cat(rows).view(-1, 4, 3, 3)

    def taps(self) -> Tensor:
        near, far = self.prefilter
        return torch.stack([far, near, 1 - 2 * (near + far), near, far])

    def constrain(self, rate: float) -> None:
        """Decays the network's weights after a step at this rate, and keeps the prefilter mild."""
        for layer in self.layers:
            layer.weight *= 1 - rate * _WEIGHT_DECAY
        self.prefilter[1].clamp_(min=self.architecture.min_outer_tap)

    def forward(self, batch: TrainingBatch) -> Tensor:
        variance = batch.variance.mean(1, keepdim=True) + VARIANCE_FLOOR
        cells = batch.cells + self._coarse_change(batch.cells, variance)
        planes, contrast, sizes = self._steered_filter(cells, batch.variance, variance)
        steps = self.architecture.cell_steps
        roots, *strengths = sizes.split(self.outputs, 1)
        *for_cells, for_view = (
            (contrast if step == 1 else variance) * root.square() + VARIANCE_FLOOR
            for step, root in zip((*steps, 1), roots.split(1, 1), strict=True)
        )
        pixels, fine = functional.pixel_shuffle(planes, 2).split([3, 4 * self.architecture.fine], 1)
        means = functional.avg_pool2d(pixels, 2)
        pixels = pixels + _upsampled(self.graphs[2](means, for_cells, strengths) - means)
        side = pixels.shape[-1]
        reach = (torch.arange(side)[:, None] + torch.arange(-2, 3)).clamp(0, side - 1)
        prefilter = torch.zeros(side, side).scatter_add(1, reach, self.taps().expand(side, 5))
        tolerance = functional.interpolate(for_view, scale_factor=2)
        view = _resampled(prefilter @ pixels @ prefilter.T, batch.y, batch.x)
        if self.architecture.fine:
            grid = functional.pixel_shuffle(fine.to(self.dtype), 2)
            luma = _resampled(grid, 2 * batch.y + 0.5, 2 * batch.x + 0.5)
            view = view + functional.pad(luma * batch.fine.view(-1, 1, 1, 1), (0, 0, 0, 0, 0, 2))
        return _mixed(_OPPONENT.T, self.graphs[3](view, [_resampled(tolerance, batch.y, batch.x)]))

    def _coarse_change(self, cells: Tensor, variance: Tensor) -> Tensor:
        blocks4 = _mixed(_OPPONENT @ _CELL_COLORS, functional.avg_pool2d(cells, 2))
        blocks8 = functional.avg_pool2d(blocks4, 2)
        change = self.graphs[0](blocks8, [functional.avg_pool2d(variance, 4)]) - blocks8
        solved = self.graphs[1](blocks4 + _upsampled(change), [functional.avg_pool2d(variance, 2)])
        return _upsampled(_mixed(_OPPONENT.T[PHASE_COLORS], solved - blocks4))

    def _steered_filter(
        self, cells: Tensor, variances: Tensor, variance: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Returns the cells' planes and contrast, and the graphs' positive sizes."""
        padded = _channels_last(functional.pad(cells, (1, 1, 1, 1), "replicate"))
        base, responses = (
            functional.conv2d(padded, taps)
            for taps in self.filters().tensor_split([len(self.base)])
        )
        contrast = _blurred(variance + (responses * responses).mean(1, keepdim=True))
        responses, scale = responses.to(self.dtype), contrast.rsqrt()
        scaled = responses * scale.to(self.dtype)
        features = [scaled.abs(), variances.sqrt() * scale]
        if self.architecture.sees_color:
            rgb = _mixed(_CELL_COLORS, cells)
            level = (rgb * rgb).sum(1, keepdim=True) + COLOR_CONTRAST * contrast
            features += [scaled, 2 * rgb * level.rsqrt()]
        gates, sizes = self._network([_channels_last(f.to(self.dtype)) for f in features])
        gated = functional.softsign(gates) * responses[:, : self.architecture.details]
        mix = self.mix.to(self.dtype)
        steered = base + functional.conv2d(gated, mix, padding=self.architecture.spread // 2)
        return steered.contiguous(), contrast, sizes + (sizes * sizes + 1).sqrt()

    def _network(self, features: list[Tensor]) -> tuple[Tensor, Tensor]:
        """Returns the gates before their softsign, and the other outputs."""
        before = state = torch.cat(features, 1)
        with torch.autocast("cpu", torch.bfloat16, self.dtype == torch.bfloat16):
            for layer, (_, _, relu, residual) in zip(self.layers, self.plan, strict=True):
                out = layer(state)
                if residual:
                    out += before
                before, state = state, out.relu_() if relu else out
        gates, sizes = state.permute(0, 2, 3, 1).split(
            [self.architecture.details, sum(self.outputs)], 3
        )  # split with the channels last, so that their gradient is laid out so too
        return gates.permute(0, 3, 1, 2), sizes.permute(0, 3, 1, 2).float().contiguous()

    @torch.no_grad()
    def export(self) -> dict[str, np.ndarray]:
        """Returns the arrays of the .npz file that `load_weights` reads."""
        tensors = {"filters": self.filters(), "mix": self.mix, "prefilter": self.taps()}
        tensors |= {f"graph{i}": graph.constants() for i, graph in enumerate(self.graphs)}
        for index, layer in enumerate(self.layers):
            tensors |= {f"weights{index}": layer.weight, f"bias{index}": layer.bias}
        arrays = {name: value.detach().contiguous().numpy() for name, value in tensors.items()}
        arrays["cell_steps"] = np.array(self.architecture.cell_steps, np.int32)
        return arrays | {"plan": np.array(self.plan, np.int32)[:, 1:], "format": np.array(FORMAT)}


def _mixed(matrix: Tensor, planes: Tensor) -> Tensor:
    return (matrix @ planes.flatten(2)).unflatten(2, planes.shape[2:])


def _channels_last(planes: Tensor) -> Tensor:
    return planes.contiguous(memory_format=torch.channels_last)


def _resampled(planes: Tensor, y: Tensor, x: Tensor) -> Tensor:
    """Returns the cubic B-spline at each capture's rows `y` and columns `x`."""
    matrices = []
    for places in y, x:
        taps = places.floor()[..., None] + torch.arange(-1, 3)
        distance = (places[..., None] - taps).abs()
        weights = ((2 - distance).relu() ** 3 - 4 * (1 - distance).relu() ** 3) / 6
        matrix = planes.new_zeros(*places.shape, planes.shape[-1])
        matrices.append(matrix.scatter_(2, taps.long(), weights.to(planes.dtype))[:, None])
    return matrices[0] @ planes @ matrices[1].mT


def _blurred(planes: Tensor) -> Tensor:
    return functional.avg_pool2d(planes, 3, 1, 1, count_include_pad=False)


def _upsampled(planes: Tensor) -> Tensor:
    rows = functional.interpolate(torch.eye(planes.shape[-1])[None], scale_factor=2, mode="linear")
    return rows[0].T @ planes @ rows[0]


def filter_constraints() -> tuple[Tensor, Tensor, Tensor]:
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
