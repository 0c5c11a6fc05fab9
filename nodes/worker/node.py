"""The worker's loop: take a lease, get its tables and samples, solve, send the pixels."""

import logging
import os
import socket
import time
from dataclasses import dataclass

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.tiling.tile import Tile

from ..telemetry.metrics import Metric, traffic_metrics
from ..wire import messages
from ..wire.address import Address
from ..wire.codec import BadMessage, clipped
from ..wire.keys import Security
from ..wire.link import BEAT_SECONDS, Link
from ..wire.sockets import Traffic, Waker
from .connections import IngestLines, TileCache
from .solver import Order, Solver

log = logging.getLogger(__name__)

_CREDIT = 2  # one tile to solve while the next one's samples are on their way


@dataclass
class _Held:
    lease: messages.Lease
    since: float
    tile: Tile | None = None
    packed: Array | None = None


class Worker:
    def __init__(self, collector: Address, security: Security, cache_bytes: int) -> None:
        self.name = f"{socket.gethostname()}/{os.getpid()}"
        self._traffic, self._doorbell = Traffic(), Waker()
        hello = messages.WorkerHello(name=clipped(self.name))
        self._link = Link(collector, security, lambda: hello, self._traffic)
        self._lines = IngestLines(collector, security, self._traffic)
        self._tiles, self._solver = TileCache(cache_bytes), Solver(self._doorbell)
        self._held: dict[int, _Held] = {}  # leases that are not yet with the solver
        self._welcome: messages.Welcome | None = None
        self._solving: Order | None = None
        self._running, self._ended = True, False
        self._solved = self._pixels = self._declined = 0
        self._latency: float | None = None
        self._began = 0.0

    def stop(self) -> None:
        self._running = False
        self._doorbell.ring()

    def run(self) -> bool:
        """True if the run came to its end, and false if this worker was stopped."""
        try:
            while self._running:
                self._doorbell.wait([self._link.socket, *self._lines.sockets], BEAT_SECONDS)
                self._take_answers()
                for message in self._link.receive():
                    self._hear(message)
                self._take_samples()
                self._start_next()
        finally:
            self._lines.close()
            self._link.close()
        return self._ended

    def metrics(self) -> list[Metric]:
        queued = sum(h.packed.nbytes for h in list(self._held.values()) if h.packed is not None)
        return [
            *traffic_metrics(**vars(self._traffic)),
            Metric("tiles_total", "Tiles solved", self._solved),
            Metric("pixels_total", "Output pixels made", self._pixels),
            Metric("declined_tiles_total", "Tiles given back", self._declined),
            Metric("latency_seconds", "Time that the last tile took to solve", self._latency),
            Metric("queue_bytes", "Bytes of samples waiting to be solved", queued),
            Metric("table_bytes", "Bytes of tables kept", self._tiles.bytes),
        ]

    def _hear(self, message: messages.Message) -> None:
        if isinstance(message, messages.Welcome):
            if self._welcome != message:
                self._tiles.clear()
            # A new collector counts its leases afresh, so nothing of the old ones may linger.
            self._welcome, self._solving = message, None
            self._held.clear()
            self._lines.close()
            self._solver.submit(message)
        elif isinstance(message, messages.Lease) and len(self._held) < messages.MAX_CREDIT:
            held = self._held[message.lease] = _Held(message, time.monotonic())
            if (tile := self._tiles.get(message.tile)) is None:
                self._link.send(messages.NeedTile(lease=message.lease))
            else:
                self._fetch(held, tile)
        elif isinstance(message, messages.TileData):
            self._take_tables(message)
        elif isinstance(message, messages.Revoke) and message.lease in self._held:
            self._decline(message.lease)
        elif isinstance(message, messages.Finish):
            log.info("the run is over: %d tiles solved", self._solved)
            self._running, self._ended = False, True

    def _take_tables(self, message: messages.TileData) -> None:
        needy = [h for h in self._held.values() if h.tile is None and h.lease.tile == message.tile]
        for held in needy:
            try:
                self._fetch(held, self._tiles.add(message))
            except BadMessage as error:
                self._traffic.note_bad(error)
                self._decline(held.lease.lease, str(error), tile_at_fault=True)

    def _fetch(self, held: _Held, tile: Tile) -> None:
        held.tile, held.since = tile, time.monotonic()
        try:
            self._lines.fetch(held.lease, tile)
        except InputError as error:
            self._decline(held.lease.lease, str(error))

    def _take_samples(self) -> None:
        for sensor, message in self._lines.receive():
            if not isinstance(message, messages.Samples):
                continue
            held = self._held.get(message.lease)
            if held and held.lease.sensor == sensor and held.tile is not None:
                held.packed = message.packed
                if message.packed is None:
                    self._decline(message.lease)
        fetching = [h for h in self._held.values() if h.tile is not None and h.packed is None]
        overdue = time.monotonic() - self._link.timeout
        for sensor in {
            *self._lines.broken(),
            *(h.lease.sensor for h in fetching if h.since < overdue),
        }:
            self._lines.hang_up(sensor)
            for lease in (held.lease for held in fetching if held.lease.sensor == sensor):
                self._decline(lease.lease, f'no samples from camera "{sensor}" at {lease.address}')

    def _start_next(self) -> None:
        for number, held in self._held.items():
            if self._solving is None and held.tile is not None and held.packed is not None:
                del self._held[number]
                self._solving, self._began = (
                    Order(held.lease, held.tile, held.packed),
                    time.monotonic(),
                )
                self._link.send(messages.Started(number=number))
                self._solver.submit(self._solving)
                return

    def _take_answers(self) -> None:
        while not self._solver.answers.empty():
            request, answer = self._solver.answers.get()
            if request is self._welcome:
                if isinstance(answer, Exception):
                    raise answer
                self._link.send(messages.Credit(count=_CREDIT))
            elif request is self._solving and isinstance(request, Order):
                self._solving, number = None, request.lease.lease
                if isinstance(answer, Exception):
                    self._decline(number, f"{type(answer).__name__}: {answer}", tile_at_fault=True)
                    continue
                self._link.send(messages.Result(lease=number, pixels=answer))
                self._solved, self._pixels = self._solved + 1, self._pixels + len(answer)
                self._latency = time.monotonic() - self._began

    def _decline(self, number: int, reason: str = "", tile_at_fault: bool = False) -> None:
        self._held.pop(number, None)
        self._declined += 1
        self._link.send(
            messages.Decline(lease=number, reason=clipped(reason), tile_at_fault=tile_at_fault)
        )
