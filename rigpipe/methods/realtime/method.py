"""Defines `realtime`, the cheapest method. docs/method.md explains it."""

from collections.abc import Iterator, Sequence

from rigpipe.core.arrays import Float32
from rigpipe.methods.base import Crop, FrameParams, check_table
from rigpipe.methods.footprints import SHIFT_TAPS, warp_radius
from rigpipe.methods.realtime.weights import LAG
from rigpipe.methods.table import Table


class RealtimeMethod:
    """Implements `Method` with the trained numbers in realtime.npz."""

    name, patch, halo = "realtime", 128, 2

    def reach(self, step: float) -> int:
        return warp_radius(step) + 1 + 2 * (LAG + 1) + SHIFT_TAPS + 2

    def solve(
        self, crop: Crop, tables: Sequence[Table], params: FrameParams, half_chroma: bool = False
    ) -> Iterator[Float32]:
        from rigpipe.methods.realtime.solver import solve  # a collector needs no Numba

        for table in tables:
            check_table(self, table)
        return solve(crop, tables, params, self.patch, half_chroma)
