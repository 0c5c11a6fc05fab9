"""Defines a tile, the unit of work: the output patches that read one region of the sensor."""

import math
import struct
from collections.abc import Iterator, Sequence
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
    """Holds a tile's tables, the rectangles of the sensor that they read, and where pixels go."""

    box: tuple[int, int, int, int]  # the crop's x, y, width, height, all even; it may overhang
    bands: Array  # (n, 4) rectangles of the sensor, x, y, width, height: all that the crop needs
    mirrors: Array  # (2, n) flat indices in the crop: unusable samples, and those that replace them
    placements: Array  # (patches, 5) view's index, x, y, width, height
    tables: Float32  # (patches, 2, side, side)
    valid: Mask  # (patches, patch, patch)

    @cached_property
    def masks(self) -> list[Mask | None]:
        """Each patch's mask of valid pixels, or None where all of them are."""
        masks = (
            valid[:h, :w] for valid, (w, h) in zip(self.valid, self.placements[:, 3:], strict=True)
        )
        return [None if mask.all() else np.ascontiguousarray(mask) for mask in masks]

    def crop_of_frame(self, samples: Array) -> Crop:
        """Cuts the tile's crop out of a whole frame's (height, width) samples."""
        return self._crop(_slices(samples, self.bands), samples.dtype)

    def crop_of_packed(self, packed: Array) -> Crop:
        """Builds the tile's crop from what `pack_bands` made of the frame."""
        ends = np.cumsum(self.bands[:, 2] * self.bands[:, 3], dtype=np.int64)
        if packed.shape != (ends[-1],):
            raise ValueError("the samples are not those of this tile")
        return self._crop(iter(np.split(packed, ends[:-1])), packed.dtype)

    def _crop(self, pieces: Iterator[Array], dtype: np.dtype) -> Crop:
        left, top, width, height = self.box
        samples = np.zeros((height, width), dtype)
        targets = _slices(samples, self.bands - (left, top, 0, 0))
        for target, piece in zip(targets, pieces, strict=True):
            target[...] = piece.reshape(target.shape)
        flat = samples.reshape(-1)
        flat[self.mirrors[0]] = flat[self.mirrors[1]]
        return Crop(samples, (left, top))

    def to_bytes(self) -> bytes:
        counts = len(self.bands), self.mirrors.shape[1], len(self.placements)
        sides = self.tables.shape[-1], self.valid.shape[-1]
        header = _HEADER.pack(_FORMAT, *self.box, *counts, *sides, *[0] * 6)
        numbers = (a.astype("<i4") for a in (self.bands, self.mirrors, self.placements))
        arrays = self.tables.astype("<f4", copy=False), *numbers, np.packbits(self.valid)
        return b"".join([header, *(array.tobytes() for array in arrays)])

    @classmethod
    def from_bytes(cls, data: bytes | memoryview) -> "Tile":
        """Reads what `to_bytes` wrote. Raises ValueError for a tile that is unsafe to solve."""
        if len(data) < _HEADER.size:
            raise ValueError("a tile's header is cut short")
        version, x, y, w, h, bands, mirrors, patches, side, patch = _HEADER.unpack_from(data)[:10]
        if (
            version != _FORMAT
            or min(w, h, bands, patches, patch) < 1
            or mirrors < 0
            or side < patch
        ):
            raise ValueError("a tile's header is wrong")
        shapes = [(patches, 2, side, side), (bands, 4), (2, mirrors), (patches, 5)]
        flags = patches * patch * patch
        if len(data) != _HEADER.size + 4 * sum(map(math.prod, shapes)) + (flags + 7) // 8:
            raise ValueError("a tile's length does not fit its header")
        arrays, offset = [], _HEADER.size
        for shape, dtype in zip(shapes, ("<f4", "<i4", "<i4", "<i4"), strict=True):
            arrays.append(
                np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()
            )
            offset += arrays[-1].nbytes
        valid = np.unpackbits(np.frombuffer(data, np.uint8, offset=offset), count=flags).view(bool)
        tables, rectangles, pairs, placements = arrays
        tile = cls(
            (x, y, w, h), rectangles, pairs, placements, tables, valid.reshape(-1, patch, patch)
        )
        tile._check()
        return tile

    def _check(self) -> None:
        x, y, w, h = self.box
        fits = (
            not (x | y | w | h) & 1
            and max(abs(x), abs(y), w, h) <= 2 * MAX_SIDE
            and w * h <= 2 * MAX_SENSOR_PIXELS
            and bands_fit(self.bands.astype(np.int64) - (x, y, 0, 0), (h, w))
            and ((self.mirrors >= 0) & (self.mirrors < w * h)).all()
            and (self.placements[:, 3:] > 0).all()
            and (self.placements[:, 3:] <= self.valid.shape[-1]).all()
            and x <= self.tables[:, 0].min() <= self.tables[:, 0].max() < x + w
            and y <= self.tables[:, 1].min() <= self.tables[:, 1].max() < y + h
        )
        if not fits:
            raise ValueError("a tile reaches outside its crop")


def bands_fit(bands: Array, shape: tuple[int, ...]) -> bool:
    """Whether the rectangles lie inside `shape`, and ask for no more than it holds."""
    x, y, w, h = bands.astype(np.int64).T
    inside = (x >= 0) & (y >= 0) & (w > 0) & (h > 0) & (x + w <= shape[1]) & (y + h <= shape[0])
    return bool(len(bands) and inside.all() and (w * h).sum() <= shape[0] * shape[1])


def pack_bands(samples: Array, bands: Array) -> Array:
    """Joins a frame's rectangles into one flat array: the Bayer data that crosses the wire."""
    return np.concatenate(list(_slices(samples, bands)), axis=None)


def patch_regions(placements: Array, canvases: Sequence[Array]) -> Iterator[Array]:
    """Yields each patch's rectangle in its view's image, as a slice that can be written to."""
    return (canvases[view][y : y + h, x : x + w] for view, x, y, w, h in placements.tolist())


def patch_pixels(placements: Array, pixels: Array) -> Iterator[Array]:
    """Splits a finished tile's (n, 3) pixels into its patches, each (height, width, 3)."""
    start = 0
    for width, height in placements[:, 3:].tolist():
        yield pixels[start : start + width * height].reshape(height, width, 3)
        start += width * height


def pixel_count(placements: Array) -> int:
    return int((placements[:, 3].astype(np.int64) * placements[:, 4]).sum())


def _slices(samples: Array, bands: Array) -> Iterator[Array]:
    return (samples[y : y + h, x : x + w] for x, y, w, h in bands.tolist())
