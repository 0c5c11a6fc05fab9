"""Runs the published method over a view, in overlapping patches that are cross-faded."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.methods.base import Aberration, Crop, FrameParams, check_table
from rigpipe.methods.paper.parameters import PaperParameters
from rigpipe.methods.preprocessing import CONTEXT, preprocess
from rigpipe.methods.table import Table

# Patches that straddle two blocks are solved for both, so a block is several patches wide.
_BLOCK_SIDE = 168
_MIDDLE_GREY = 0.18


@dataclass(frozen=True)
class Paper(PaperParameters):
    """Implements the method of Lan et al. The defaults are the paper's for its in-house images.

    It follows the noise level, unless `sigma_w` or `sigma_w_first` differs from a preset's.

    >>> Paper.multi_fov(mu=0.5).iterations
    5
    """

    @property
    def patch(self) -> int:
        """Side of a block of patches: whole strides, so that all blocks share one grid."""
        return self.stride * math.ceil(_BLOCK_SIDE / self.stride)

    @property
    def halo(self) -> int:
        """How far before a block the first patch that reaches into it starts."""
        return self.stride * ((self.size - 1) // self.stride)

    def reach(self, step: float) -> int:
        return self.window // 2 + 2 + CONTEXT

    def solve(
        self, crop: Crop, tables: Sequence[Table], params: FrameParams, half_chroma: bool = False
    ) -> Iterator[Float32]:
        samples, origin = preprocess(crop, params)
        padding = [(0, max(self.window + 2 - side, 0)) for side in samples.shape]
        samples = np.pad(samples, padding, "wrap")
        paper = self.for_noise(_noise_level(params))
        for table in tables:
            check_table(self, table)
            yield paper._block(samples, _places(table.places, origin, params.aberration))

    def _block(self, samples: Float32, places: Float32) -> Float32:
        """Solves every patch that touches the block, and cross-fades them where they overlap."""
        from rigpipe.methods.paper.kernels import solve_patch

        side = self.patch + 2 * self.halo
        rising = np.arange(1, self.size + 1, dtype=np.float32)
        ramp = np.minimum(np.minimum(rising, rising[::-1]), self.size - self.stride + 1)
        fade = np.outer(ramp, ramp)
        total, weight = np.zeros((3, side, side), np.float32), np.zeros((side, side), np.float32)
        for top, left in itertools.product(range(0, self.halo + self.patch, self.stride), repeat=2):
            area = np.s_[..., top : top + self.size, left : left + self.size]
            total[area] += fade * solve_patch(samples, np.ascontiguousarray(places[area]), self)
            weight[area] += fade
        inner = slice(self.halo, self.halo + self.patch)
        return total[:, inner, inner] / weight[inner, inner]


def _noise_level(params: FrameParams) -> float:
    """Returns the standard deviation of a middle grey's green, after its gain."""
    gain, noise = params.gains[1], params.noise
    return math.sqrt(noise.shot * _MIDDLE_GREY * gain + noise.read * gain**2)


def _places(table: Float32, origin: tuple[int, int], aberration: Aberration | None) -> Float32:
    """Returns where on the mosaic red, green and blue see each pixel: (3, 2, rows, columns)."""
    places = np.stack([table] * 3, dtype=np.float64)
    if aberration is not None:
        center = np.reshape(aberration.center, (2, 1, 1))
        for color, scale in (0, aberration.red), (2, aberration.blue):
            places[color] = center + scale * (places[color] - center)
    return np.asarray(places - np.reshape(origin, (2, 1, 1)), dtype=np.float32)
