"""Keeps a worker's connections to the ingests, over which it fetches samples."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import zmq

from rigpipe.core.limits import MAX_CAMERAS, MAX_MESSAGE_BYTES
from rigpipe.tiling.tile import Tile, bands_fit

from ..wire.address import EVERYWHERE, Address
from ..wire.codec import OtherVersion
from ..wire.keys import Security
from ..wire.messages import Fetch, Lease, LeaseInput, Message, SharedArray
from ..wire.shared_memory import MappedArray, PeerMemory
from ..wire.sockets import Dialer, Traffic

_MAX_MAPPED_BYTES = 96 * 2**20
_MAX_KNOWN_FRAMES = 64


@dataclass
class _Connection:
    address: str
    dialer: Dialer
    shares: bool | None = None  # whether its memory can be mapped, once that is known
    frames: dict[tuple[int, int], SharedArray] = field(default_factory=dict)  # by index and binning


class IngestConnections:
    """Holds one connection for each sensor, opened when a lease first needs it."""

    def __init__(self, collector: Address, security: Security, traffic: Traffic) -> None:
        self._collector, self._security, self._traffic = collector, security, traffic
        self._connections: dict[str, _Connection] = {}  # by sensor
        self._memory = PeerMemory("samples", _MAX_MAPPED_BYTES)

    @property
    def sockets(self) -> list[zmq.Socket[bytes]]:
        return [each.dialer.socket for each in self._connections.values()]

    def fetch(self, lease: Lease, position: int, index: int, tile: Tile) -> MappedArray | None:
        """Returns one of an input's frames if it is mapped already, and otherwise asks for it.

        Raises InputError for an address that may not be used.
        """
        connection = self._connect(lease.inputs[position])
        known = connection.frames.get((index, tile.binning))
        if known and (frame := self._open(known, tile)) and frame.is_current:
            return frame
        self._ask(lease, position, index, tile, share=connection.shares is not False)
        return None

    def map(
        self, lease: Lease, position: int, index: int, tile: Tile, shared: SharedArray
    ) -> MappedArray | None:
        """Maps the frame that an ingest has answered with. Failing that, asks for the samples."""
        if (connection := self._connections.get(lease.inputs[position].sensor)) is None:
            return None
        if (frame := self._open(shared, tile)) is None:
            connection.shares = bool(connection.shares)  # one that has worked is tried again
            self._ask(lease, position, index, tile, share=False)
            return None
        connection.shares, connection.frames[index, tile.binning] = True, shared
        if len(connection.frames) > _MAX_KNOWN_FRAMES:
            del connection.frames[next(iter(connection.frames))]
        return frame

    def receive(self) -> Iterator[tuple[str, Message]]:
        for sensor, connection in list(self._connections.items()):
            try:
                yield from ((sensor, message) for message in connection.dialer.receive())
            except OtherVersion as error:
                self._traffic.note_bad(error)

    def broken(self) -> list[str]:
        """Lists the sensors whose connection broke, so that their replies will not come."""
        return [name for name, each in self._connections.items() if each.dialer.failure_events()]

    def disconnect(self, sensor: str) -> None:
        if sensor in self._connections:
            self._connections.pop(sensor).dialer.close()
            self._memory.clear()

    def close(self) -> None:
        for sensor in list(self._connections):
            self.disconnect(sensor)

    def _open(self, shared: SharedArray, tile: Tile) -> MappedArray | None:
        fits = shared.dtype in ("uint8", "uint16") and bands_fit(tile.bands, shared.shape)
        return self._memory.open(shared) if fits else None

    def _ask(self, lease: Lease, position: int, index: int, tile: Tile, share: bool) -> None:
        sensor = lease.inputs[position].sensor
        request = Fetch(
            lease=lease.lease,
            input=position,
            sensor=sensor,
            index=index,
            binning=tile.binning,
            bands=tile.bands,
            share=share,
        )
        self._connections[sensor].dialer.send(request)

    def _connect(self, wanted: LeaseInput) -> _Connection:
        sensor, connections = wanted.sensor, self._connections
        if sensor in connections and connections[sensor].address != wanted.address:
            self.disconnect(sensor)
        if sensor not in connections:
            if len(connections) >= MAX_CAMERAS:
                self.disconnect(next(iter(connections)))
            connections[sensor] = _Connection(wanted.address, self._dial(wanted))
        return connections[sensor]

    def _dial(self, wanted: LeaseInput) -> Dialer:
        address, key = Address.parse(wanted.address), self._security.key
        if address.host == EVERYWHERE:  # it is on the collector's machine
            address = Address(self._collector.to_connect().host or "127.0.0.1", address.port)
        Security(key if wanted.key else None, self._security.insecure).check(address)
        return Dialer(address, key, wanted.key, self._traffic, MAX_MESSAGE_BYTES)
