"""Solves tiles on a thread apart from the worker's sockets, so that heartbeats go on meanwhile."""

import contextlib
import logging
import os
import queue
import threading
from dataclasses import dataclass, field

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.methods.base import Crop, Method
from rigpipe.methods.registry import get_method
from rigpipe.render.kinds import task_class, warm_up
from rigpipe.render.task import LoadedInput
from rigpipe.tiling.tile import Tile

from ..wire.messages import Lease, LeaseInput, Welcome
from ..wire.shared_memory import MappedArray
from ..wire.sockets import Waker

log = logging.getLogger(__name__)


@dataclass(eq=False)
class HeldLease:
    """Gathers a lease's tables and samples, each by the position of its input."""

    lease: Lease
    since: float  # when samples were last asked for, or the solve began
    tiles: dict[int, Tile] = field(default_factory=dict)
    # And by the frame's index: the tile's packed bands, or the whole frame, binned for the tile.
    samples: dict[tuple[int, int], Array | MappedArray] = field(default_factory=dict)

    @property
    def fetching(self) -> list[LeaseInput]:
        """The inputs whose samples were asked for, and have not come."""
        inputs = ((position, self.lease.inputs[position]) for position in self.tiles)
        return [one for p, one in inputs if any((p, n) not in self.samples for n in one.indexes)]

    @property
    def is_loaded(self) -> bool:
        return len(self.tiles) == len(self.lease.inputs) and not self.fetching

    @property
    def is_current(self) -> bool:
        """Whether the ingests still hold its shared frames, so that none has been written over."""
        return all(s.is_current for s in self.samples.values() if isinstance(s, MappedArray))

    def crop(self, position: int, index: int) -> Crop:
        tile, samples = self.tiles[position], self.samples[position, index]
        if isinstance(samples, MappedArray):
            return tile.crop_of_binned(samples.array)
        return tile.crop_of_packed(samples)


class Solver:
    """Answers each Welcome once its kernels are loaded, and each lease with pixels or an error."""

    def __init__(self, waker: Waker) -> None:
        self._waker = waker
        self._requests = queue.SimpleQueue[Welcome | HeldLease]()
        self.results = queue.SimpleQueue[tuple[Welcome | HeldLease, Array | Exception]]()
        self._method: Method | None = None
        threading.Thread(target=self._serve, name="solver", daemon=True).start()

    def submit(self, request: Welcome | HeldLease) -> None:
        self._requests.put(request)

    def _serve(self) -> None:
        with contextlib.suppress(Exception):  # the warm-up will meet it again, and report it
            from rigpipe.methods.compiling import announce_compiling

            announce_compiling(log.warning)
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
        first, self._method = self._method is None, get_method(welcome.method, welcome.paper)
        temporal = welcome.neighbors > 0
        warm_up(self._method, welcome.pixel_formats, welcome.aberration, temporal=temporal)
        if first:
            os.nice(3)  # on a busy machine, capture comes before solving
        return np.empty(0)

    def _solve(self, held: HeldLease) -> Array:
        method, inputs = self._method, []
        assert method is not None
        for position, wanted in enumerate(held.lease.inputs):
            tile = held.tiles[position]
            sides = tile.side, len(tile.patches[0].spans)
            if sides != (method.patch, method.patch + 2 * method.halo):
                raise ValueError("its tables were made for another method, or another rigpipe")
            crops = {n: held.crop(position, n) for n in wanted.indexes}
            neighbors = [(crops[index], params) for index, params in wanted.neighbors]
            inputs.append(LoadedInput(tile, crops[wanted.index], wanted.params, neighbors))
        return task_class(held.lease.kind).render(method, inputs, held.lease.params)
