"""A tile: the output patches that draw on one region of the sensor, and the unit of work."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rigpipe.core.arrays import Array, Float32, Mask
from rigpipe.core.limits import MAX_SENSOR_PIXELS, MAX_SIDE
from rigpipe.methods.base import Crop

_HEADER = struct.Struct("<16i")
_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Tile:
    box: tuple[int, int, int, int]  # the crop's x, y, width, height, all even; it may overhang
    parts: Array  # (n, 4) rectangles of the sensor, x, y, width, height: all that the crop needs
    fills: Array  # (2, n) flat indices in the crop: samples past the rim, and their stand-ins
    places: Array  # (patches, 5) view's index, x, y, width, height
    tables: Float32  # (patches, 2, side, side)
    seen: Mask  # (patches, patch, patch)

    @cached_property
    def masks(self) -> list[Mask | None]:
        """What is seen of each patch, or None where all of it is."""
        masks = (seen[:h, :w] for seen, (w, h) in zip(self.seen, self.places[:, 3:], strict=True))
        return [None if mask.all() else np.ascontiguousarray(mask) for mask in masks]

    def crop_of_frame(self, samples: Array) -> Crop:
        return self._crop(_views(samples, self.parts), samples.dtype)

    def crop_of_packed(self, packed: Array) -> Crop:
        """From what `pack_parts` made of the frame."""
        ends = np.cumsum(self.parts[:, 2] * self.parts[:, 3], dtype=np.int64)
        if packed.shape != (ends[-1],):
            raise ValueError("the samples are not those of this tile")
        return self._crop(iter(np.split(packed, ends[:-1])), packed.dtype)

    def _crop(self, pieces: Iterator[Array], dtype: np.dtype) -> Crop:
        left, top, width, height = self.box
        samples = np.zeros((height, width), dtype)
        targets = _views(samples, self.parts - (left, top, 0, 0))
        for target, piece in zip(targets, pieces, strict=True):
            target[...] = piece.reshape(target.shape)
        flat = samples.reshape(-1)
        flat[self.fills[0]] = flat[self.fills[1]]
        return Crop(samples, (left, top))

    def to_bytes(self) -> bytes:
        counts = len(self.parts), self.fills.shape[1], len(self.places)
        sides = self.tables.shape[-1], self.seen.shape[-1]
        header = _HEADER.pack(_FORMAT, *self.box, *counts, *sides, *[0] * 6)
        numbers = (a.astype("<i4") for a in (self.parts, self.fills, self.places))
        arrays = self.tables.astype("<f4", copy=False), *numbers, np.packbits(self.seen)
        return b"".join([header, *(array.tobytes() for array in arrays)])

    @classmethod
    def from_bytes(cls, data: bytes | memoryview) -> "Tile":
        """Raises ValueError for anything that a solver should not be given."""
        if len(data) < _HEADER.size:
            raise ValueError("a tile's header is cut short")
        version, x, y, w, h, parts, fills, patches, side, patch = _HEADER.unpack_from(data)[:10]
        if version != _FORMAT or min(w, h, parts, patches, patch) < 1 or fills < 0 or side < patch:
            raise ValueError("a tile's header is wrong")
        shapes = [(patches, 2, side, side), (parts, 4), (2, fills), (patches, 5)]
        flags = patches * patch * patch
        if len(data) != _HEADER.size + 4 * sum(map(math.prod, shapes)) + (flags + 7) // 8:
            raise ValueError("a tile's length does not fit its header")
        arrays, offset = [], _HEADER.size
        for shape, dtype in zip(shapes, ("<f4", "<i4", "<i4", "<i4"), strict=True):
            arrays.append(
                np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()
            )
            offset += arrays[-1].nbytes
        seen = np.unpackbits(np.frombuffer(data, np.uint8, offset=offset), count=flags).view(bool)
        tables, rectangles, pairs, places = arrays
        tile = cls((x, y, w, h), rectangles, pairs, places, tables, seen.reshape(-1, patch, patch))
        tile._check()
        return tile

    def _check(self) -> None:
        x, y, w, h = self.box
        sound = (
            not (x | y | w | h) & 1
            and max(abs(x), abs(y), w, h) <= 2 * MAX_SIDE
            and w * h <= 2 * MAX_SENSOR_PIXELS
            and parts_fit(self.parts.astype(np.int64) - (x, y, 0, 0), (h, w))
            and ((self.fills >= 0) & (self.fills < w * h)).all()
            and (self.places[:, 3:] > 0).all()
            and (self.places[:, 3:] <= self.seen.shape[-1]).all()
            and x <= self.tables[:, 0].min() <= self.tables[:, 0].max() < x + w
            and y <= self.tables[:, 1].min() <= self.tables[:, 1].max() < y + h
        )
        if not sound:
            raise ValueError("a tile reaches outside its crop")


def parts_fit(parts: Array, shape: tuple[int, ...]) -> bool:
    """Whether the rectangles lie inside `shape`, and ask for no more than it holds."""
    x, y, w, h = parts.astype(np.int64).T
    inside = (x >= 0) & (y >= 0) & (w > 0) & (h > 0) & (x + w <= shape[1]) & (y + h <= shape[0])
    return bool(len(parts) and inside.all() and (w * h).sum() <= shape[0] * shape[1])


def pack_parts(samples: Array, parts: Array) -> Array:
    """A frame's rectangles, one after the other: the Bayer data that crosses the wire."""
    return np.concatenate(list(_views(samples, parts)), axis=None)


def patch_pixels(places: Array, pixels: Array) -> Iterator[Array]:
    """Splits a finished tile's (n, 3) pixels into its patches, each (height, width, 3)."""
    start = 0
    for width, height in places[:, 3:].tolist():
        yield pixels[start : start + width * height].reshape(height, width, 3)
        start += width * height


def pixel_count(places: Array) -> int:
    return int((places[:, 3].astype(np.int64) * places[:, 4]).sum())


def _views(samples: Array, parts: Array) -> Iterator[Array]:
    return (samples[y : y + h, x : x + w] for x, y, w, h in parts.tolist())
