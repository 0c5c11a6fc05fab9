"""Finds a rig's seams, and builds each camera's tile of their strips, from a binned frame."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.methods.base import Method
from rigpipe.raw.sensor.binning import MAX_BINNING, binned_shape
from rigpipe.render.seam.strip import COLUMNS, ROWS, STEP, SeamStrip, column_table, strip_frame
from rigpipe.render.sharing import field_insets, insets_at
from rigpipe.rig.camera import Camera
from rigpipe.rig.tiles import binned_usable_mask, cameras_key, through_lens
from rigpipe.tiling.cache import Contents, TileEntry, load_tiles
from rigpipe.tiling.patches import cut_patches
from rigpipe.tiling.schedule import TileMaker
from rigpipe.tiling.tile import Tile

_MIN_BINNED_SIDE = 32
_MIN_DEGREES_APART = 1.0  # two cameras that look the same way have no seam
_SEAM_DEGREES = 3.0  # where two cameras' insets differ by less, GRID has a seam
_MIN_INSET = 0.5  # degrees
_MARGIN = 32  # columns past each end, and a strip's length is a multiple of it
_LATITUDES = np.radians(np.arange(-45, 45.1, 0.25))


class Seam(NamedTuple):
    tiles: dict[str, TileEntry]  # of its two cameras
    without: frozenset[str]  # they meet only in a set that lacks one of these; empty for always


class SeamTiles:
    """Holds the tiles of all seams. `cameras` gives each camera's sensor's (height, width)."""

    def __init__(
        self,
        cameras: Sequence[tuple[Camera, tuple[int, int]]],
        method: Method,
        notify: Callable[[str], None],
    ) -> None:
        self.cameras = {camera.name: camera for camera, _ in cameras}
        key = cameras_key(method, "seams", cameras)
        self._file = load_tiles("the seams", key, lambda: _build(cameras, method), notify)
        entries = self._file.entries
        self._seams = [
            Seam(
                {str(each.label[0]): each for each in pair}, frozenset(map(str, pair[0].label[1:]))
            )
            for pair in zip(entries[0::2], entries[1::2], strict=True)
        ]

    def among(self, cameras: Collection[str]) -> list[Seam]:
        """Lists the seams of a set that has these cameras."""
        return [
            seam
            for seam in self._seams
            if all(name in cameras for name in seam.tiles)
            and not (seam.without and all(name in cameras for name in seam.without))
        ]

    @cached_property
    def strips(self) -> dict[tuple[str, ...], SeamStrip]:
        """Each seam's strip, by its cameras."""
        strips = {}
        for seam in self._seams:
            columns = Tile.from_bytes(next(iter(seam.tiles.values())).read()).seam
            assert columns is not None
            frame = strip_frame(*(self.cameras[name].rig_from_camera[:, 2] for name in seam.tiles))
            strips[tuple(seam.tiles)] = SeamStrip(frame, *columns[:2].astype(float))
        return strips


def _build(cameras: Sequence[tuple[Camera, tuple[int, int]]], method: Method) -> Contents:
    insets = np.array([field_insets(*each) for each in cameras])
    always = _adjacent(insets)
    sometimes: dict[tuple[int, int], list[str]] = {pair: [] for pair in sorted(always)}
    for missing, (camera, _) in enumerate(cameras):
        others = np.where(np.arange(len(insets))[:, None, None] == missing, -180, insets)
        for pair in sorted(_adjacent(others) - always):
            sometimes.setdefault(pair, []).append(camera.name)
    for pair, without in sometimes.items():
        tiles = list(_seam_tiles([cameras[i] for i in pair], insets[list(pair)], method))
        for index, tile in zip(pair, tiles, strict=True) if len(tiles) == 2 else ():
            yield (cameras[index][0].name, *without), tile


def _adjacent(insets: Array) -> set[tuple[int, int]]:
    """Returns the pairs of cameras that meet somewhere, as the two that lie furthest inside."""
    if len(insets) < 2:
        return set()
    order = np.argsort(insets, axis=0)[-2:]
    second, first = np.take_along_axis(insets, order, 0)
    meeting = (second > _MIN_INSET) & (first - second < _SEAM_DEGREES)
    return {(a, b) for a, b in np.unique(np.sort(order[:, meeting], 0), axis=1).T.tolist()}


def _seam_tiles(
    pair: Sequence[tuple[Camera, tuple[int, int]]], insets: Array, method: Method
) -> Iterator[Tile]:
    axes = [camera.rig_from_camera[:, 2] for camera, _ in pair]
    if math.dist(*axes) < math.radians(_MIN_DEGREES_APART):
        return
    circle = SeamStrip(strip_frame(*axes), (np.arange(COLUMNS) + 0.5) * STEP - math.pi, np.zeros(1))
    rays = circle.rays_at(circle.around, _LATITUDES[:, None])
    shared = np.minimum(*(insets_at(inset, rays) for inset in insets))
    if not len(overlapping := np.flatnonzero(shared.max(axis=0) > _MIN_INSET)):
        return
    # Each column's seam is where both cameras see furthest inside their fields.
    latitudes = _LATITUDES[shared.argmax(axis=0)][overlapping]
    middle = np.interp(np.arange(COLUMNS), overlapping, latitudes, period=COLUMNS)
    middle = cv2.GaussianBlur(np.tile(middle, 3), (0, 0), 16).ravel()[COLUMNS : 2 * COLUMNS]
    # The strip leaves out the longest stretch with no overlap.
    gaps = np.diff(overlapping, prepend=overlapping[-1] - COLUMNS)
    length = COLUMNS + 1 - int(gaps.max())
    columns = overlapping[gaps.argmax()] + np.arange(-_MARGIN, length + -length % _MARGIN + _MARGIN)
    strip = replace(
        circle, around=(columns + 0.5) * STEP - math.pi, middle=middle[columns % COLUMNS]
    )
    for (camera, shape), axis, inset in zip(pair, axes, insets, strict=True):
        if tile := _strip_tile(strip, camera, shape, method):
            inside = np.radians(
                insets_at(inset, strip.rays_at(strip.around[None], strip.middle))[0]
            )
            yield replace(tile, seam=column_table(strip, axis, inside))


def _strip_tile(
    strip: SeamStrip, camera: Camera, shape: tuple[int, int], method: Method
) -> Tile | None:
    """Makes a camera's tile of a strip, from a frame binned to about the strip's resolution."""
    finest = min(max(camera.lens.focal) * STEP, min(shape) / _MIN_BINNED_SIDE, MAX_BINNING)
    factor = 2 * round(finest / 2) if finest > 3 else 1  # by 2 would save little
    binned = binned_shape(shape, factor)
    reverse = through_lens(camera, (len(strip.around), ROWS), strip.rays, factor)
    if not (patches := cut_patches(0, reverse, reverse.seen(binned), binned, method)):
        return None
    maker = TileMaker(binned_usable_mask(camera, shape, factor), method)
    return replace(maker.tile(patches), binning=factor)
