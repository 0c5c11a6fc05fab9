"""Builds a camera's tiles once, and keeps them in a file named by a hash of what shaped them."""

import contextlib
import hashlib
import logging
import os
import struct
import tempfile
import time
import weakref
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import msgpack
import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.core.atomic import replacing
from rigpipe.core.cache import cache_folder, prune
from rigpipe.geometry.reverse_map import ReverseMap
from rigpipe.geometry.views import View
from rigpipe.methods.base import Method
from rigpipe.tiling.patches import cut_patches
from rigpipe.tiling.schedule import schedule_tiles

log = logging.getLogger(__name__)

_TRAILER = struct.Struct("<Q32s")


@dataclass(frozen=True, eq=False)
class TileEntry:
    """Describes a cached tile without its tables: enough to hand it out and paste its pixels."""

    digest: bytes
    offset: int
    length: int
    box: tuple[int, int, int, int]
    placements: Array
    samples: int


class CameraTiles:
    """Reads one camera's tile file. Raises ValueError if any byte of it is damaged."""

    def __init__(self, file: BinaryIO, views: Sequence[View], key: str) -> None:
        self._file, self.views = file, tuple(views)
        weakref.finalize(self, file.close)
        end = os.fstat(file.fileno()).st_size - _TRAILER.size
        if end < 0:
            raise ValueError("cut short")
        length, expected = _TRAILER.unpack(self._read(end, _TRAILER.size))
        packed = self._read(end - length, length) if length <= end else b""
        if hashlib.sha256(key.encode() + packed).digest() != expected:
            raise ValueError("damaged index")
        tiles, self._alphas = msgpack.unpackb(packed, use_list=False)
        self.entries = [
            TileEntry(name, offset, size, box, np.array(placements, np.int32), samples)
            for name, offset, size, box, placements, samples in tiles
        ]
        for tile in self.entries:
            if hashlib.sha256(self.read(tile)).digest() != tile.digest:
                raise ValueError("damaged tile")

    def read(self, tile: TileEntry) -> bytes:
        """Returns the bytes that `Tile.from_bytes` takes. Any thread may call this."""
        return self._read(tile.offset, tile.length)

    def alphas(self) -> dict[str, Mask]:
        """Returns a (height, width) mask of what the camera sees, for each view by name."""
        return {
            view.name: np.unpackbits(np.frombuffer(zlib.decompress(bits), np.uint8))[
                : view.size[0] * view.size[1]
            ]
            .view(bool)
            .reshape(view.shape)
            for view, bits in zip(self.views, self._alphas, strict=True)
        }

    def _read(self, offset: int, length: int) -> bytes:
        return os.pread(self._file.fileno(), length, offset)


def load_tiles(
    camera: str,
    key: str,
    views: Sequence[View],
    maps: Callable[[], Iterable[tuple[ReverseMap, Mask]]],
    method: Method,
    slack: float,
    notify: Callable[[str], None],
) -> CameraTiles:
    """Returns a camera's tiles from the cache, or builds and caches them, and tells `notify` so.

    `key` is a hash of all that shapes them. `maps` gives each view's reverse map, with the mask of
    the usable samples. `slack` is how far red or blue may lie from green, in sensor pixels.
    """
    path = cache_folder() / "tables" / f"{key}.tiles"
    try:
        tiles = CameraTiles(path.open("rb"), views, key)
    except ValueError:
        notify(f'The cached tables of camera "{camera}" are damaged: building them again.')
    except OSError:
        notify(f'Building the tables of camera "{camera}".')
    else:
        with contextlib.suppress(OSError):
            os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
        return tiles
    try:
        with replacing(path) as draft, draft.open("wb") as file:
            _build(file, key, maps(), method, slack)
        prune(path.parent, keep=path)
        return CameraTiles(path.open("rb"), views, key)
    except OSError as error:
        log.warning(
            "cannot keep tables in %s (%s). Set RIGPIPE_CACHE to a folder that can be written.",
            path.parent,
            error.strerror,
        )
    scratch = tempfile.TemporaryFile()  # noqa: SIM115 - CameraTiles closes it
    _build(scratch, key, maps(), method, slack)
    return CameraTiles(scratch, views, key)


def _build(
    file: BinaryIO,
    key: str,
    maps: Iterable[tuple[ReverseMap, Mask]],
    method: Method,
    slack: float,
) -> None:
    """Writes the tiles, then an index of them and of the views' alphas, then its checksum."""
    usable: Mask = np.zeros((), bool)
    patches, alphas = [], []
    for index, (reverse, mask) in enumerate(maps):
        usable = usable | mask
        alpha = np.zeros(reverse.size[::-1], bool)
        for patch in cut_patches(index, reverse, mask.shape, method):
            _, x, y, width, height = patch.placement
            alpha[y : y + height, x : x + width] = patch.valid[:height, :width]
            patches.append(patch)
        alphas.append(zlib.compress(np.packbits(alpha).tobytes()))
    entries = []
    for tile in schedule_tiles(patches, usable, method, slack):
        data = tile.to_bytes()
        samples = int((tile.bands[:, 2] * tile.bands[:, 3]).sum())
        name = hashlib.sha256(data).digest()
        entries.append((name, file.tell(), len(data), tile.box, tile.placements.tolist(), samples))
        file.write(data)
    packed = msgpack.packb((entries, alphas))
    file.write(packed + _TRAILER.pack(len(packed), hashlib.sha256(key.encode() + packed).digest()))
    file.flush()
