"""Runs the ingest's event loop: announces frames to the collector, and serves their samples."""

import logging
import secrets
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from rigpipe.core.arrays import Array
from rigpipe.core.limits import MAX_NEIGHBORS
from rigpipe.raw.buffers import use_allocator
from rigpipe.raw.sensor.binning import bin_mosaic, binned_shape
from rigpipe.rig.model import Rig
from rigpipe.rig.portable import fingerprint
from rigpipe.rig.sensors import Sensor, sensors_of
from rigpipe.sources.base import Entry
from rigpipe.tiling.tile import bands_fit, pack_bands

from ..telemetry.metrics import Metric, traffic_metrics
from ..wire import messages
from ..wire.address import EVERYWHERE, Address, private_folder
from ..wire.codec import pack_entries
from ..wire.keys import Security
from ..wire.link import HEARTBEAT_SECONDS, Link
from ..wire.shared_memory import BufferPool
from ..wire.sockets import Listener, Traffic, Waker
from .buffer import FrameBuffer
from .capture import Capture
from .live import LiveFrames
from .store import Store
from .stored import StoredFrames

log = logging.getLogger(__name__)

_MAX_REQUEST_BYTES = 2**20
_DRAIN_SECONDS = 10.0
_ROUTE_SECONDS = 5.0


@dataclass(frozen=True)
class IngestOptions:
    collector: Address
    security: Security
    listen: Address | None = None
    record: Path | None = None
    buffer_bytes: int = 512 * 2**20
    wait_for_pool: bool = False


