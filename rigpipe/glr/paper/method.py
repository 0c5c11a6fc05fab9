"""The paper's parameters, and its overlapping patches laid over a view."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from rigpipe.arrays import Array, Float32
from rigpipe.errors import InputError
from rigpipe.glr.conditioning import CONTEXT, condition
from rigpipe.glr.method import Aberration, Conditions, Crop

Fidelity: TypeAlias = Literal["previous", "interpolated"]
# An RGGB mosaic and each colour's places on it, (3, 2, size, size), to a (3, size, size) patch.
PatchSolver: TypeAlias = Callable[[Float32, Float32, "Paper"], Array]

# Patches that straddle two blocks are solved for both, so a block is several patches wide.
_BLOCK_SIDE = 168


@dataclass(frozen=True)
class Paper:
    """The method of Lan et al. The defaults are the paper's for its in-house images.

    It takes no account of the noise level: `sigma_w` and `iterations` set how much it smooths.

    >>> Paper.multi_fov(mu=0.5).iterations
    5
    """

    mu: float = 1.0  # weight of the graph prior, equation 1
    iterations: int = 8  # solves; the graph is reweighted between them
    sigma_w_first: float = 0.035  # equation 3, for the graph from the Bayer gradients
    sigma_w: float = 0.028  # equation 3, for each reweighting
    sigma_v: float = 6.0  # equation 9, in square sensor pixels
    size: int = 32  # side of a patch
    stride: int = 28
    window: int = 6  # side of the neighbourhood that holds the Bayer pairs, in sensor pixels
    fidelity: Fidelity = "previous"  # what each solve stays near: the last solution, or always Hy
    tolerance: float = 1e-4  # root mean square residual at which conjugate gradients stop

    def __post_init__(self) -> None:
        self._require("mu", Real, 0, 1000)
        for name in "sigma_w_first", "sigma_w", "sigma_v":
            self._require(name, Real, 1e-6, 1e6)
        self._require("tolerance", Real, 1e-9, 1)
        self._require("iterations", Integral, 0, 1000)
        self._require("size", Integral, 2, 128)
        self._require("stride", Integral, math.ceil(self.size / 4), self.size)
        self._require("window", Integral, 4, 16)
        if self.window % 2:
            raise InputError(f"Paper: window = {self.window} should be even: whole Bayer cells.")
        if self.fidelity not in get_args(Fidelity):
            choices = " or ".join(map(repr, get_args(Fidelity)))
            raise InputError(f"Paper: fidelity = {self.fidelity!r} should be {choices}.")

    @classmethod
    def in_house(cls, **changes: Any) -> "Paper":
        """The paper's settings for the York images."""
        return cls(**changes)

    @classmethod
    def multi_fov(cls, **changes: Any) -> "Paper":
        """The paper's settings for the Multi-FoV images, which smooth less."""
        return replace(cls(iterations=5, sigma_w_first=0.01, sigma_w=0.02, sigma_v=1.5), **changes)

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
        self, crop: Crop, tables: Sequence[Float32], conditions: Conditions
    ) -> Iterator[Float32]:
        from rigpipe.glr.paper.kernels import solve_patch

        return self._solve_with(solve_patch, crop, tables, conditions)

    def _solve_with(
        self, solver: PatchSolver, crop: Crop, tables: Sequence[Float32], conditions: Conditions
    ) -> Iterator[Float32]:
        samples, origin = condition(crop, conditions)
        lacking = [(0, max(self.window + 2 - side, 0)) for side in samples.shape]
        samples = np.pad(samples, lacking, "wrap")
        for table in tables:
            yield self._block(solver, samples, _places(table, origin, conditions.aberration))

    def _block(self, solver: PatchSolver, samples: Float32, places: Float32) -> Float32:
        """Solves every patch that touches the block, and cross-fades them where they overlap."""
        side = self.patch + 2 * self.halo
        if places.shape[1:] != (2, side, side):
            raise ValueError(f"a table is {places.shape[1:]}, not {(2, side, side)}")
        rising = np.arange(1, self.size + 1, dtype=np.float32)
        ramp = np.minimum(np.minimum(rising, rising[::-1]), self.size - self.stride + 1)
        fade = np.outer(ramp, ramp)
        total, weight = np.zeros((3, side, side), np.float32), np.zeros((side, side), np.float32)
        for top, left in itertools.product(range(0, self.halo + self.patch, self.stride), repeat=2):
            area = np.s_[..., top : top + self.size, left : left + self.size]
            total[area] += fade * solver(samples, np.ascontiguousarray(places[area]), self)
            weight[area] += fade
        inner = slice(self.halo, self.halo + self.patch)
        return total[:, inner, inner] / weight[inner, inner]

    def _require(self, name: str, kind: type, low: float, high: float) -> None:
        value: Any = getattr(self, name)
        typed = isinstance(value, kind) and not isinstance(value, bool)
        if not (typed and low <= value <= high):
            noun = "a whole number" if kind is Integral else "a number"
            raise InputError(f"Paper: {name} = {value!r} should be {noun} from {low} to {high}.")
        object.__setattr__(self, name, int(value) if kind is Integral else float(value))


def _places(table: Float32, origin: tuple[int, int], aberration: Aberration | None) -> Float32:
    """Where on the mosaic red, green and blue see each pixel: (3, 2, rows, columns)."""
    places = np.stack([table] * 3, dtype=np.float64)
    if aberration is not None:
        center = np.reshape(aberration.center, (2, 1, 1))
        for color, scale in (0, aberration.red), (2, aberration.blue):
            places[color] = center + scale * (places[color] - center)
    return np.asarray(places - np.reshape(origin, (2, 1, 1)), dtype=np.float32)
