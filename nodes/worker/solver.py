"""Solves tiles on a thread apart from the worker's sockets, so that heartbeats go on meanwhile."""

import contextlib
import queue
import threading
from dataclasses import dataclass, field

from rigpipe.core.arrays import Array
from rigpipe.methods.base import Method
from rigpipe.methods.registry import get_method
from rigpipe.pipeline.render import LoadedInput, load_compiler, render_packed, warm_up
from rigpipe.tiling.tile import Tile

from ..wire.messages import Lease, LeaseInput, Welcome
from ..wire.sockets import Waker


@dataclass(eq=False)
class HeldLease:
    """Gathers a lease's tables and samples, each by the position of its input."""

    lease: Lease
    since: float  # when samples were last asked for, or the solve began
    tiles: dict[int, Tile] = field(default_factory=dict)
    packed: dict[int, Array] = field(default_factory=dict)

    @property
    def fetching(self) -> list[LeaseInput]:
        """The inputs whose samples were asked for, and have not come."""
        return [self.lease.inputs[position] for position in self.tiles.keys() - self.packed.keys()]


class Solver:
    """Answers each Welcome once its kernels are loaded, and each lease with pixels or an error."""

    def __init__(self, waker: Waker) -> None:
        self._waker = waker
        self._requests = queue.SimpleQueue[Welcome | HeldLease]()
        self.results = queue.SimpleQueue[tuple[Welcome | HeldLease, Array | Exception]]()
        self._method: Method | None = None
        self._dtype = "uint16"
        threading.Thread(target=self._serve, name="solver", daemon=True).start()

    def submit(self, request: Welcome | HeldLease) -> None:
        self._requests.put(request)

    def _serve(self) -> None:
        with contextlib.suppress(Exception):  # the warm-up will meet it again, and report it
            load_compiler()
        while True:
            request = self._requests.get()
            try:
                result: Array | Exception = (
                    self._warm_up(request) if isinstance(request, Welcome) else self._solve(request)
                )
            except Exception as error:
                result = error
            self.results.put((request, result))
            del request, result
            self._waker.wake()

    def _warm_up(self, welcome: Welcome) -> Array:
        self._method, self._dtype = get_method(welcome.method, welcome.paper), welcome.dtype
        return warm_up(self._method, self._dtype)

    def _solve(self, held: HeldLease) -> Array:
        method, inputs = self._method, []
        assert method is not None
        for position, wanted in enumerate(held.lease.inputs):
            tile = held.tiles[position]
            sides = tile.valid.shape[-1], tile.tables.shape[-1]
            if sides != (method.patch, method.patch + 2 * method.halo):
                raise ValueError("its tables were made for another method, or another rigpipe")
            crop = tile.crop_of_packed(held.packed[position])
            inputs.append(LoadedInput(tile, crop, wanted.params))
        return render_packed(method, inputs, self._dtype)
