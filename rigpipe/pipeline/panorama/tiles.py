"""Cuts the panorama into regions, and builds each camera's tiles for them.

A camera has up to two tiles in a region. The *trimmed* one has only the pixels that a complete set
takes from it. The *whole* one has all that it sees, for a set that lacks one of its neighbours.
Each camera also has one tile of its overlaps, from a binned frame, for the seams' gains.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rigpipe.core.arrays import Array, Float32, Mask
from rigpipe.geometry.reverse_map import ReverseMap, on_sensor
from rigpipe.geometry.views import Equirect
from rigpipe.methods.base import Method
from rigpipe.output.coverage import Layer, grid_rays, pad_sphere
from rigpipe.pipeline.panorama.seams import (
    DEPTH_SCALE,
    DETAIL_DEGREES,
    GRID,
    blend_weights,
    over_panorama,
)
from rigpipe.raw.binning import MAX_BINNING, binned_position, binned_shape
from rigpipe.raw.grids import gains_at
from rigpipe.rig.camera import Camera
from rigpipe.rig.portable import camera_table
from rigpipe.rig.tiles import aberration_shift, reverse_map, tiles_key
from rigpipe.tiling.cache import Contents, TileEntry, load_tiles
from rigpipe.tiling.patches import Patch, cut_patches, mark_seen, thinned
from rigpipe.tiling.schedule import make_tile
from rigpipe.tiling.tile import Tile, pixel_count

_REGION_WIDTH = 2048

_REGION_PIXELS = 2_000_000  # or samples, where those are more
_OUTLINE = Equirect((720, 360))
_MIN_BINNED_SIDE = 32


class PanoramaTiles:
    """Holds the panorama's tiles. `cameras` gives each camera's sensor's (height, width)."""

    def __init__(
        self,
        cameras: Sequence[tuple[Camera, tuple[int, int]]],
        size: tuple[int, int],
        method: Method,
        notify: Callable[[str], None],
    ) -> None:
        described = [[c.name, camera_table(c), c.neighbors, shape] for c, shape in cameras]
        key = tiles_key(method, "panorama", described, size)
        self._file = load_tiles("the panorama", key, lambda: _build(cameras, size, method), notify)
        self._tiles: dict[tuple[str | int, ...], dict[str, TileEntry]] = {}
        for entry in self._file.entries:
            self._tiles.setdefault(entry.label[1:], {})[str(entry.label[0])] = entry
        self._regions = sorted({label[1] for label in self._tiles if label[0] == "trimmed"})

    def alpha(self, camera: str) -> Mask:
        return self._file.mask(camera)

    def overlaps(self, cameras: Collection[str]) -> dict[str, TileEntry]:
        """Returns these cameras' tiles of their overlaps, or none if fewer than two have one."""
        tiles = self._among(cameras, "overlaps")
        return tiles if len(tiles) > 1 else {}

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
        self, camera: Camera, shape: tuple[int, int], size: tuple[int, int], method: Method
    ) -> None:
        self.name, self._camera, self._shape, self._method = camera.name, camera, shape, method
        self._reverse, self.usable = reverse_map(camera, Equirect(size), shape)
        places = camera.project(grid_rays(_OUTLINE))
        seen = on_sensor(places[..., 0], places[..., 1], shape)
        layer = Layer(camera.name, camera.name, _OUTLINE, seen, camera.rig_from_camera[:, 2])
        self.depth = layer.depth(grid_rays(GRID))
        self._depths = over_panorama(pad_sphere(self.depth)[None], size)
        self.alpha = np.zeros(size[::-1], bool)

    def cut(self, corners: Sequence[tuple[int, int]]) -> list[tuple[Patch, Array]]:
        """Returns the patches that the camera sees at these corners, each with its depths."""
        patches = list(cut_patches(0, self._reverse, self._shape, self._method, corners))
        mark_seen(self.alpha, patches)
        side = np.arange(self._method.patch)
        grids = (
            gains_at(self._depths, p.placement[1] + side, p.placement[2] + side) for p in patches
        )
        return [(p, _stored(grid[0], p.valid)) for p, grid in zip(patches, grids, strict=True)]

    def tile(self, patches: Sequence[tuple[Patch, Array]]) -> Tile:
        slack = aberration_shift(self._camera, self._shape)
        tile = make_tile([self._thinned(p) for p, _ in patches], self.usable, self._method, slack)
        return replace(tile, depths=np.stack([depth * patch.valid for patch, depth in patches]))

    def overlap_tile(self, overlaps: Mask) -> Tile | None:
        """Makes the tile of GRID's `overlaps`, from a frame binned to about that resolution."""
        samples_per_pixel = max(self._camera.lens.focal) * math.tau / GRID.size[0]
        finest = min(samples_per_pixel, min(self._shape) / _MIN_BINNED_SIDE, MAX_BINNING)
        factor = max(2 * round(finest / 2), 1)
        shape = height, width = binned_shape(self._shape, factor)
        blocks = self.usable[: height * factor, : width * factor]
        usable = blocks.reshape(height, factor, -1).all(axis=1).reshape(*shape, factor).all(axis=2)

        def locate(x: Array, y: Array) -> Array:
            return binned_position(self._camera.project(GRID.rays(x, y)), factor)

        side, patches, depths = self._method.patch, [], []
        wanted = np.pad(np.where(overlaps, self.depth, 0), (0, side))
        for patch in cut_patches(0, ReverseMap(GRID.size, locate, True), shape, self._method):
            _, x, y, _, _ = patch.placement
            depth = wanted[y : y + side, x : x + side]
            if (valid := patch.valid & (depth > 0)).any():
                patches.append(replace(patch, valid=valid))
                depths.append(_stored(depth, valid))
        if not patches:
            return None
        tile = make_tile(patches, np.asarray(usable), self._method, 0)
        return replace(tile, depths=np.stack(depths), binning=factor)

    def _thinned(self, patch: Patch) -> Patch:
        """Solves a patch near a pole no more finely across than the equator is."""
        (_, _, top, _, height), rows = patch.placement, self._reverse.size[1]
        nearest = min(max(rows / 2, top), top + height)  # to the equator
        return thinned(patch, self._reverse, self._shape, 1 / math.sin(math.pi * nearest / rows))


def _build(
    cameras: Sequence[tuple[Camera, tuple[int, int]]], size: tuple[int, int], method: Method
) -> Contents:
    cutters = [_CameraCutter(camera, shape, size, method) for camera, shape in cameras]
    overlaps = np.sum([cutter.depth > 0 for cutter in cutters], axis=0) > 1
    for cutter in cutters:
        if tile := cutter.overlap_tile(overlaps):
            yield (cutter.name, "overlaps"), tile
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
    deepest: dict[tuple[int, ...], Array] = {}
    for patch, depth in itertools.chain(*whole.values()):
        deepest[patch.placement] = np.maximum(deepest.get(patch.placement, depth), depth)
    trimmed: dict[_CameraCutter, list[tuple[Patch, Array]]] = {cutter: [] for cutter in whole}
    for cutter, patches in whole.items():
        for patch, depth in patches:
            both = np.array([depth, deepest[patch.placement]], np.float32)
            if (valid := blend_weights(both, DETAIL_DEGREES * DEPTH_SCALE)[0] > 0).any():
                trimmed[cutter].append((replace(patch, valid=valid), depth))
    return trimmed


def _stored(degrees: Float32, valid: Mask) -> Array:
    """Gives every valid pixel some depth, since the coarse grid knows the edge only roughly."""
    return np.asarray(np.rint(degrees * DEPTH_SCALE).clip(1, 2**16 - 1) * valid, np.uint16)
