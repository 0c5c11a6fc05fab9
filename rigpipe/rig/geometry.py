"""Each camera's tiles, built once and kept in a file that is named by all that shaped them."""

import contextlib
import hashlib
import logging
import os
import struct
import tempfile
import time
import weakref
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import msgpack
import numpy as np

from rigpipe.arrays import Array, Mask
from rigpipe.files.atomic import replacing
from rigpipe.geometry.cache import cache_folder, prune
from rigpipe.geometry.ready_map import read_map
from rigpipe.geometry.rim import lit_by_lens, lit_by_map
from rigpipe.geometry.schedule import schedule_tiles
from rigpipe.geometry.tables import ReverseMap, cut_patches
from rigpipe.geometry.views import ReadyMap, View
from rigpipe.glr.method import Method
from rigpipe.rig.model import Camera
from rigpipe.rig.portable import camera_table, digest, view_table

log = logging.getLogger(__name__)

# Raise this whenever the same rig would give other tiles.
_FORMAT = 1
_TRAILER = struct.Struct("<Q32s")


@dataclass(frozen=True, eq=False)
class TileEntry:
    """What is needed to hand a tile out and take it back, without its tables."""

    digest: bytes
    offset: int
    length: int
    box: tuple[int, int, int, int]
    places: Array
    samples: int


class CameraGeometry:
    """Reads a geometry file. Raises ValueError if any byte of it is not as it was written."""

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
        self.tiles = [
            TileEntry(name, offset, size, box, np.array(places, np.int32), samples)
            for name, offset, size, box, places, samples in tiles
        ]
        for tile in self.tiles:
            if hashlib.sha256(self.read(tile)).digest() != tile.digest:
                raise ValueError("damaged tile")

    def read(self, tile: TileEntry) -> bytes:
        """What `Tile.from_bytes` takes. Any thread may call this."""
        return self._read(tile.offset, tile.length)

    def alphas(self) -> dict[str, Mask]:
        """Where the camera sees, for each of its views."""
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


def load_geometry(
    camera: Camera,
    views: Sequence[View],
    sensor_shape: tuple[int, int],
    method: Method,
    say: Callable[[str], None] = log.info,
) -> CameraGeometry:
    """From the cache where it is there and sound; otherwise built, and cached if that can be."""
    needs = [method.patch, method.halo, [method.reach(2 ** (n / 4)) for n in range(-16, 40)]]
    tables = [view_table(view, {}) for view in views]
    key = digest([_FORMAT, camera_table(camera), tables, sensor_shape, needs])
    path = cache_folder() / "tables" / f"{key}.tiles"
    try:
        geometry = CameraGeometry(path.open("rb"), views, key)
    except ValueError:
        say(f'The cached tables of camera "{camera.name}" are damaged: building them again.')
    except OSError:
        say(f'Building the tables of camera "{camera.name}".')
    else:
        with contextlib.suppress(OSError):
            os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
        return geometry
    try:
        with replacing(path) as draft, draft.open("wb") as file:
            _build(file, key, camera, views, sensor_shape, method)
        prune(path.parent, keep=path)
        return CameraGeometry(path.open("rb"), views, key)
    except OSError as error:
        log.warning(
            "cannot keep tables in %s (%s). Set RIGPIPE_CACHE to a folder that can be written.",
            path.parent,
            error.strerror,
        )
    scratch = tempfile.TemporaryFile()  # noqa: SIM115 - CameraGeometry closes it
    _build(scratch, key, camera, views, sensor_shape, method)
    return CameraGeometry(scratch, views, key)


def _build(
    file: BinaryIO,
    key: str,
    camera: Camera,
    views: Sequence[View],
    sensor_shape: tuple[int, int],
    method: Method,
) -> None:
    lit, patches, alphas = np.zeros(sensor_shape, bool), [], []
    for index, view in enumerate(views):
        reverse, lights = _reverse_map(camera, view, sensor_shape)
        lit |= lights
        alpha = np.zeros(view.shape, bool)
        for patch in cut_patches(index, reverse, sensor_shape, method):
            _, x, y, width, height = patch.place
            alpha[y : y + height, x : x + width] = patch.seen[:height, :width]
            patches.append(patch)
        alphas.append(zlib.compress(np.packbits(alpha).tobytes()))
    entries = []
    for tile in schedule_tiles(patches, lit, method, _fringe_width(camera, sensor_shape)):
        data = tile.to_bytes()
        samples = int((tile.parts[:, 2] * tile.parts[:, 3]).sum())
        name = hashlib.sha256(data).digest()
        entries.append((name, file.tell(), len(data), tile.box, tile.places.tolist(), samples))
        file.write(data)
    packed = msgpack.packb((entries, alphas))
    file.write(packed + _TRAILER.pack(len(packed), hashlib.sha256(key.encode() + packed).digest()))
    file.flush()


def _reverse_map(camera: Camera, view: View, shape: tuple[int, int]) -> tuple[ReverseMap, Mask]:
    """A view's map, and the samples that it can rely on."""
    projection = view.projection
    if isinstance(projection, ReadyMap):
        map_x, map_y = read_map(projection.path)
        return ReverseMap.of_arrays(map_x, map_y), lit_by_map(map_x, map_y, shape)
    reverse = ReverseMap(view.size, lambda x, y: camera.project(projection.rays(x, y)), True)
    return reverse, lit_by_lens(camera.lens, shape)


def _fringe_width(camera: Camera, sensor_shape: tuple[int, int]) -> float:
    if not (fringe := camera.aberration):
        return 0.0
    furthest = max(sensor_shape) + 256
    return max(abs(fringe.red - 1), abs(fringe.blue - 1)) * furthest
