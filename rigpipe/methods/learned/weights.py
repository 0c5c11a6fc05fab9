"""Loads a learned method's trained weights, which `training/` writes as an .npz file."""

import math
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Float32

FORMAT = 2
PIXEL_PLANES = 12  # luma and two chromas, each for a cell's four pixels
FINE_PLANES = 16  # four more channels, if a method has them: luma to add to a pixel's quarters
COLOR_CONTRAST = 16.0  # the contrast's weight in the level by which a cell's colour is divided
BLOCK = 4  # cells to the side of the coarsest graph's nodes
VARIANCE_FLOOR = 1e-10
DIRECTIONS = ((0, 1), (1, 0), (1, -1), (1, 1))  # of a graph's edges, down and right
STRENGTHS = 2 * len(DIRECTIONS)  # from the network for a sweep: luma, then chroma, by direction
DIAGONAL_WEIGHT = 0.7  # of a graph's diagonal edges, against the straight ones
GLARE_LIMIT = 0.7  # for a bank of filters whose mean gain is 1
GLARE_NOISE_MARGIN = 4.0  # standard deviations of contrast that are no glare


class ConvLayer(NamedTuple):
    weights: Float32  # (outputs, inputs, 3, 3), or 1 x 1
    bias: Float32
    dilation: int  # 0 for 1 x 1
    relu: bool
    residual: bool  # adds the previous layer's input


class SweepConstants(NamedTuple):
    """Holds each graph's constants, as (sweeps, 4).

    The columns weigh luma and chroma differences in an edge, then give 1 / μ for luma and chroma.
    """

    blocks8: Float32  # on blocks of 8 x 8 samples
    blocks4: Float32
    cells: Float32
    view: Float32


@dataclass(frozen=True, eq=False)
class Weights:
    """Holds all that is trained in one method."""

    filters: Float32  # (planes + responses, 4, 3, 3): a cell as (channel, y, x), then the bank
    mix: Float32  # (planes, details, 3, 3), or 1 x 1: what each gated response adds to the cell
    layers: tuple[ConvLayer, ...]
    prefilter: Float32  # (5,): turns pixels into spline coefficients, along each axis
    graphs: SweepConstants
    cell_steps: tuple[int, ...]  # how many cells an edge spans, in each sweep of the cell graph

    @property
    def bank(self) -> Float32:
        return self.filters[len(self.mix) :]

    @property
    def fine(self) -> bool:
        """Whether the method also gives luma on a grid twice as fine as the sensor's."""
        return len(self.mix) > PIXEL_PLANES

    @property
    def glare(self) -> float:
        """The ratio of √contrast to luma above which a pixel fades to its bilinear value."""
        gains = math.fsum(self.bank.ravel().astype(float) ** 2)
        return GLARE_LIMIT * math.sqrt(gains / len(self.bank))

    @property
    def lag(self) -> int:
        """How many cells away a cell can matter to the steered filter and the cell graph."""
        network, mix = sum(layer.dilation for layer in self.layers), self.mix.shape[-1] // 2
        # The filters, the contrast, the upsampling and the prefilter add one each.
        return int(network + mix + sum(self.cell_steps) + 4)

    @property
    def context(self) -> int:
        """The same for all stages: with each coarse graph, its upsampling, and defect repair."""
        coarse = 2 * (len(self.graphs.blocks4) + 1) + BLOCK * (len(self.graphs.blocks8) + 1)
        return self.lag + coarse + 1

    @property
    def sees_color(self) -> bool:
        """Whether the network sees the responses' signs and the cell's colour, or only sizes."""
        return bool(self.layers[0].weights.shape[1] > len(self.bank) + 2)


@cache
def load_weights(name: str) -> Weights:
    with (files(__package__) / f"{name}.npz").open("rb") as file, np.load(file) as stored:
        if stored["format"] != FORMAT:
            raise RuntimeError(f"{name}.npz is not of this version. Install rigpipe again.")
        layers = tuple(
            ConvLayer(
                stored[f"weights{i}"], stored[f"bias{i}"], dilation, bool(relu), bool(residual)
            )
            for i, (dilation, relu, residual) in enumerate(stored["plan"].tolist())
        )
        graphs = SweepConstants(*(stored[f"graph{i}"] for i in range(4)))
        steps = tuple(stored["cell_steps"].tolist())
        return Weights(stored["filters"], stored["mix"], layers, stored["prefilter"], graphs, steps)
