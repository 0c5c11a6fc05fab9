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
from rigpipe.methods.table import SPACINGS, Table, node_count
from rigpipe.raw.sensor.binning import bin_mosaic, is_binning
from rigpipe.tiling.meshes import Mesh
from rigpipe.tiling.patches import STRIDES, Patch, tables_of
from rigpipe.tiling.rim import Rim, UsableArea

_HEADER = struct.Struct("<15i")
_FORMAT = 5
_MAX_TABLE_SIDE = 2**14


@dataclass(frozen=True, eq=False)
class Tile:
    """Holds some patches, and the rectangles of the sensor that their tables read."""

    box: tuple[int, int, int, int]  # the crop's x, y, width, height, all even; it may overhang
    bands: Array  # (n, 4) rectangles of the sensor, x, y, width, height: all that the crop needs
    rim: Rim
    side: int  # of a whole patch
    patches: tuple[Patch, ...]
    binning: int = 1  # above 1, all positions are on the frame as `bin_mosaic` reduces it
    seam: Float32 | None = None  # for a seam's strip: (4, columns), as its `column_table`

    @cached_property
    def nbytes(self) -> int:
        """About how much memory it takes."""
        parts = ((p.mesh.nodes, p.mesh.nodes, p.spans, p.mask, p.insets) for p in self.patches)
        mirrors = 8 * min(
            np.diff(self.rim.wanted).sum() - pixel_count(self.bands),
            self.rim.depth * sum(self.box[2:]),
        )
        return max(int(mirrors), 0) + sum(a.nbytes for each in parts for a in each if a is not None)

    @cached_property
    def placements(self) -> Array:
        """(patches, 5): each one's view's index, x, y, width and height."""
        return np.array([patch.placement for patch in self.patches], np.int32)

    @cached_property
    def tables(self) -> list[Table]:
        """The patches' tables. Raises ValueError if they reach outside the crop."""
        tables, (x, y, w, h) = tables_of(self.patches), self.box
        boxes = np.concatenate([table.boxes for table in tables])
        if not ((boxes >= (x, y) * 2) & (boxes < (x + w, y + h) * 2)).all():
            raise ValueError("a tile reaches outside its crop")
        return tables

    @cached_property
    def mirrors(self) -> Array:
        """(2, n) flat indices in the crop: unusable samples, and those that replace them."""
        from rigpipe.tiling.mirroring import mirror_indices  # only those who solve need Numba

        return mirror_indices(self.rim, self.box)

    @cached_property
    def masks(self) -> list[Mask | None]:
        return [patch.mask for patch in self.patches]

    def crop_of_frame(self, samples: Array) -> Crop:
        """Cuts the tile's crop out of a whole frame's (height, width) samples."""
        return self.crop_of_binned(bin_mosaic(samples, self.binning))

    def crop_of_binned(self, samples: Array) -> Crop:
        """The same, for a frame that has the tile's binning."""
        if not bands_fit(self.bands, samples.shape):
            raise ValueError("the samples are not those of this tile")
        if samples.itemsize == 1 or not samples.flags.c_contiguous:
            return self.crop_of_packed(pack_bands(samples, self.bands))
        return self._crop(samples.reshape(-1), samples.shape[1])

    def crop_of_packed(self, packed: Array) -> Crop:
        """Builds the tile's crop from what `pack_bands` made of the frame."""
        if packed.shape != (pixel_count(self.bands),):
            raise ValueError("the samples are not those of this tile")
        # Bytes are widened, so that the kernels which a worker has loaded serve them too.
        return self._crop(packed.astype(np.promote_types(packed.dtype, np.uint16), copy=False), 0)

    def _crop(self, samples: Array, pitch: int) -> Crop:
        from rigpipe.tiling.unpacking import unpack_bands  # only those who solve need Numba

        (left, top, width, height), samples = self.box, samples.view()
        samples.flags.writeable = False
        crop = np.zeros((height, width), samples.dtype)
        unpack_bands(samples, pitch, self.bands, (left, top), self.mirrors, crop.reshape(-1), width)
        return Crop(crop, (left, top))

    def to_bytes(self) -> bytes:
        patches, seam = self.patches, np.empty((4, 0)) if self.seam is None else self.seam
        insets = [patch.insets for patch in patches if patch.insets is not None]
        area, wanted, depth = self.rim
        counts = len(self.bands), len(patches), seam.shape[1], *map(len, area), depth
        sides = self.side, len(patches[0].spans), len(insets[0]) if insets else 0
        header = _HEADER.pack(_FORMAT, *self.box, *counts, *sides, self.binning)
        rows = [(*p.placement, p.mesh.spacing, p.stride, p.mask is not None) for p in patches]
        arrays = (
            *(np.asarray(each, "<i4") for each in (self.bands, *area, wanted, rows)),
            *(np.asarray(each, "<f4") for each in (seam, insets)),
            np.array([patch.spans for patch in patches], "<i2"),
            *(np.asarray(patch.mesh.nodes, "<f4") for patch in patches),
            *(np.packbits(mask) for mask in self.masks if mask is not None),
        )
        return b"".join([header, *(array.tobytes() for array in arrays)])

    @classmethod
    def from_bytes(cls, data: bytes | memoryview) -> "Tile":
        """Reads what `to_bytes` wrote. Raises ValueError for a tile that is unsafe to solve."""
        if len(data) < _HEADER.size:
            raise ValueError("a tile's header is cut short")
        version, x, y, w, h, *counts, side, entries, points, binning = _HEADER.unpack_from(data)
        bands, count, columns, *lines, depth = counts
        counted = min(w, h, bands, count, side, *lines) > 0 and min(columns, points, depth) >= 0
        sized = side <= entries <= _MAX_TABLE_SIDE and is_binning(binning)
        if version != _FORMAT or not counted or not sized:
            raise ValueError("a tile's header is wrong")
        offset = _HEADER.size

        def read(dtype: str, *shape: int) -> Array:
            nonlocal offset
            start, offset = offset, offset + math.prod(shape) * np.dtype(dtype).itemsize
            if offset > len(data):
                raise ValueError("a tile's length does not fit its header")
            return np.frombuffer(memoryview(data)[start:offset], dtype).reshape(shape).copy()

        rectangles, area = read("<i4", bands, 4), UsableArea(*(read("<i4", n, 2) for n in lines))
        rim = Rim(area, read("<i4", h, 2), depth)
        rows, seam = read("<i4", count, 8).tolist(), read("<f4", 4, columns)
        insets = read("<f4", count, points, points) if points else [None] * count
        spans = read("<i2", count, entries, 2).astype(np.int32)
        if not all(_is_sound(row, side) for row in rows) or not _spans_fit(spans, entries):
            raise ValueError("a tile's patches are wrong")
        meshes = [Mesh(read("<f4", 2, *[node_count(entries, r[5])] * 2), r[5]) for r in rows]
        patches = []
        for (*placement, _, stride, masked), mesh, own, inset in zip(
            rows, meshes, spans, insets, strict=True
        ):
            mask, (width, height) = None, placement[3:]
            if masked:
                bits = np.unpackbits(read("u1", -(-width * height // 8)), count=width * height)
                mask = bits.view(bool).reshape(height, width)
            patches.append(Patch(tuple(placement), mesh, own, mask, stride, inset))
        if offset != len(data):
            raise ValueError("a tile's length does not fit its header")
        parts = rectangles, rim, side, tuple(patches), binning, seam if columns else None
        tile = cls((x, y, w, h), *parts)
        tile._check()
        return tile

    def _check(self) -> None:
        x, y, w, h = self.box
        fits = (
            not (x | y | w | h) & 1
            and max(abs(x), abs(y), w, h) <= 2 * MAX_SIDE
            and w * h <= 2 * MAX_SENSOR_PIXELS
            and bands_fit(self.bands.astype(np.int64) - (x, y, 0, 0), (h, w))
            and _spans_fit(self.rim.wanted, w)
            and all(_spans_fit(each, MAX_SIDE) for each in self.rim.area)
            and all(np.isfinite(p.mesh.nodes).all() and p.spans.any() for p in self.patches)
        )
        if not fits:
            raise ValueError("a tile reaches outside its crop")


def _spans_fit(spans: Array, length: int) -> bool:
    return bool(spans.min() >= 0 and (np.diff(spans) >= 0).all() and spans.max() <= length)


def _is_sound(row: Sequence[int], side: int) -> bool:
    view, x, y, width, height, spacing, stride, _ = row
    placed = min(view, x, y) >= 0 and 0 < width <= side and 0 < height <= side
    return placed and spacing in SPACINGS and stride in STRIDES and not side % stride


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
