"""The patch schedule: which patches make a tile, and which samples each tile needs.

Patches are grouped by where they lie on the sensor, not in a view. Views that overlap then share
their samples, and little more than the sensor itself crosses the wire.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.methods.base import Method
from rigpipe.tiling.patches import Patch, longest_step
from rigpipe.tiling.tile import Tile

_CELL_SIDE = 800
_FOOTPRINTS_PER_CELL = 6
_MAX_TILE_PIXELS = 2_000_000
_BAND_ROWS = 16
_MIN_LIT = 16  # fewer can hardly stand in for every colour


def schedule_tiles(
    patches: Sequence[Patch], lit: Mask, method: Method, slack: float = 0.0
) -> Iterator[Tile]:
    """`lit` marks the usable samples; `slack` is how far red or blue may lie from green."""
    if not patches:
        return
    boxes = np.array([_footprint(patch, method, slack) for patch in patches])
    for group in _groups(boxes, max(1, _MAX_TILE_PIXELS // method.patch**2)):
        yield _tile([patches[index] for index in group], boxes[group], lit)


def _footprint(patch: Patch, method: Method, slack: float) -> tuple[int, ...]:
    """Left, top, right and bottom of the samples that a patch may read: even, the last two past."""
    reach = method.reach(longest_step(patch.table)) + slack
    low = np.floor((patch.table.min(axis=(1, 2)) - reach) / 2) * 2
    high = np.floor((patch.table.max(axis=(1, 2)) + reach + 1) / 2) * 2 + 2
    return tuple(int(edge) for edge in (*low, *high))


def _groups(boxes: Array, most: int) -> Iterator[Array]:
    middles = (boxes[:, :2] + boxes[:, 2:]) / 2
    side = max(_CELL_SIDE, _FOOTPRINTS_PER_CELL * np.median(boxes[:, 2:] - boxes[:, :2]))
    low, extent = middles.min(axis=0), np.ptp(middles, axis=0) + 1
    counts = np.maximum(1, np.rint(extent / side))
    column, row = ((middles - low) / extent * counts).astype(int).T
    cells = row * int(counts[0]) + column
    for cell in np.unique(cells):
        members = np.flatnonzero(cells == cell)
        members = members[np.argsort(middles[members, 1], kind="stable")]
        for share in np.array_split(members, math.ceil(len(members) / most)):
            yield np.sort(share)


def _tile(patches: Sequence[Patch], boxes: Array, lit: Mask) -> Tile:
    left, top = boxes[:, :2].min(axis=0).tolist()
    right, bottom = boxes[:, 2:].max(axis=0).tolist()
    wanted = np.zeros((bottom - top, right - left), bool)
    for x0, y0, x1, y1 in (boxes - (left, top, left, top)).tolist():
        wanted[y0:y1, x0:x1] = True
    # Samples that are not lit have stand-ins, and need not be sent.
    on_sensor = np.s_[max(top, 0) : bottom, max(left, 0) : right]
    rows, columns = lit[on_sensor].shape
    in_crop = np.s_[max(-top, 0) : max(-top, 0) + rows, max(-left, 0) : max(-left, 0) + columns]
    usable = np.zeros_like(wanted)
    usable[in_crop] = wanted[in_crop] & lit[on_sensor]
    if np.count_nonzero(usable) < _MIN_LIT:
        usable[in_crop] = wanted[in_crop]
    return Tile(
        box=(left, top, right - left, bottom - top),
        parts=np.array(list(_bands(usable)), np.int32) + np.array([left, top, 0, 0], np.int32),
        fills=mirrored_fills(usable, wanted),
        places=np.array([patch.place for patch in patches], np.int32),
        tables=np.stack([patch.table for patch in patches]),
        seen=np.stack([patch.seen for patch in patches]),
    )


def _bands(mask: Mask) -> Iterator[tuple[int, int, int, int]]:
    """Low rectangles, as x, y, width and height, that between them cover a mask."""
    for band in range(0, len(mask), _BAND_ROWS):
        rows, columns = (
            np.flatnonzero(mask[band : band + _BAND_ROWS].any(axis)) for axis in (1, 0)
        )
        if len(rows):
            x, y = int(columns[0]), int(rows[0])
            yield x, band + y, int(columns[-1]) + 1 - x, int(rows[-1]) + 1 - y


def mirrored_fills(usable: Mask, wanted: Mask) -> Array:
    """Pairs each wanted sample that is not usable with one of its colour, mirrored in the rim.

    Returns (2, n) flat indices: where to write, and where to read.
    """
    from scipy.ndimage import distance_transform_edt

    flat = np.arange(usable.size, dtype=np.int32).reshape(usable.shape)
    pairs = [np.empty((2, 0), np.int32)]
    for phase in (np.s_[0::2, 0::2], np.s_[0::2, 1::2], np.s_[1::2, 0::2], np.s_[1::2, 1::2]):
        good = usable[phase]
        holes = np.array(np.nonzero(wanted[phase] & ~good))
        if not holes.size or not good.any():
            continue
        nearest = distance_transform_edt(~good, return_distances=False, return_indices=True)
        nearest = nearest[:, holes[0], holes[1]]
        mirror = (2 * nearest - holes).clip(0, np.array(good.shape)[:, None] - 1)
        source = np.where(good[mirror[0], mirror[1]], mirror, nearest)
        pairs.append(np.stack([flat[phase][holes[0], holes[1]], flat[phase][source[0], source[1]]]))
    return np.concatenate(pairs, axis=1)
