"""Runs the worker's event loop: takes a lease, gets its tables and samples, and sends pixels."""

import logging
import os
import socket
import sys
import time

from rigpipe.core.errors import InputError
from rigpipe.methods.registry import METHOD_NAMES
from rigpipe.render.identity import rendering_id
from rigpipe.render.kinds import task_class
from rigpipe.tiling.tile import Tile

from ..telemetry.metrics import Metric, traffic_metrics
from ..wire import messages
from ..wire.address import Address
from ..wire.codec import BadMessage, clipped
from ..wire.keys import Security
from ..wire.link import HEARTBEAT_SECONDS, Link
from ..wire.shared_memory import MappedArray
from ..wire.sockets import Traffic, Waker
from .connections import IngestConnections
from .results import ResultSender
from .solver import HeldLease, Solver
from .tile_cache import TileCache

log = logging.getLogger(__name__)

_CREDIT = 2  # one tile to solve while the next one's samples are on their way


def prepare_to_solve() -> None:
    """Sets up a worker's process, or the one that workers will be forked from."""
    # Numba imports this only to see if it is there, which is slow.
    sys.modules["scipy.linalg.cython_blas"] = None  # type: ignore[assignment]
    os.environ["OPENCV_FOR_THREADS_NUM"] = "1"  # a worker has one core
    if cv2 := sys.modules.get("cv2"):
        cv2.setNumThreads(1)
    _renderings()


def _renderings() -> dict[str, str]:
    return {method: rendering_id(method) for method in METHOD_NAMES}


