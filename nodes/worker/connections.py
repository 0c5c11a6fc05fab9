"""What a worker keeps between tiles: the tables that it has had, and its lines to the ingests."""

from collections import OrderedDict
from collections.abc import Iterator

import zmq

from rigpipe.core.limits import MAX_CAMERAS, MAX_MESSAGE_BYTES
from rigpipe.tiling.tile import Tile

from ..wire.address import EVERYWHERE, Address
from ..wire.codec import BadMessage, OtherVersion
from ..wire.keys import Security
from ..wire.messages import Fetch, Lease, Message, TileData
from ..wire.sockets import Dialer, Traffic


class TileCache:
    def __init__(self, max_bytes: int) -> None:
        self._tiles: OrderedDict[bytes, Tile] = OrderedDict()
        self._max_bytes, self.bytes = max_bytes, 0

    def get(self, digest: bytes) -> Tile | None:
        if digest in self._tiles:
            self._tiles.move_to_end(digest)
        return self._tiles.get(digest)

    def add(self, message: TileData) -> Tile:
        if (known := self.get(message.tile)) is not None:
            return known
        try:
            tile = Tile.from_bytes(memoryview(message.data))
        except ValueError as error:
            raise BadMessage(str(error)) from None
        # Tiles come round in a cycle, so evicting the oldest would miss every time.
        while self._tiles and self.bytes + tile.tables.nbytes > self._max_bytes:
            self.bytes -= self._tiles.popitem(last=True)[1].tables.nbytes
        self._tiles[message.tile] = tile
        self.bytes += tile.tables.nbytes
        return tile

    def clear(self) -> None:
        self._tiles.clear()
        self.bytes = 0


class IngestLines:
    def __init__(self, collector: Address, security: Security, traffic: Traffic) -> None:
        self._collector, self._security, self._traffic = collector, security, traffic
        self._dialers: dict[str, tuple[str, Dialer]] = {}  # by sensor, with the address

    @property
    def sockets(self) -> list[zmq.Socket[bytes]]:
        return [dialer.socket for _, dialer in self._dialers.values()]

    def fetch(self, lease: Lease, tile: Tile) -> None:
        """Raises InputError for an address that this worker may not use."""
        if lease.sensor in self._dialers and self._dialers[lease.sensor][0] != lease.address:
            self.hang_up(lease.sensor)
        if lease.sensor not in self._dialers:
            if len(self._dialers) >= MAX_CAMERAS:
                self.hang_up(next(iter(self._dialers)))
            self._dialers[lease.sensor] = lease.address, self._dial(lease)
        request = Fetch(lease=lease.lease, sensor=lease.sensor, index=lease.index, parts=tile.parts)
        self._dialers[lease.sensor][1].send(request)

    def receive(self) -> Iterator[tuple[str, Message]]:
        for sensor, (_, dialer) in list(self._dialers.items()):
            try:
                yield from ((sensor, message) for message in dialer.receive())
            except OtherVersion as error:
                self._traffic.note_bad(error)

    def broken(self) -> list[str]:
        """The sensors whose lines broke, so that what was asked of them will not come."""
        return [sensor for sensor, (_, dialer) in self._dialers.items() if dialer.mishaps()]

    def hang_up(self, sensor: str) -> None:
        if sensor in self._dialers:
            self._dialers.pop(sensor)[1].close()

    def close(self) -> None:
        for sensor in list(self._dialers):
            self.hang_up(sensor)

    def _dial(self, lease: Lease) -> Dialer:
        address, key = Address.parse(lease.address), self._security.key
        if address.host == EVERYWHERE:  # it is on the collector's machine
            address = Address(self._collector.to_connect().host or "127.0.0.1", address.port)
        Security(key if lease.key else None, self._security.insecure).check(address)
        return Dialer(address, key, lease.key, self._traffic, MAX_MESSAGE_BYTES)
