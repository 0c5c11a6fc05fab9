"""Defines `fast` and `best`, which differ only in their weights."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from rigpipe.core.arrays import Float32
from rigpipe.methods.base import Crop, FrameParams, check_table
from rigpipe.methods.footprints import SHIFT_TAPS, radius
from rigpipe.methods.learned.weights import load_weights
from rigpipe.methods.table import Table

if TYPE_CHECKING:
    from rigpipe.methods.learned.solver import LearnedSolver


class LearnedMethod:
    """Implements `Method` with the trained weights in `<name>.npz`."""

    patch = 128

    def __init__(self, name: str) -> None:
        self.name = name
        self.weights = load_weights(name)
        self.halo = len(self.weights.graphs.view) + 1

    def reach(self, step: float) -> int:
        return radius(step) + 1 + 2 * self.weights.context + SHIFT_TAPS // 2

    def solve(
        self, crop: Crop, tables: Sequence[Table], params: FrameParams, half_chroma: bool = False
    ) -> Iterator[Float32]:
        for table in tables:
            check_table(self, table)
        return self._solver.solve(crop, tables, params, half_chroma)

    @cached_property
    def _solver(self) -> "LearnedSolver":
        from rigpipe.methods.learned.solver import LearnedSolver  # a collector needs no Numba

        return LearnedSolver(self.weights, self.patch, self.halo)
