"""What a solver is given, and what it gives back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.raw.frame import Cfa, NoiseModel, Quad, Shading, Triple


@dataclass(frozen=True)
class Aberration:
    """Lateral colour error: what green sees at p, red sees at center + red * (p - center)."""

    center: tuple[float, float]
    red: float
    blue: float

    def red_and_blue(self, table: Float32) -> list[Float32]:
        """Their tables, from green's."""
        with np.errstate(all="ignore"):
            offsets = table - np.array(self.center, np.float32)[:, None, None]
            return [table + np.float32(scale - 1) * offsets for scale in (self.red, self.blue)]


@dataclass(frozen=True)
class FrameParams:
    """A frame's few numbers. They are worked out once, so that all of its tiles agree."""

    cfa: Cfa
    noise: NoiseModel  # of the samples, before any gain
    black: Quad = (0.0, 0.0, 0.0, 0.0)
    white: float = 1.0
    gains: Triple = (1.0, 1.0, 1.0)  # white balance times exposure
    shading: Shading | None = None
    aberration: Aberration | None = None
    neutral_highlights: bool = False  # level off where the first colour clips, and come out white


@dataclass(frozen=True, eq=False)
class Crop:
    """Part of a frame, as the sensor gave it. It is only ever read."""

    samples: Array  # (height, width) uint8, uint16 or float32; both sides even
    origin: tuple[int, int]  # sensor (x, y) of samples[0, 0]: even, and negative past the edge


class Method(Protocol):
    """A way from Bayer samples to output pixels. The same input always gives the same bits."""

    @property
    def patch(self) -> int:
        """Side of the output squares that are solved one at a time, on a grid from (0, 0)."""

    @property
    def halo(self) -> int:
        """Output pixels of table that a patch needs on each side."""

    def reach(self, step: float) -> int:
        """How far from a table entry a sample can matter, in sensor pixels.

        `step` is the longest way on the sensor between two neighbours in the patch's table.
        """

    def solve(
        self, crop: Crop, tables: Sequence[Float32], conditions: FrameParams
    ) -> Iterator[Float32]:
        """Yields one (3, patch, patch) RGB array for each table, good until the next is asked for.

        A table is (2, patch + 2 * halo, patch + 2 * halo): sensor x and y, finite throughout.
        The crop holds real samples within `reach` of each table's bounding box, and zeros further
        out. Results have black at 0 and are multiplied by the gains and the shading, unclipped.
        """
