"""Cuts the panorama into regions, and each camera's share of a region into a tile."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rigpipe.core.arrays import Array, Float32, Float64, Mask
from rigpipe.geometry.views import Equirect
from rigpipe.methods.base import Method
from rigpipe.methods.table import SPACINGS, row_spans
from rigpipe.raw.sensor.binning import BINNING_REACH, MAX_BINNING, binned_shape
from rigpipe.render.seam.strip import max_shift
from rigpipe.render.sharing import DETAIL_DEGREES, GRID, field_insets, insets_at
from rigpipe.rig.camera import Camera
from rigpipe.rig.tiles import aberration_shift, binned_usable_mask, through_lens
from rigpipe.tiling.patches import Patch, fit_patches
from rigpipe.tiling.schedule import TileMaker
from rigpipe.tiling.tile import Tile

_REGION_WIDTH = 2048
_REGION_PIXELS = 2_000_000  # or samples, where those are more
_RIM_DEGREES = 1.5  # insets know the edge of a camera's field to within this
_MIN_INSET = 1 / 256  # degrees; so every pixel that a camera sees has some
# The fewest binned samples to a pixel. With the first, a mosaic's own flaws do not show.
_MIN_BINNED_STEP, _MIN_PREVIEW_STEP, _PREVIEW_WIDTH = 2.0, 1.25, 2048
_MIN_BINNED_SIDE = 64
_AROUND = np.ones((3, 3), np.uint8)


class _Sensor:
    """Holds what one camera's tiles need, however the panorama is turned."""

    def __init__(
        self, camera: Camera, shape: tuple[int, int], method: Method, parallax: bool, binning: int
    ) -> None:
        self.camera, self.binning, self.shape = camera, binning, binned_shape(shape, binning)
        usable = binned_usable_mask(camera, shape, binning)
        if binning > 1:
            usable = cv2.erode(usable.view(np.uint8), _AROUND, iterations=BINNING_REACH) > 0
        slack = aberration_shift(camera, shape) + parallax * max_shift(camera)
        self.maker = TileMaker(usable, method, slack / binning)
        self.samples, self.full_shape = int(np.count_nonzero(usable)), shape
        insets = field_insets(camera, shape)
        # A field that is too narrow for that grid might be anywhere.
        self.insets = insets if insets.max() > 0 else np.zeros_like(insets)


class _Layer:
    """Holds one camera's picture of a turned panorama."""

    def __init__(self, sensor: _Sensor, sphere: Equirect, turn: Float64, rays: Array) -> None:
        self.sensor, camera = sensor, sensor.camera
        self._camera = camera.with_pose(turn.T @ camera.rig_from_camera)
        self.reverse = through_lens(self._camera, sphere.size, sphere.rays, sensor.binning)
        self.insets, self._sphere = (
            insets_at(sensor.insets, rays @ turn.T.astype(np.float32)),
            sphere,
        )

    @cached_property
    def alpha(self) -> Mask:
        whole = through_lens(self._camera, self._sphere.size, self._sphere.rays)
        return whole.seen(self.sensor.full_shape)


