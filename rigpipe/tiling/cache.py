"""Builds tiles once, and keeps them in a file named by a hash of what shaped them."""

import contextlib
import hashlib
import logging
import os
import struct
import tempfile
import time
import weakref
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import BinaryIO, TypeAlias

import msgpack
import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.core.atomic import replacing
from rigpipe.core.cache import cache_folder, prune
from rigpipe.tiling.tile import Tile, bounding_placement, pixel_count

log = logging.getLogger(__name__)

Label: TypeAlias = tuple[str | int, ...]  # says what a tile or a mask is for
Contents: TypeAlias = Iterable[tuple[Label, Tile | Mask]]

_TRAILER = struct.Struct("<Q32s")


@dataclass(frozen=True, eq=False)
class TileEntry:
    """Describes a cached tile without its tables: enough to hand it out and paste its pixels."""

    label: Label
    digest: bytes
    box: tuple[int, int, int, int]
    binning: int
    placements: Array
    samples: int
    read: Callable[[], bytes]  # gives what `Tile.from_bytes` takes, on any thread

    @cached_property
    def bounds(self) -> Array:
        return bounding_placement([self.placements])


class TileFile:
    """Reads a file of tiles and masks. Raises ValueError if any byte of it is damaged."""

    def __init__(self, file: BinaryIO, key: str) -> None:
        self._file = file
        weakref.finalize(self, file.close)
        end = os.fstat(file.fileno()).st_size - _TRAILER.size
        if end < 0:
            raise ValueError("cut short")
        length, expected = _TRAILER.unpack(self._read(end, _TRAILER.size))
        packed = self._read(end - length, length) if length <= end else b""
        if hashlib.sha256(key.encode() + packed).digest() != expected:
            raise ValueError("damaged index")
        tiles, masks = msgpack.unpackb(packed, use_list=False)
        self._masks = {label: (shape, bits) for label, shape, bits in masks}
        self.entries = []
        for (label, digest, box, binning), placements, samples, span in tiles:
            placed, read = np.array(placements, np.int32), partial(self._read, *span)
            self.entries.append(TileEntry(label, digest, box, binning, placed, samples, read))
        for tile in self.entries:
            if hashlib.sha256(tile.read()).digest() != tile.digest:
                raise ValueError("damaged tile")

    def mask(self, *label: str | int) -> Mask:
        (height, width), bits = self._masks[label]
        flags = np.unpackbits(np.frombuffer(zlib.decompress(bits), np.uint8), count=height * width)
        return flags.view(bool).reshape(height, width)

    def _read(self, offset: int, length: int) -> bytes:
        return os.pread(self._file.fileno(), length, offset)


def load_tiles(
    what: str, key: str, build: Callable[[], Contents], notify: Callable[[str], None]
) -> TileFile:
    """Returns tiles from the cache, or builds and caches them, and tells `notify` so.

    `what` names them for the user, and `key` is a hash of all that shapes them.
    """
    path = cache_folder() / "tables" / f"{key}.tiles"
    try:
        tiles = TileFile(path.open("rb"), key)
    except ValueError:
        notify(f"The cached tables of {what} are damaged: building them again.")
    except OSError:
        notify(f"Building the tables of {what}.")
    else:
        with contextlib.suppress(OSError):
            os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
        return tiles
    try:
        with replacing(path) as draft, draft.open("wb") as file:
            _write(file, key, build())
        prune(path.parent, keep=path)
        return TileFile(path.open("rb"), key)
    except OSError as error:
        log.warning(
            "cannot keep tables in %s (%s). Set RIGPIPE_CACHE to a folder that can be written.",
            path.parent,
            error.strerror,
        )
    scratch = tempfile.TemporaryFile()  # noqa: SIM115 - TileFile closes it
    _write(scratch, key, build())
    return TileFile(scratch, key)


def _write(file: BinaryIO, key: str, contents: Contents) -> None:
    """Writes the tiles, then an index of them and of the masks, then its checksum."""
    tiles, masks = [], []
    for label, item in contents:
        if isinstance(item, Tile):
            data, samples = item.to_bytes(), pixel_count(item.bands)
            about = label, hashlib.sha256(data).digest(), item.box, item.binning
            tiles.append((about, item.placements.tolist(), samples, (file.tell(), len(data))))
            file.write(data)
        else:
            masks.append((label, item.shape, zlib.compress(np.packbits(item).tobytes(), 1)))
    packed = msgpack.packb((tiles, masks))
    file.write(packed + _TRAILER.pack(len(packed), hashlib.sha256(key.encode() + packed).digest()))
    file.flush()
