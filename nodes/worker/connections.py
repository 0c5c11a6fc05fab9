"""Keeps a worker's connections to the ingests, over which it fetches samples."""

from collections.abc import Iterator

import zmq

from rigpipe.core.limits import MAX_CAMERAS, MAX_MESSAGE_BYTES
from rigpipe.tiling.tile import Tile

from ..wire.address import EVERYWHERE, Address
from ..wire.codec import OtherVersion
from ..wire.keys import Security
from ..wire.messages import Fetch, Lease, LeaseInput, Message
from ..wire.sockets import Dialer, Traffic


class IngestConnections:
    """Holds one connection for each sensor, opened when a lease first needs it."""

    def __init__(self, collector: Address, security: Security, traffic: Traffic) -> None:
        self._collector, self._security, self._traffic = collector, security, traffic
        self._dialers: dict[str, tuple[str, Dialer]] = {}  # by sensor, with the address

    @property
    def sockets(self) -> list[zmq.Socket[bytes]]:
        return [dialer.socket for _, dialer in self._dialers.values()]

    def fetch(self, lease: Lease, position: int, tile: Tile) -> None:
        """Asks for one input's crops. Raises InputError for an address that may not be used."""
        wanted = lease.inputs[position]
        sensor = wanted.sensor
        if sensor in self._dialers and self._dialers[sensor][0] != wanted.address:
            self.disconnect(sensor)
        if sensor not in self._dialers:
            if len(self._dialers) >= MAX_CAMERAS:
                self.disconnect(next(iter(self._dialers)))
            self._dialers[sensor] = wanted.address, self._dial(wanted)
        for index in wanted.indexes:
            request = Fetch(
                lease=lease.lease,
                input=position,
                sensor=sensor,
                index=index,
                binning=tile.binning,
                bands=tile.bands,
            )
            self._dialers[sensor][1].send(request)

    def receive(self) -> Iterator[tuple[str, Message]]:
        for sensor, (_, dialer) in list(self._dialers.items()):
            try:
                yield from ((sensor, message) for message in dialer.receive())
            except OtherVersion as error:
                self._traffic.note_bad(error)

    def broken(self) -> list[str]:
        """Lists the sensors whose connection broke, so that their replies will not come."""
        return [sensor for sensor, (_, dialer) in self._dialers.items() if dialer.failure_events()]

    def disconnect(self, sensor: str) -> None:
        if sensor in self._dialers:
            self._dialers.pop(sensor)[1].close()

    def close(self) -> None:
        for sensor in list(self._dialers):
            self.disconnect(sensor)

    def _dial(self, wanted: LeaseInput) -> Dialer:
        address, key = Address.parse(wanted.address), self._security.key
        if address.host == EVERYWHERE:  # it is on the collector's machine
            address = Address(self._collector.to_connect().host or "127.0.0.1", address.port)
        Security(key if wanted.key else None, self._security.insecure).check(address)
        return Dialer(address, key, wanted.key, self._traffic, MAX_MESSAGE_BYTES)