class Ingest:
    """Serves one sensor's frames. `stack` closes all that it opens."""

    def __init__(self, rig: Rig, sensor: Sensor, options: IngestOptions, stack: ExitStack) -> None:
        self._sensor, self._options = sensor, options
        self._traffic, self._waker = Traffic(), Waker()
        self._admitted: frozenset[str] = frozenset()
        self._stop_at: float | None = None
        self._capture: Capture | None = None
        self._corrects = rig.sync.correct_clocks and sensor.source.host_timed
        self._pool, self._binned_pool = BufferPool("samples"), BufferPool("samples")
        use_allocator(self._pool.allocate)
        self._binned: dict[tuple[int, int], Array] = {}  # by index and binning
        security, session = options.security, secrets.randbits(20)
        security.check(options.collector)
        self._store, entries = self._open(rig, session)
        stack.callback(self._store.close)
        listen, host = _own_address(options, stack)
        security.check(listen)
        self._listener = Listener(
            listen,
            security.key,
            lambda: self._admitted,
            self._traffic,
            max_bytes=_MAX_REQUEST_BYTES,
            max_queued=2 * messages.MAX_CREDIT * (1 + MAX_NEIGHBORS),
        )
        stack.callback(self._listener.close)
        bound = self._listener.address
        hello = messages.IngestHello(
            sensor=sensor.name,
            rig=fingerprint(rig),
            size=sensor.size,
            address=str(bound if bound.path else Address(host, bound.port)),
            key=security.key.public if security.key else None,
            session=session,
            live=sensor.source.live,
            listing=pack_entries(entries),
        )
        self._link = Link(options.collector, security, lambda: hello, self._traffic, 2**20)
        stack.callback(self._link.close)
        log.info("serving %s at %s", sensor.source.describe(), bound)

    @property
    def recording_failed(self) -> bool:
        return bool(self._capture and self._capture.recording_error)

    def stop(self) -> None:
        """Stops the ingest: after its captured frames are done or, on a second call, at once."""
        self._stop_at = time.monotonic() + (_DRAIN_SECONDS if self._stop_at is None else 0)
        self._waker.wake()

    def run(self) -> bool:
        """Runs the loop. Returns True if the run is over, and False if this ingest was stopped."""
        store = self._store
        if not self._options.wait_for_pool:
            store.start()
        while not self._should_stop():
            for message in self._link.receive():
                if isinstance(message, messages.Finish):
                    log.info("the run is over: %d frames read", store.counts.frames)
                    return True
                if isinstance(message, messages.Admit):
                    self._admitted = frozenset(message.keys)
                store.handle(message)
            if self._capture:
                self._capture.clock_offset_ns = self._link.clock.ahead_ns if self._corrects else 0
            for message in store.events():
                self._link.send(message)
            self._binned = {
                key: kept for key, kept in self._binned.items() if store.samples(key[0]) is not None
            }
            for route, message in self._listener.receive():
                self._serve(route, message)
            self._waker.wait([self._link.socket, self._listener.socket], HEARTBEAT_SECONDS)
        return False

    def metrics(self) -> list[Metric]:
        counts = self._store.counts
        return [
            *traffic_metrics(**vars(self._traffic)),
            Metric("frames_total", "Frames read or captured", counts.frames),
            Metric("drops_total", "Frames that were unusable or found no room", counts.drops),
            Metric("queue_bytes", "Bytes of frames held", counts.held_bytes),
        ]

    def _open(self, rig: Rig, session: int) -> tuple[Store, Sequence[Entry]]:
        """Opens the source, live or stored. Returns its store, and the frames already there."""
        sensor, options = self._sensor, self._options
        if sensor.source.live:
            self._capture = Capture(rig, sensor, options.record)
            buffer = FrameBuffer(session, options.buffer_bytes)
            live = LiveFrames(self._capture, buffer, self._pool, self._waker)
            return live, sensor.source.backlog()
        if options.record:
            raise sensor.source.error("its frames are already stored. Leave out --record.")
        dated = len(sensors_of(rig)) > 1
        stored = StoredFrames(sensor, options.buffer_bytes, self._pool, self._waker, dated)
        return stored, stored.entries

    def _should_stop(self) -> bool:
        if self._stop_at is None:
            return False
        return not (self._store.stop() and self._link.joined) or time.monotonic() > self._stop_at

    def _serve(self, route: bytes, message: messages.Message) -> None:
        if not isinstance(message, messages.Fetch):
            self._traffic.note_bad(f"an ingest has no use for {type(message).__name__}")
        elif message.bands.shape[1] != 4 or not bands_fit(
            message.bands, binned_shape(self._sensor.shape, message.binning)
        ):
            self._traffic.note_bad("a request for samples that are not on the sensor")
        else:
            self._listener.send(route, self._reply(message))

    def _reply(self, request: messages.Fetch) -> messages.Samples:
        reply = partial(
            messages.Samples, lease=request.lease, input=request.input, index=request.index
        )
        ours, pool = request.sensor == self._sensor.name, self._pool
        if not ours or (samples := self._store.samples(request.index)) is None:
            return reply()
        if request.binning > 1:  # once, and kept as long as the frame
            key, pool = (request.index, request.binning), self._binned_pool
            if key not in self._binned:
                self._binned[key] = pool.adopt(bin_mosaic(samples, request.binning))
            samples = self._binned[key]
        if request.share and (shared := pool.reference(samples)):
            return reply(shared=shared)
        return reply(packed=pack_bands(samples, request.bands))


def _own_address(options: IngestOptions, stack: ExitStack) -> tuple[Address, str]:
    """Chooses where to listen, and the host to tell workers: no more open than the collector."""
    collector, listen = options.collector, options.listen
    if listen and listen.host != EVERYWHERE:
        return listen, listen.host
    if listen is None and collector.path:
        folder = stack.enter_context(private_folder())
        return Address(path=f"{folder}/ingest"), ""
    if collector.is_private:
        host = collector.to_connect().host
        return (listen, EVERYWHERE) if listen else (Address(host), host)
    while True:
        try:
            host = collector.own_host_towards()
        except OSError as error:  # a board often starts before its network does
            log.warning("waiting for a way to %s: %s", collector.host, error.strerror)
            time.sleep(_ROUTE_SECONDS)
        else:
            return listen or Address(host), host