class Worker:
    def __init__(self, collector: Address, security: Security, cache_bytes: int) -> None:
        self.name = f"{socket.gethostname()}/{os.getpid()}"
        self._traffic, self._waker = Traffic(), Waker()
        hello = messages.WorkerHello(name=clipped(self.name), renderings=_renderings())
        self._link = Link(collector, security, lambda: hello, self._traffic)
        self._ingests = IngestConnections(collector, security, self._traffic)
        self._tiles, self._solver = TileCache(cache_bytes), Solver(self._waker)
        self._results = ResultSender()
        self._held: dict[int, HeldLease] = {}  # leases that are not yet with the solver
        self._welcome: messages.Welcome | None = None
        self._solving: HeldLease | None = None
        self._running, self._ended = True, False
        self._solved = self._pixels = self._declined = 0
        self._latency: float | None = None

    def stop(self) -> None:
        self._running = False
        self._waker.wake()

    def run(self) -> bool:
        """Runs the loop. Returns True if the run is over, and False if this worker was stopped."""
        try:
            while self._running:
                self._waker.wait([self._link.socket, *self._ingests.sockets], HEARTBEAT_SECONDS)
                self._take_results()
                for message in self._link.receive():
                    self._handle(message)
                self._take_samples()
                self._decline_unreachable()
                self._start_next()
        finally:
            self._ingests.close()
            self._link.close()
        return self._ended

    def metrics(self) -> list[Metric]:
        samples = (each for h in list(self._held.values()) for each in list(h.samples.values()))
        queued = sum(each.nbytes for each in samples if not isinstance(each, MappedArray))
        return [
            *traffic_metrics(**vars(self._traffic)),
            Metric("tiles_total", "Tiles solved", self._solved),
            Metric("pixels_total", "Output pixels made", self._pixels),
            Metric("declined_tiles_total", "Tiles given back", self._declined),
            Metric("latency_seconds", "Time that the last tile took to solve", self._latency),
            Metric("queue_bytes", "Bytes of samples waiting to be solved", queued),
            Metric("table_bytes", "Bytes of tables kept", self._tiles.bytes),
        ]

    def _handle(self, message: messages.Message) -> None:
        if isinstance(message, messages.Welcome):
            if self._welcome != message:
                self._tiles.clear()
            # A new collector counts its leases afresh, so nothing of the old ones may linger.
            self._welcome, self._solving, self._results = message, None, ResultSender()
            self._held.clear()
            self._ingests.close()
            self._solver.submit(message)
        elif isinstance(message, messages.Lease) and len(self._held) < messages.MAX_CREDIT:
            self._take_lease(message)
        elif isinstance(message, messages.TileData):
            self._take_tables(message)
        elif isinstance(message, messages.Taken):
            if again := self._results.settle(message):
                self._link.send(again)
        elif isinstance(message, messages.Revoke) and message.lease in self._held:
            self._decline(message.lease)
        elif isinstance(message, messages.Finish):
            log.info("the run is over: %d tiles solved", self._solved)
            self._running, self._ended = False, True

    def _take_lease(self, lease: messages.Lease) -> None:
        held = self._held[lease.lease] = HeldLease(lease, time.monotonic())
        for digest in dict.fromkeys(each.tile for each in lease.inputs):
            if (tile := self._tiles.get(digest)) is not None:
                self._fetch(held, digest, tile)
            elif lease.lease in self._held:
                self._link.send(messages.NeedTile(lease=lease.lease, tile=digest))

    def _take_tables(self, message: messages.TileData) -> None:
        for number, held in list(self._held.items()):
            if any(each.tile == message.tile for each in held.lease.inputs):
                try:
                    self._fetch(held, message.tile, self._tiles.add(message))
                except BadMessage as error:
                    self._traffic.note_bad(error)
                    self._decline(number, str(error), tile_at_fault=True)

    def _fetch(self, held: HeldLease, digest: bytes, tile: Tile) -> None:
        """Asks for the samples of each of a lease's inputs that has this tile."""
        lease = held.lease
        for position, wanted in enumerate(lease.inputs):
            if wanted.tile == digest and position not in held.tiles and lease.lease in self._held:
                held.tiles[position], held.since = tile, time.monotonic()
                try:
                    for index in wanted.indexes:
                        if frame := self._ingests.fetch(lease, position, index, tile):
                            held.samples[position, index] = frame
                except InputError as error:
                    self._decline(lease.lease, str(error))

    def _take_samples(self) -> None:
        for sensor, message in self._ingests.receive():
            if not isinstance(message, messages.Samples):
                continue
            held, position = self._held.get(message.lease), message.input
            if not held or position not in held.tiles:
                continue
            wanted, index, tile = held.lease.inputs[position], message.index, held.tiles[position]
            if wanted.sensor != sensor or index not in wanted.indexes:
                continue
            if message.packed is not None:
                held.samples[position, index] = message.packed
            elif message.shared is None:
                self._decline(message.lease)
            elif frame := self._ingests.map(held.lease, position, index, tile, message.shared):
                held.samples[position, index] = frame

    def _decline_unreachable(self) -> None:
        """Gives back the leases whose samples are overdue, or whose connection has broken."""
        overdue = time.monotonic() - self._link.timeout
        late = {
            each.sensor for h in self._held.values() if h.since < overdue for each in h.fetching
        }
        for sensor in late.union(self._ingests.broken()):
            self._ingests.disconnect(sensor)
            for number, held in list(self._held.items()):
                if lost := [each.address for each in held.fetching if each.sensor == sensor]:
                    self._decline(number, f'no samples from camera "{sensor}" at {lost[0]}')

    def _start_next(self) -> None:
        ready = (number for number, held in self._held.items() if held.is_loaded)
        if self._solving is None and (number := next(ready, None)) is not None:
            self._solving = self._held.pop(number)
            self._solving.since = time.monotonic()
            self._link.send(messages.Started(number=number))
            self._solver.submit(self._solving)

    def _take_results(self) -> None:
        while not self._solver.results.empty():
            request, result = self._solver.results.get()
            if request is self._welcome:
                if isinstance(result, Exception):
                    raise result
                self._link.send(messages.Credit(count=_CREDIT))
            elif request is self._solving and isinstance(request, HeldLease):
                self._solving, number = None, request.lease.lease
                if not request.is_current:
                    self._decline(number)
                    continue
                if isinstance(result, Exception):
                    self._decline(number, f"{type(result).__name__}: {result}", tile_at_fault=True)
                    continue
                # A measurement is small, and the collector keeps it for long.
                share = not task_class(request.lease.kind).measures
                self._link.send(self._results.message(number, result, share))
                self._solved, self._pixels = self._solved + 1, self._pixels + len(result)
                self._latency = time.monotonic() - request.since

    def _decline(self, number: int, reason: str = "", tile_at_fault: bool = False) -> None:
        self._held.pop(number, None)
        self._declined += 1
        self._link.send(
            messages.Decline(lease=number, reason=clipped(reason), tile_at_fault=tile_at_fault)
        )
