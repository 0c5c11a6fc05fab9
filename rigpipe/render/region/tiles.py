"""Cuts the panorama into regions, and builds each camera's tiles for them.

A camera has up to two tiles in a region. The *trimmed* one has only the pixels that a complete set
takes from it. The *whole* one has all that it sees, for a set that lacks a camera beside it.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rigpipe.core.arrays import Array, Float32, Mask
from rigpipe.geometry.coverage import pad_sphere
from rigpipe.geometry.views import Equirect
from rigpipe.methods.base import Method
from rigpipe.render.seam.strip import max_shift
from rigpipe.render.sharing import (
    DETAIL_DEGREES,
    INSET_SCALE,
    blend_weights,
    field_insets,
    over_sphere,
)
from rigpipe.rig.camera import Camera
from rigpipe.rig.tiles import aberration_shift, cameras_key, reverse_map
from rigpipe.tiling.cache import Contents, TileEntry, load_tiles
from rigpipe.tiling.patches import Patch, cut_patches, mark_seen, thinned
from rigpipe.tiling.schedule import make_tile
from rigpipe.tiling.tile import Tile, pixel_count

_REGION_WIDTH = 2048
_REGION_PIXELS = 2_000_000  # or samples, where those are more


class PanoramaTiles:
    """Holds the panorama's tiles. `cameras` gives each camera's sensor's (height, width)."""

    def __init__(
        self,
        cameras: Sequence[tuple[Camera, tuple[int, int]]],
        size: tuple[int, int],
        method: Method,
        parallax: bool,
        notify: Callable[[str], None],
    ) -> None:
        key = cameras_key(method, ["panorama", size, parallax], cameras)
        build = partial(_build, cameras, size, method, parallax)
        self._file = load_tiles("the panorama", key, build, notify)
        self._tiles: dict[tuple[str | int, ...], dict[str, TileEntry]] = {}
        for entry in self._file.entries:
            self._tiles.setdefault(entry.label[1:], {})[str(entry.label[0])] = entry
        self._regions = sorted({label[1] for label in self._tiles if label[0] == "trimmed"})

    def alpha(self, camera: str) -> Mask:
        return self._file.mask(camera)

    def regions(self, cameras: Collection[str]) -> Iterator[dict[str, TileEntry]]:
        """Yields the tiles by camera, largest first, of each region that these cameras see."""
        for region in self._regions:
            complete = all(camera in cameras for camera in self._tiles["trimmed", region])
            tiles = self._among(cameras, "trimmed" if complete else "whole", region)
            if tiles:
                yield dict(sorted(tiles.items(), key=lambda item: -pixel_count(item[1].placements)))

    def _among(self, cameras: Collection[str], *label: str | int) -> dict[str, TileEntry]:
        return {name: tile for name, tile in self._tiles.get(label, {}).items() if name in cameras}


class _CameraCutter:
    """Cuts one camera's patches and tiles."""

    def __init__(
        self,
        camera: Camera,
        shape: tuple[int, int],
        size: tuple[int, int],
        method: Method,
        parallax: bool,
    ) -> None:
        self.name, self._shape, self._method = camera.name, shape, method
        self._reverse, self.usable = reverse_map(camera, Equirect(size), shape)
        self._insets = over_sphere(pad_sphere(field_insets(camera, shape))[None], size)
        self._slack = aberration_shift(camera, shape) + parallax * max_shift(camera)
        self.alpha = np.zeros(size[::-1], bool)

    def cut(self, corners: Sequence[tuple[int, int]]) -> list[tuple[Patch, Array]]:
        """Returns the patches that the camera sees at these corners, each with its insets."""
        patches = list(cut_patches(0, self._reverse, self._shape, self._method, corners))
        mark_seen(self.alpha, patches)
        side = np.arange(self._method.patch)
        grids = (self._insets.at(p.placement[1] + side, p.placement[2] + side) for p in patches)
        return [(p, _stored(grid[0], p.valid)) for p, grid in zip(patches, grids, strict=True)]

    def tile(self, patches: Sequence[tuple[Patch, Array]]) -> Tile:
        tile = make_tile(
            [self._thinned(p) for p, _ in patches], self.usable, self._method, self._slack
        )
        return replace(tile, insets=np.stack([inset * patch.valid for patch, inset in patches]))

    def _thinned(self, patch: Patch) -> Patch:
        """Solves a patch near a pole no more finely across than the equator is."""
        (_, _, top, _, height), rows = patch.placement, self._reverse.size[1]
        nearest = min(max(rows / 2, top), top + height)  # to the equator
        return thinned(patch, self._reverse, self._shape, 1 / math.sin(math.pi * nearest / rows))


def _build(
    cameras: Sequence[tuple[Camera, tuple[int, int]]],
    size: tuple[int, int],
    method: Method,
    parallax: bool,
) -> Contents:
    cutters = [_CameraCutter(camera, shape, size, method, parallax) for camera, shape in cameras]
    samples = sum(int(np.count_nonzero(cutter.usable)) for cutter in cutters)
    for region, corners in enumerate(_regions(size, samples, method.patch)):
        whole = {cutter: cutter.cut(corners) for cutter in cutters}
        for kind, by_camera in ("trimmed", _trimmed(whole)), ("whole", whole):
            # Where only one camera sees, no other can be left to fill in for it.
            for cutter, patches in by_camera.items():
                if patches and (kind == "trimmed" or sum(map(bool, whole.values())) > 1):
                    yield (cutter.name, kind, region), cutter.tile(patches)
    yield from (((cutter.name,), cutter.alpha) for cutter in cutters)


def _regions(size: tuple[int, int], samples: int, side: int) -> Iterator[list[tuple[int, int]]]:
    """Splits the panorama into rectangles of patches, and yields the corners of each one's."""
    xs, ys = (np.arange(0, length, side) for length in size)
    count = math.ceil(max(math.prod(size), samples) / _REGION_PIXELS)
    columns = min(max(round(size[0] / _REGION_WIDTH), math.ceil(count / len(ys))), len(xs))
    for down in np.array_split(ys, min(math.ceil(count / columns), len(ys))):
        for across in np.array_split(xs, columns):
            yield [(x, y) for y, x in itertools.product(down.tolist(), across.tolist())]


def _trimmed(
    whole: Mapping[_CameraCutter, Sequence[tuple[Patch, Array]]],
) -> dict[_CameraCutter, list[tuple[Patch, Array]]]:
    """Leaves out the pixels in which a camera has no weight while all the others are there."""
    largest: dict[tuple[int, ...], Array] = {}
    for patch, inset in itertools.chain(*whole.values()):
        largest[patch.placement] = np.maximum(largest.get(patch.placement, inset), inset)
    trimmed: dict[_CameraCutter, list[tuple[Patch, Array]]] = {cutter: [] for cutter in whole}
    for cutter, patches in whole.items():
        for patch, inset in patches:
            both = np.array([inset, largest[patch.placement]], np.float32)
            if (valid := blend_weights(both, DETAIL_DEGREES * INSET_SCALE)[0] > 0).any():
                trimmed[cutter].append((replace(patch, valid=valid), inset))
    return trimmed


def _stored(degrees: Float32, valid: Mask) -> Array:
    """Gives every valid pixel some inset, since the coarse grid knows the edge only roughly."""
    return np.asarray(np.rint(degrees * INSET_SCALE).clip(1, 2**16 - 1) * valid, np.uint16)
