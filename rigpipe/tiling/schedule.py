"""Schedules patches: which of them make a tile, and which samples each tile needs.

Patches are grouped by where they lie on the sensor, not in a view. Views that overlap then share
their samples, and little more than the sensor itself crosses the wire.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.methods.base import Method
from rigpipe.methods.table import Table
from rigpipe.tiling.patches import Patch, solved_entries
from rigpipe.tiling.tile import Tile

_CELL_SIDE = 800
_FOOTPRINTS_PER_CELL = 6
_MAX_TILE_PIXELS = 2_000_000
_BAND_ROWS = 32
_MIN_USABLE = 16  # samples; with fewer, some colour may have none to mirror


def schedule_tiles(
    patches: Sequence[Patch], usable: Mask, method: Method, slack: float = 0.0
) -> Iterator[Tile]:
    """Groups patches into tiles.

    `usable` is the (height, width) mask of the samples inside the image circle. `slack` is how far
    red or blue may lie from green, in sensor pixels.
    """
    if not patches:
        return
    boxes = [_footprint(patch, method, slack) for patch in patches]
    bounds = np.array([_bounding_box(each) for each in boxes])
    for group in _groups(bounds, max(1, _MAX_TILE_PIXELS // method.patch**2)):
        yield _tile([patches[i] for i in group], np.concatenate([boxes[i] for i in group]), usable)


def make_tile(patches: Sequence[Patch], usable: Mask, method: Method, slack: float) -> Tile:
    """Makes one tile of all these patches."""
    return _tile(patches, np.concatenate([_footprint(p, method, slack) for p in patches]), usable)


def _bounding_box(boxes: Array) -> list[int]:
    """Returns the left, top, right and bottom around (n, 4) boxes of the same form."""
    return [*boxes[:, :2].min(axis=0).tolist(), *boxes[:, 2:].max(axis=0).tolist()]


def _footprint(patch: Patch, method: Method, slack: float) -> Array:
    """Returns the boxes that a patch may read: even left, top, right and bottom, ends exclusive."""
    table = Table.of(patch.table, solved_entries(patch.valid, patch.stride))
    reach = method.reach(table.step) + slack
    low = np.floor((table.boxes[:, :2] - reach) / 2) * 2
    high = np.floor((table.boxes[:, 2:] + reach + 1) / 2) * 2 + 2
    return np.hstack([low, high]).astype(int)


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


def _tile(patches: Sequence[Patch], boxes: Array, usable: Mask) -> Tile:
    left, top, right, bottom = _bounding_box(boxes)
    wanted = np.zeros((bottom - top, right - left), bool)
    for x0, y0, x1, y1 in (boxes - (left, top, left, top)).tolist():
        wanted[y0:y1, x0:x1] = True
    # Unusable samples are replaced by mirrored ones, and need not be sent.
    on_sensor = np.s_[max(top, 0) : bottom, max(left, 0) : right]
    rows, columns = usable[on_sensor].shape
    in_crop = np.s_[max(-top, 0) : max(-top, 0) + rows, max(-left, 0) : max(-left, 0) + columns]
    sent = np.zeros_like(wanted)
    sent[in_crop] = wanted[in_crop] & usable[on_sensor]
    if np.count_nonzero(sent) < _MIN_USABLE:
        sent[in_crop] = wanted[in_crop]
    return Tile(
        box=(left, top, right - left, bottom - top),
        bands=np.array(list(_bands(sent)), np.int32) + np.array([left, top, 0, 0], np.int32),
        mirrors=np.ascontiguousarray(mirror_indices(sent, wanted)),
        placements=np.array([patch.placement for patch in patches], np.int32),
        places=np.stack([patch.table for patch in patches]),
        valid=np.stack([patch.valid for patch in patches]),
        strides=np.array([patch.stride for patch in patches], np.int32),
    )


def _bands(mask: Mask) -> Iterator[tuple[int, int, int, int]]:
    """Yields rectangles of a few rows each, as x, y, width and height, that cover a mask."""
    for band in range(0, len(mask), _BAND_ROWS):
        rows, columns = (
            np.flatnonzero(mask[band : band + _BAND_ROWS].any(axis)) for axis in (1, 0)
        )
        if len(rows):
            x, y = int(columns[0]), int(rows[0])
            yield x, band + y, int(columns[-1]) + 1 - x, int(rows[-1]) + 1 - y


def mirror_indices(usable: Mask, wanted: Mask) -> Array:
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
