"""Renders a region of the panorama, from the cameras that show in it."""

import weakref
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.grid import Grid
from rigpipe.methods.base import Method
from rigpipe.methods.simd import LANES
from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.base import Encoding
from rigpipe.render.encoding.rgb import encode
from rigpipe.render.encoding.yuv_encoding import encode_yuv
from rigpipe.render.grid_kernels import grid_ranges
from rigpipe.render.region.blend import add_camera
from rigpipe.render.region.widening import widen
from rigpipe.render.sharing import DETAIL_DEGREES, INSET_SCALE, blend_shares
from rigpipe.render.task import LoadedInput
from rigpipe.tiling.tile import Tile, bounding_placement

_IDENTITY = np.eye(3, dtype=np.float32)
_NO_GAINS = Grid.constant(3, 1)
_MAX_PIXELS = 2**24


class _Share(NamedTuple):
    """Holds one camera's part in one patch."""

    weights: Float32 | None  # None where it alone gives every pixel
    last: bool  # no later input adds to the patch


_SHARES = weakref.WeakKeyDictionary[Tile, tuple[list[weakref.ref[Tile]], list[list[_Share]]]]()


def render_region(
    method: Method,
    inputs: Sequence[LoadedInput],
    seam_gains: Sequence[Grid | None],
    seam_shifts: Sequence[Grid | None],
    encoding: Encoding,
) -> Array:
    """Renders the rectangle around the inputs' patches, black where none of them sees.

    Each input has its own gains and shifts. Returns a picture such as `yuv.blank` gives.
    """
    ((_, left, top, width, height),) = bounding_placement(
        i.tile.placements for i in inputs
    ).tolist()
    if width * height > _MAX_PIXELS:
        raise ValueError("a region of the panorama is too large")
    out = yuv.blank((width, height), encoding.pixel_format)
    color, roll_off = encoding.color, encoding.roll_off
    subsampled = yuv.planes(out) if encoding.pixel_format == yuv.FORMAT else None
    totals: dict[tuple[int, int], Float32] = {}
    all_shares = _shares(tuple(each.tile for each in inputs))
    for each, shares, gains, shifts in zip(
        inputs, all_shares, seam_gains, seam_shifts, strict=True
    ):
        own, gains = np.array(each.params.matrix, np.float32), gains or _NO_GAINS
        unchanged = (grid_ranges(gains, each.tile.placements[:, 1:])[:, :2] == 1).all(axis=(1, 2))
        solved = map(widen, each.solve(method, [shifts]), each.tile.strides.tolist())
        patches = each.tile.placements.tolist(), solved, shares, unchanged.tolist()
        for (_, x, y, w, h), planes, (weights, last), plain in zip(*patches, strict=True):
            matrix = own
            if weights is not None or not plain:
                weights = _ones(len(planes[0])) if weights is None else weights
                if (x, y) not in totals:
                    totals[x, y] = np.zeros((3, *weights.shape), np.float32)
                white = each.params.frame.clipped_white
                add_camera(planes, own, weights, gains, white, (x, y), totals[x, y])
                if not last:
                    continue
                planes, matrix = totals.pop((x, y)), _IDENTITY
            x, y = x - left, y - top
            if subsampled:
                encode_yuv(planes, matrix, subsampled, (x, y, w, h), roll_off)
            else:
                encode(planes, None, matrix, color, out[y : y + h, x : x + w], roll_off)
    return out


def _shares(tiles: tuple[Tile, ...]) -> list[list[_Share]]:
    """Returns each tile's share in each of its patches. They are kept with the first tile."""
    known, key = _SHARES.get(tiles[0]), [weakref.ref(tile) for tile in tiles]
    if known and known[0] == key:
        return known[1]
    at_corner = defaultdict[tuple[int, ...], list[tuple[int, int]]](list)
    for number, tile in enumerate(tiles):
        for patch, placement in enumerate(tile.placements.tolist()):
            at_corner[tuple(placement)].append((number, patch))
    shares = [[_Share(None, True)] * len(tile.placements) for tile in tiles]
    for members in at_corner.values():
        if len(members) == 1 and tiles[members[0][0]].masks[members[0][1]] is None:
            continue
        insets = np.array([_insets(tiles[number])[patch] for number, patch in members], np.float32)
        weights = blend_shares(insets, DETAIL_DEGREES * INSET_SCALE)
        weights = np.pad(weights, ((0, 0), (0, 0), (0, -weights.shape[2] % LANES)))
        for (number, patch), own in zip(members, weights, strict=True):
            shares[number][patch] = _Share(own, (number, patch) == members[-1])
    _SHARES[tiles[0]] = key, shares
    return shares


@cache
def _ones(side: int) -> Float32:
    return np.ones((side, side + -side % LANES), np.float32)


def _insets(tile: Tile) -> Array:
    if tile.insets is None:
        raise ValueError("a tile of the panorama has no insets")
    return tile.insets
