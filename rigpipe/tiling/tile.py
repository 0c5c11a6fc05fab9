"""Defines a tile, the unit of work: the output patches that read one region of the sensor."""

import math
import operator
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rigpipe.core.arrays import Array, Float32, Mask
from rigpipe.core.limits import MAX_SENSOR_PIXELS, MAX_SIDE
from rigpipe.methods.base import Crop
from rigpipe.methods.table import Table
from rigpipe.raw.sensor.binning import bin_mosaic, is_binning
from rigpipe.tiling.patches import STRIDES, solved_entries

_HEADER = struct.Struct("<13i")
_FORMAT = 4


@dataclass(frozen=True, eq=False)
class Tile:
    """Holds a tile's tables, the rectangles of the sensor that they read, and where pixels go."""

    box: tuple[int, int, int, int]  # the crop's x, y, width, height, all even; it may overhang
    bands: Array  # (n, 4) rectangles of the sensor, x, y, width, height: all that the crop needs
    mirrors: Array  # (2, n) flat indices in the crop: unusable samples, and those that replace them
    placements: Array  # (patches, 5) view's index, x, y, width, height
    places: Float32  # (patches, 2, side, side): each patch's reverse map
    valid: Mask  # (patches, patch, patch)
    strides: Array  # (patches,) as `Patch` has them
    # For a panorama, like `valid`: how far each pixel is inside the camera's field, as uint16.
    insets: Array | None = None
    binning: int = 1  # above 1, all positions are on the frame as `bin_mosaic` reduces it
    seam: Float32 | None = None  # for a seam's strip: (4, columns), as its `column_table`

    @property
    def nbytes(self) -> int:
        """About how much memory it takes. A patch with unseen pixels has a second table."""
        partial = sum(mask is not None for mask in self.masks) * self.places[0].nbytes
        return int(
            self.places.nbytes + partial + (0 if self.insets is None else self.insets.nbytes)
        )

    @cached_property
    def tables(self) -> list[Table]:
        patches = zip(self.places, self.valid, self.strides.tolist(), strict=True)
        return [
            Table.of(places, solved_entries(valid, stride)) for places, valid, stride in patches
        ]

    @cached_property
    def masks(self) -> list[Mask | None]:
        """Each patch's mask of valid pixels, or None where all of them are."""
        masks = (
            valid[:h, :w] for valid, (w, h) in zip(self.valid, self.placements[:, 3:], strict=True)
        )
        return [None if mask.all() else np.ascontiguousarray(mask) for mask in masks]

    def crop_of_frame(self, samples: Array) -> Crop:
        """Cuts the tile's crop out of a whole frame's (height, width) samples."""
        return self.crop_of_packed(pack_bands(bin_mosaic(samples, self.binning), self.bands))

    def crop_of_packed(self, packed: Array) -> Crop:
        """Builds the tile's crop from what `pack_bands` made of the frame."""
        from rigpipe.tiling.unpacking import unpack_bands  # only those who solve need Numba

        if packed.shape != (pixel_count(self.bands),):
            raise ValueError("the samples are not those of this tile")
        left, top, width, height = self.box
        # Bytes are widened, so that the kernels which a worker has loaded serve them too.
        packed = packed.astype(np.promote_types(packed.dtype, np.uint16), copy=False).view()
        packed.flags.writeable = False
        samples = np.zeros((height, width), packed.dtype)
        unpack_bands(packed, self.bands, (left, top), self.mirrors, samples.reshape(-1), width)
        return Crop(samples, (left, top))

    def to_bytes(self) -> bytes:
        counts = len(self.bands), self.mirrors.shape[1], len(self.placements)
        sides = self.places.shape[-1], self.valid.shape[-1]
        insets = np.empty(0) if self.insets is None else self.insets
        seam = np.empty((4, 0)) if self.seam is None else self.seam
        extras = len(insets), seam.shape[1], self.binning
        header = _HEADER.pack(_FORMAT, *self.box, *counts, *sides, *extras)
        numbers = (
            a.astype("<i4") for a in (self.bands, self.mirrors, self.placements, self.strides)
        )
        arrays = (
            self.places.astype("<f4", copy=False),
            *numbers,
            seam.astype("<f4"),
            insets.astype("<u2"),
        )
        return b"".join(
            [header, *(array.tobytes() for array in (*arrays, np.packbits(self.valid)))]
        )

    @classmethod
    def from_bytes(cls, data: bytes | memoryview) -> "Tile":
        """Reads what `to_bytes` wrote. Raises ValueError for a tile that is unsafe to solve."""
        if len(data) < _HEADER.size:
            raise ValueError("a tile's header is cut short")
        version, x, y, w, h, *counts, side, patch, insets, columns, binning = _HEADER.unpack_from(
            data
        )
        bands, mirrors, patches = counts
        counted = (
            min(w, h, bands, patches, patch) > 0
            and min(mirrors, columns) >= 0
            and insets in (0, patches)
        )
        if version != _FORMAT or not counted or side < patch or not is_binning(binning):
            raise ValueError("a tile's header is wrong")
        flags, arrays, offset = patches * patch * patch, [], _HEADER.size
        for shape, dtype in (
            ((patches, 2, side, side), "<f4"),
            ((bands, 4), "<i4"),
            ((2, mirrors), "<i4"),
            ((patches, 5), "<i4"),
            ((patches,), "<i4"),
            ((4, columns), "<f4"),
            ((insets, patch, patch), "<u2"),
            (((flags + 7) // 8,), "u1"),
        ):
            end = offset + math.prod(shape) * np.dtype(dtype).itemsize
            if end > len(data):
                raise ValueError("a tile's length does not fit its header")
            arrays.append(np.frombuffer(memoryview(data)[offset:end], dtype).reshape(shape).copy())
            offset = end
        if offset != len(data):
            raise ValueError("a tile's length does not fit its header")
        places, rectangles, pairs, placements, strides, seam, inside, bits = arrays
        valid = np.unpackbits(bits, count=flags).view(bool).reshape(-1, patch, patch)
        parts = rectangles, pairs, placements, places, valid, strides, inside if insets else None
        tile = cls((x, y, w, h), *parts, binning, seam if columns else None)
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
            and (self.placements[:, :3] >= 0).all()
            and (self.placements[:, 3:] > 0).all()
            and (self.placements[:, 3:] <= self.valid.shape[-1]).all()
            and all(
                each in STRIDES and not self.valid.shape[-1] % each
                for each in self.strides.tolist()
            )
            and self.valid.any(axis=(1, 2)).all()
            and np.isfinite(self.places).all()
            and all(
                ((t.boxes >= (x, y) * 2) & (t.boxes < (x + w, y + h) * 2)).all()
                for t in self.tables
            )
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
    packed, start = np.empty(pixel_count(bands), samples.dtype), 0
    for x, y, width, height in bands.tolist():
        end = start + width * height
        packed[start:end].reshape(height, width)[...] = samples[y : y + height, x : x + width]
        start = end
    return packed


def patch_regions(placements: Array, canvases: Sequence[Array]) -> Iterator[Array]:
    """Yields each patch's rectangle in its view's image, as a slice that can be written to."""
    return (canvases[view][y : y + h, x : x + w] for view, x, y, w, h in placements.tolist())


def patch_pixels(placements: Array, pixels: Array) -> Iterator[Array]:
    """Splits a finished tile's (n, 3) pixels into its patches, each (height, width, 3)."""
    start = 0
    for width, height in placements[:, 3:].tolist():
        yield pixels[start : start + width * height].reshape(height, width, 3)
        start += width * height


def bounding_placement(placements: Iterable[Array]) -> Array:
    """Returns the one placement, as (1, 5), of the rectangle around all of these."""
    _, xs, ys, widths, heights = zip(
        *(row for each in placements for row in each.tolist()), strict=True
    )
    right, bottom = max(map(operator.add, xs, widths)), max(map(operator.add, ys, heights))
    return np.array([[0, min(xs), min(ys), right - min(xs), bottom - min(ys)]])


def pixel_count(rectangles: Array) -> int:
    """Adds up the areas of placements or of bands."""
    return int((rectangles[:, -2].astype(np.int64) * rectangles[:, -1]).sum())
