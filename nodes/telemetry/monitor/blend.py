"""Blends the views' previews into one equirect picture, for the monitor alone.

Each direction goes to the view that it lies furthest inside in, across a narrow seam.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.geometry.coverage import Layer, grid_rays, locate, pad_sphere, worth_stitching
from rigpipe.geometry.views import Equirect
from rigpipe.render.encoding.display import quantised
from rigpipe.render.sharing import DETAIL_DEGREES, blend_shares

_TILE = 256
_COARSE_HEIGHT = 180
# A view keeps a trace of weight a little past its edge, which the coarse grid only roughly knows.
_REACH_DEGREES, _MIN_WEIGHT = 3.0, 1e-4

Region = tuple[slice, slice]  # rows, columns


class Blender:
    """Blends a fixed set of layers into panoramas of `size`, (width, height)."""

    def __init__(self, layers: Sequence[Layer], size: tuple[int, int]) -> None:
        self.size = size
        self._layers = layers
        height = min(_COARSE_HEIGHT, size[1])
        self._rays = grid_rays(Equirect((2 * height, height))).astype(np.float32)
        self._insets: dict[str, Float32] = {}

    def _tiles(self, views: Mapping[str, Array]) -> Iterator[tuple[Region, Array, Array]]:
        """Yields each tile that shows anything: its region, pixels in the views' dtype, alpha."""
        layers = worth_stitching([layer for layer in self._layers if layer.name in views])
        if not layers:
            return
        dtype = views[layers[0].name].dtype
        insets = np.stack([self._inset(layer) for layer in layers])
        weights = [pad_sphere(share) for share in blend_shares(insets, DETAIL_DEGREES)]
        reaches = [pad_sphere((inset > -_REACH_DEGREES).astype(np.uint8)) for inset in insets]
        for tile in self._regions():
            coarse, to_coarse = self._coarse_region(tile)
            near = [index for index, reach in enumerate(reaches) if reach[coarse].any()]
            weighted = [index for index in near if weights[index][coarse].any()]
            # Where the views that carry weight see the whole tile, the others cannot matter.
            for chosen in (weighted, near) if weighted != near else (near,):
                shares_here = [
                    _enlarge(weights[index][coarse], to_coarse, tile) + _MIN_WEIGHT
                    if len(chosen) > 1
                    else None
                    for index in chosen
                ]
                pixels, seen = self._mix([layers[i] for i in chosen], views, shares_here, tile)
                if seen.all():
                    break
            if seen.any():
                yield tile, quantised(pixels, dtype), seen

    def blend(self, views: Mapping[str, Array], dtype: np.dtype[Any]) -> tuple[Array, Array]:
        """Returns the whole panorama, black where no view sees, and its alpha."""
        pixels, alpha = np.zeros((*self.size[::-1], 3), dtype), np.zeros(self.size[::-1], bool)
        for tile, part, seen in self._tiles(views):
            pixels[tile], alpha[tile] = part, seen
        return pixels, alpha

    def _inset(self, layer: Layer) -> Float32:
        if layer.name not in self._insets:
            self._insets[layer.name] = layer.inset(self._rays)
        return self._insets[layer.name]

    def _regions(self) -> Iterator[Region]:
        width, height = self.size
        for top in range(0, height, _TILE):
            for left in range(0, width, _TILE):
                yield slice(top, min(top + _TILE, height)), slice(left, min(left + _TILE, width))

    def _coarse_region(self, tile: Region) -> tuple[Region, Array]:
        """Returns a tile's part of a padded coarse grid, and the affine map into that part."""
        spans, affine = [], np.zeros((2, 3))
        for axis, span in enumerate(reversed(tile)):
            scale = self._rays.shape[1 - axis] / self.size[axis]
            first, last = ((pixel + 0.5) * scale + 0.5 for pixel in (span.start, span.stop - 1))
            spans.append(slice(int(first), int(last) + 2))
            affine[axis, axis], affine[axis, 2] = scale, first - int(first)
        return (spans[1], spans[0]), affine

    def _mix(
        self,
        layers: Sequence[Layer],
        views: Mapping[str, Array],
        shares: Sequence[Array | None],
        tile: Region,
    ) -> tuple[Array, Array]:
        """Returns the layers' weighted mean over a tile, and where they see anything."""
        shape = _shape(tile)
        placed = [layer.projection == Equirect(self.size) for layer in layers]
        if placed == [True]:
            return views[layers[0].name][tile], layers[0].alpha[tile]
        if not all(placed):
            rows, columns = (np.arange(span.start, span.stop, dtype=np.float32) for span in tile)
            rays = Equirect(self.size).rays(columns[None, :], rows[:, None])
        total = np.zeros((*shape, 3), np.float32)
        weight, coverage = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        for layer, share, in_place in zip(layers, shares, placed, strict=True):
            pixels, alpha = (
                (views[layer.name][tile].astype(np.float32), layer.alpha[tile].astype(np.float32))
                if in_place
                else _resample(layer, views[layer.name], rays)
            )
            coverage += alpha
            total += pixels if share is None else pixels * cv2.merge([share] * 3)
            weight += alpha if share is None else alpha * share
        # Views that only meet, as cube faces do, each cover part of the pixels along the join.
        seen = coverage >= 0.5
        return total * cv2.merge([seen / np.maximum(weight, 1e-12)] * 3), seen


def _resample(layer: Layer, pixels: Array, rays: Array) -> tuple[Array, Array]:
    """Samples a layer's pixels and alpha along `rays`. Both fade together past its edge."""
    height, width = layer.alpha.shape
    x, y = locate(layer.projection, rays)
    wraps = isinstance(layer.projection, Equirect)
    if wraps:
        y = y.clip(0, height - 1)
    inside = (x > -1) & (x < width) & (y > -1) & (y < height)
    if not inside.any():
        return np.zeros(rays.shape, np.float32), np.zeros(x.shape, np.float32)
    left, top = (int(part.min(where=inside, initial=np.inf)) - 2 for part in (x, y))
    right, bottom = (int(part.max(where=inside, initial=0)) + 3 for part in (x, y))
    left, top = left if wraps else max(left, 0), max(top, 0)
    crop = np.s_[top:bottom, np.arange(left, right) % width if wraps else slice(left, right)]
    maps = [
        (part - start).clip(-9, 2**15).astype(np.float32) for part, start in ((x, left), (y, top))
    ]
    source, seen = (image[crop].astype(np.float32) for image in (pixels, layer.alpha))
    color = cv2.remap(source, maps[0], maps[1], cv2.INTER_CUBIC)
    alpha = cv2.remap(seen, maps[0], maps[1], cv2.INTER_CUBIC)
    # Cubic weights swing below zero past an edge, so pixels beside one are taken bilinearly.
    if (beside_edge := (np.abs(alpha - 1) > 1e-4) & (alpha != 0)).any():
        for cubic, image in ((color, source), (alpha, seen)):
            cubic[beside_edge] = cv2.remap(image, maps[0], maps[1], cv2.INTER_LINEAR)[beside_edge]
    return color, alpha


def _shape(tile: Region) -> tuple[int, int]:
    return tile[0].stop - tile[0].start, tile[1].stop - tile[1].start


def _enlarge(coarse: Array, to_coarse: Array, tile: Region) -> Array:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(
        coarse, to_coarse, _shape(tile)[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE
    )
