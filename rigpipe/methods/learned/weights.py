"""The numbers that `fitting/` made for a method."""

import math
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Float32

FORMAT = 1
# Rows: luma and two chroma channels from RGB. Orthonormal, so its transpose undoes it.
OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype("f4")
VARIANCE_FLOOR = 1e-10
DIAGONAL_WEIGHT = 0.7
GLARE_LIMIT = 0.7  # for a bank of filters whose mean gain is 1
GLARE_NOISE_MARGIN = 4.0  # standard deviations of contrast that are no glare


class Layer(NamedTuple):
    weights: Float32  # (outputs, inputs, 3, 3), or 1 x 1
    bias: Float32
    dilation: int  # 0 for 1 x 1
    rectified: bool
    residual: bool  # adds what the layer before it was given


class Graphs(NamedTuple):
    """A row for each sweep: contrast of luma and of chroma, then fidelity of luma and of chroma."""

    eights: Float32  # on blocks of 8 x 8 samples
    fours: Float32
    cells: Float32
    view: Float32


@dataclass(frozen=True, eq=False)
class Fitted:
    filters: Float32  # (12 + responses, 4, 3, 3): a cell's pixels as (channel, y, x), then the bank
    mix: Float32  # (12, details, 3, 3), or 1 x 1: what each gated response adds to the pixels
    layers: tuple[Layer, ...]
    prefilter: Float32  # (5,)
    graphs: Graphs

    @property
    def glare(self) -> float:
        """The root of contrast, over luma, from which a pixel fades to its bilinear value."""
        bank = self.filters[12:]
        return GLARE_LIMIT * math.sqrt(math.fsum(bank.ravel().astype(float) ** 2) / len(bank))

    @property
    def signed(self) -> bool:
        """Whether the network sees the responses' signs as well as their sizes."""
        return bool(self.layers[0].weights.shape[1] > len(self.filters) - 12 + 2)


@cache
def load_fitted(name: str) -> Fitted:
    with (files(__package__) / f"{name}.npz").open("rb") as file, np.load(file) as stored:
        if stored["format"] != FORMAT:
            raise RuntimeError(f"{name}.npz is not of this version. Install rigpipe again.")
        layers = tuple(
            Layer(stored[f"weights{i}"], stored[f"bias{i}"], dilation, bool(relu), bool(residual))
            for i, (dilation, relu, residual) in enumerate(stored["plan"].tolist())
        )
        graphs = Graphs(*(stored[f"graph{i}"] for i in range(4)))
        return Fitted(stored["filters"], stored["mix"], layers, stored["prefilter"], graphs)
