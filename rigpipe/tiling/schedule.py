"""Schedules patches: which of them make a tile, and which samples each tile needs.

Patches are grouped by where they lie on the sensor, not in a view. Views that overlap then share
their samples, and little more than the sensor itself crosses the wire.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.methods.base import Method
from rigpipe.tiling.patches import Patch, tables_of
from rigpipe.tiling.rim import Rim, UsableArea
from rigpipe.tiling.tile import Tile

_CELL_SIDE = 800
_FOOTPRINTS_PER_CELL = 6
_MAX_TILE_PIXELS = 2_000_000
_BAND_ROWS = 32
_MIN_USABLE = 16  # samples; with fewer, some colour may have none to mirror
_SPARE_DEPTH = 16  # samples; shifts stop at the rim, so they need few more mirrored ones


class TileMaker:
    """Makes one camera's tiles.

    `usable` is the (height, width) mask of the samples inside the image circle. `slack` is how far
    aberration and parallax may move what a table reads, in sensor pixels.
    """

    def __init__(self, usable: Mask, method: Method, slack: float = 0.0) -> None:
        self._area, self._method, self._slack = UsableArea.of(usable), method, slack

    def schedule(self, patches: Sequence[Patch]) -> Iterator[Tile]:
        """Groups patches into tiles."""
        if not patches:
            return
        boxes, depths = self._footprints(patches)
        bounds = np.hstack([boxes[..., :2].min(axis=1), boxes[..., 2:].max(axis=1)])
        for group in _groups(bounds, max(1, _MAX_TILE_PIXELS // self._method.patch**2)):
            yield self._tile([patches[i] for i in group], boxes[group], depths[group])

    def tile(self, patches: Sequence[Patch]) -> Tile:
        """Makes one tile of all these patches."""
        return self._tile(patches, *self._footprints(patches))

    def _footprints(self, patches: Sequence[Patch]) -> tuple[Array, Array]:
        """Returns the boxes that each patch may read, and how far past the rim that may be.

        A box is an even left, top, right and bottom, with the ends left out.
        """
        tables = tables_of(patches)
        boxes, steps = np.array([t.boxes for t in tables]), np.array([t.step for t in tables])
        reaches = np.array([self._method.reach(table.step) for table in tables])
        reach = reaches[:, None, None] + self._slack
        low = np.floor((boxes[..., :2] - reach) / 2) * 2
        high = np.floor((boxes[..., 2:] + reach + 1) / 2) * 2 + 2
        depths = math.sqrt(2) * (reaches + (self._method.halo + 1) * steps) + _SPARE_DEPTH
        return np.concatenate([low, high], axis=2).astype(np.int64), depths

    def _tile(self, patches: Sequence[Patch], boxes: Array, depths: Array) -> Tile:
        from rigpipe.methods.mesh import cover_rows  # cached tiles need no Numba

        boxes, area = boxes.reshape(-1, 4), self._area
        left, top = boxes[:, :2].min(axis=0).tolist()
        box = left, top, int(boxes[:, 2].max()) - left, int(boxes[:, 3].max()) - top
        cover_rows(boxes - (left, top, left, top), 0, wanted := np.zeros((box[3], 2), np.int64))
        rim = Rim(area, wanted.astype(np.int32), math.ceil(depths.max()))
        # Unusable samples are replaced by mirrored ones, and need not be sent.
        if np.diff(rim.usable(left, top)).sum() < _MIN_USABLE:
            rim = rim._replace(area=area.of(np.ones((len(area.rows), len(area.columns)), bool)))
        bands = _bands(rim.usable(left, top)) + np.array([left, top, 0, 0], np.int32)
        return Tile(box, bands, rim, self._method.patch, tuple(patches))


def _groups(boxes: Array, max_patches: int) -> Iterator[Array]:
    middles = (boxes[:, :2] + boxes[:, 2:]) / 2
    side = max(_CELL_SIDE, _FOOTPRINTS_PER_CELL * np.median(boxes[:, 2:] - boxes[:, :2]))
    low, extent = middles.min(axis=0), np.ptp(middles, axis=0) + 1
    counts = np.maximum(1, np.rint(extent / side))
    column, row = ((middles - low) / extent * counts).astype(int).T
    cells = row * int(counts[0]) + column
    for cell in np.unique(cells):
        members = np.flatnonzero(cells == cell)
        members = members[np.argsort(middles[members, 1], kind="stable")]
        for group in np.array_split(members, math.ceil(len(members) / max_patches)):
            yield np.sort(group)


def _bands(spans: Array) -> Array:
    """Returns rectangles of a few rows each, as x, y, width and height, that cover the spans."""
    rows = np.flatnonzero(spans[:, 1])
    starts = np.flatnonzero(np.diff(rows // _BAND_ROWS, prepend=-1))
    x, y = np.minimum.reduceat([spans[rows, 0], rows], starts, axis=1)
    right, bottom = np.maximum.reduceat([spans[rows, 1], rows + 1], starts, axis=1)
    return np.column_stack([x, y, right - x, bottom - y]).astype(np.int32)