class PanoramaCutter:
    """Makes a panorama's tiles. `cameras` gives each camera's sensor's (height, width).

    The tiles leave room for `parallax`. With `binned`, a camera that is much finer than the
    panorama is read from a binned frame.
    """

    def __init__(
        self,
        cameras: Sequence[tuple[Camera, tuple[int, int]]],
        size: tuple[int, int],
        method: Method,
        parallax: bool,
        binned: bool = False,
    ) -> None:
        self._sphere, self._method, side = Equirect(size), method, method.patch
        self._sensors = [
            _Sensor(c, shape, method, parallax, binning_for(c, shape, size) if binned else 1)
            for c, shape in cameras
        ]
        samples = sum(sensor.samples for sensor in self._sensors)
        self._placements, self._regions = _regions(size, samples, side)
        widest = size[0] / GRID.size[0] * 1.1
        self._spacing = next((n for n in SPACINGS if n <= widest and not side % n), 1)
        x, y = (np.arange(0, -(-length // side) * side + 1, self._spacing) for length in size)
        self._rays = self._sphere.rays(x[None, :], y[:, None]).astype(np.float32)
        self.turn(np.eye(3))

    def turn(self, cameras_from_panorama: Float64) -> None:
        """Turns the panorama in the frame that the cameras are posed in."""
        self._layers = [
            _Layer(each, self._sphere, cameras_from_panorama, self._rays) for each in self._sensors
        ]

    def alphas(self) -> Iterator[tuple[str, Mask]]:
        """Yields each camera's name, and the pixels that it sees."""
        return ((layer.sensor.camera.name, layer.alpha) for layer in self._layers)

    def tiles(self, trimmed: bool = True) -> Iterator[dict[str, Tile]]:
        """Yields each region's tiles, by camera. `trimmed` ones are for a complete set."""
        cut = {layer.sensor: self._patches(layer, trimmed) for layer in self._layers}
        for region in self._regions:
            own = {s: [each[i] for i in region if i in each] for s, each in cut.items()}
            yield {
                sensor.camera.name: replace(sensor.maker.tile(patches), binning=sensor.binning)
                for sensor, patches in own.items()
                if patches
            }

    def _patches(self, layer: _Layer, trimmed: bool) -> dict[int, Patch]:
        """Returns the patches that a camera has a part in, by their index among the placements."""
        side, spacing, insets = self._method.patch, self._spacing, layer.insets
        doubt = _RIM_DEGREES + spacing * 360 / self._sphere.size[0]
        cells, positive = _in_cells(np.maximum, insets) > -doubt, np.maximum(insets, _MIN_INSET)
        near_rim = _in_cells(np.minimum, insets) < _RIM_DEGREES
        for other in (each for each in self._layers if trimmed and each is not layer):
            cells &= _in_cells(np.maximum, positive - other.insets) > -DETAIL_DEGREES
            # Where another camera outweighs all that is near the rim, no exact mask is needed.
            near_rim &= _in_cells(np.minimum, other.insets) < doubt + DETAIL_DEGREES
        near_rim &= cells
        count = side // spacing
        cells, near_rim = _by_patch(cells, count, count), _by_patch(near_rim, count, count)
        chosen = np.flatnonzero(cells.any(axis=(1, 2)))
        placements, rows = self._placements[chosen], np.arange(side)
        wanted = (row_spans(cells[chosen]) * spacing).repeat(spacing, axis=1)
        wanted = np.minimum(wanted, placements[:, 3, None, None])
        wanted[(rows >= placements[:, 4:]) | (wanted[..., 0] == wanted[..., 1])] = 0
        masks: list[Mask | None] = [None] * len(chosen)
        for index in np.flatnonzero(near_rim[chosen].any(axis=(1, 2))).tolist():
            _, x, y, w, h = placements[index].tolist()
            if not (seen := layer.alpha[y : y + h, x : x + w]).all():
                spans, masks[index] = wanted[index, :h], seen.copy()
                spans[:] = row_spans(seen & (rows[:w] >= spans[:, :1]) & (rows[:w] < spans[:, 1:]))
        if not len(kept := np.flatnonzero(wanted.any(axis=(1, 2)))):
            return {}
        parts = (
            placements[kept],
            wanted[kept],
            [masks[i] for i in kept],
            self._strides(placements[kept]),
        )
        patches = fit_patches(layer.reverse, layer.sensor.shape, self._method, *parts)
        meshes = _by_patch(positive, count + 1, count)[chosen[kept]]
        return {
            index: patch._replace(insets=mesh)
            for index, patch, mesh in zip(chosen[kept].tolist(), patches, meshes, strict=True)
        }

    def _strides(self, placements: Array) -> Array:
        """Returns the largest strides: a patch near a pole need be no finer than the equator."""
        rows, tops = self._sphere.size[1], placements[:, 2]
        return np.asarray(
            1 / np.sin(np.pi * np.clip(rows / 2, tops, tops + placements[:, 4]) / rows)
        )


def binning_for(camera: Camera, shape: tuple[int, int], size: tuple[int, int]) -> int:
    """Returns by how much a camera's frames can be binned for a panorama of this size."""
    step = min(camera.lens.focal) * math.tau / size[0]
    fewest = _MIN_PREVIEW_STEP if size[0] < _PREVIEW_WIDTH else _MIN_BINNED_STEP
    return max(int(min(step / fewest, min(shape) / _MIN_BINNED_SIDE, MAX_BINNING)), 1)


def _in_cells(choose: np.ufunc, nodes: Float32) -> Float32:
    """Returns the largest or the smallest of each cell's four corners."""
    rows = choose(nodes[1:], nodes[:-1])
    return np.asarray(choose(rows[:, 1:], rows[:, :-1]))


def _by_patch(grid: Array, count: int, pitch: int) -> Array:
    """Cuts a grid over the panorama into (patches, count, count), row by row."""
    return sliding_window_view(grid, (count, count))[::pitch, ::pitch].reshape(-1, count, count)


def _regions(size: tuple[int, int], samples: int, side: int) -> tuple[Array, list[list[int]]]:
    """Returns all patches' placements, row by row, and the indices of each region's."""
    y, x = np.mgrid[: size[1] : side, : size[0] : side]
    sides = np.minimum(size[0] - x, side), np.minimum(size[1] - y, side)
    count, indices = math.ceil(max(math.prod(size), samples) / _REGION_PIXELS), np.arange(x.size)
    columns = min(max(round(size[0] / _REGION_WIDTH), math.ceil(count / len(y))), x.shape[1])
    bands = np.array_split(indices.reshape(x.shape), min(math.ceil(count / columns), len(y)))
    regions = [each.ravel().tolist() for band in bands for each in np.array_split(band, columns, 1)]
    return np.stack([0 * x, x, y, *sides], axis=-1).reshape(-1, 5), regions
