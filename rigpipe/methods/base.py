"""Defines the interface that every method implements, and its inputs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods.table import Table
from rigpipe.raw.frame import Cfa, NoiseModel, Quad, Shading, Triple
from rigpipe.raw.sensor.clipping import ASSUMED_LEVEL

# Rows: luma and two chroma channels from RGB. Orthonormal, so its transpose undoes it.
OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype("f4")


@dataclass(frozen=True)
class Aberration:
    """Models lateral chromatic aberration as a scale for red and one for blue.

    What green sees at sensor position p, red sees at center + red * (p - center).
    """

    center: tuple[float, float]
    red: float
    blue: float


@dataclass(frozen=True)
class FrameParams:
    """Holds a frame's levels, noise and gains. They are found once, so that all its tiles agree."""

    cfa: Cfa
    noise: NoiseModel  # of the samples, before any gain
    black: Quad = (0.0, 0.0, 0.0, 0.0)
    white: float = 1.0
    gains: Triple = (1.0, 1.0, 1.0)  # white balance times exposure
    shading: Shading | None = None
    aberration: Aberration | None = None
    neutral_highlights: bool = False  # rebuild clipped samples from the other colours
    clipping_level: float = ASSUMED_LEVEL  # where they clip, with black at 0 and white at 1
    cut_highlights: bool = False  # level all colours off where the first of them clips

    @property
    def clipped_white(self) -> float:
        """The least that a pixel comes to, before shading, if it is clipped in every colour."""
        return max(*self.gains, 1) * self.clipping_level if self.neutral_highlights else math.inf


@dataclass(frozen=True, eq=False)
class Crop:
    """Holds a rectangle of a frame's raw samples. Methods never write to it."""

    samples: Array  # (height, width) uint8, uint16 or float32; both sides even
    origin: tuple[int, int]  # sensor (x, y) of samples[0, 0]: even, and negative past the edge
    # After a merge: the share of the noise's variance that each 2 x 2 samples still have.
    noise_left: Float32 | None = None


class Method(Protocol):
    """Demosaics, denoises and resamples. The same input always gives the same bits."""

    @property
    def patch(self) -> int:
        """Side of the output squares that are solved one at a time, on a grid from (0, 0)."""

    @property
    def halo(self) -> int:
        """Output pixels of table that a patch needs on each side."""

    def reach(self, step: float) -> int:
        """Returns how far from a table entry a sample can affect it, in sensor pixels.

        `step` is the longest distance on the sensor between two neighbours in the patch's table.
        """

    def solve(
        self, crop: Crop, tables: Sequence[Table], params: FrameParams, /, half_chroma: bool = False
    ) -> Iterator[Float32]:
        """Yields one (3, patch, patch) RGB array for each table, valid until the next is yielded.

        The crop holds real samples within `reach` of the tables' boxes, and zeros further out.
        Results have black at 0 and are multiplied by the gains and the shading, unclipped. Pixels
        that are not wanted may hold anything. With `half_chroma`, a method may give each 2 x 2
        pixels one chroma.
        """


def check_table(method: Method, table: Table) -> None:
    """Raises ValueError unless the table covers one patch and its halo."""
    side = method.patch + 2 * method.halo
    if len(table.spans) != side:
        raise ValueError(f"a table is {len(table.spans)} entries a side, not {side}")
