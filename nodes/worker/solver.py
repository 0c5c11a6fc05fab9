"""The worker's solving thread, apart from its sockets so that heartbeats go on meanwhile."""

import contextlib
import queue
import threading
from dataclasses import dataclass

from rigpipe.core.arrays import Array
from rigpipe.methods.base import Method
from rigpipe.pipeline.render import load_compiler, render_tile, warm_up
from rigpipe.pipeline.settings import make_method
from rigpipe.tiling.tile import Tile

from ..wire.messages import Lease, Welcome
from ..wire.sockets import Waker


@dataclass(frozen=True, eq=False)
class Order:
    lease: Lease
    tile: Tile
    packed: Array


class Solver:
    """Answers each Welcome once its kernels are loaded, and each Order with pixels or an error."""

    def __init__(self, doorbell: Waker) -> None:
        self._doorbell = doorbell
        self._requests: queue.SimpleQueue[Welcome | Order] = queue.SimpleQueue()
        self.answers: queue.SimpleQueue[tuple[Welcome | Order, Array | Exception]] = (
            queue.SimpleQueue()
        )
        self._method: Method | None = None
        threading.Thread(target=self._serve, name="solver", daemon=True).start()

    def submit(self, request: Welcome | Order) -> None:
        self._requests.put(request)

    def _serve(self) -> None:
        with contextlib.suppress(Exception):  # the warm-up will meet it again, and report it
            load_compiler()
        while True:
            request = self._requests.get()
            try:
                answer: Array | Exception = (
                    self._solve(request) if isinstance(request, Order) else self._warm_up(request)
                )
            except Exception as error:
                answer = error
            self.answers.put((request, answer))
            del request, answer
            self._doorbell.ring()

    def _warm_up(self, welcome: Welcome) -> Array:
        self._method = make_method(welcome.method, welcome.paper)
        return warm_up(self._method, welcome.color, welcome.dtype)

    def _solve(self, order: Order) -> Array:
        method, tile = self._method, order.tile
        sides = tile.seen.shape[-1], tile.tables.shape[-1]
        if method is None or sides != (method.patch, method.patch + 2 * method.halo):
            raise ValueError("its tables were made for another method, or another rigpipe")
        return render_tile(method, tile, tile.crop_of_packed(order.packed), order.lease.recipe)
