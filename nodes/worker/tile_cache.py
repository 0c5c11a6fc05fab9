"""Keeps the tables that a worker has been sent, so that they cross the wire only once."""

from collections import OrderedDict

from rigpipe.tiling.tile import Tile

from ..wire.codec import BadMessage
from ..wire.messages import TileData


class TileCache:
    """Holds tiles by digest, up to a limit in bytes."""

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
        while self._tiles and self.bytes + tile.nbytes > self._max_bytes:
            self.bytes -= self._tiles.popitem(last=True)[1].nbytes
        self._tiles[message.tile] = tile
        self.bytes += tile.nbytes
        return tile

    def clear(self) -> None:
        self._tiles.clear()
        self.bytes = 0
