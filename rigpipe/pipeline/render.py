"""Renders a tile: from its inputs' Bayer samples to its finished pixels."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods.base import Crop, FrameParams, Method
from rigpipe.output.viewset import Color
from rigpipe.raw.frame import Matrix, Shading
from rigpipe.tiling.tile import Tile, patch_pixels, patch_regions, pixel_count


@dataclass(frozen=True)
class RenderParams:
    """Holds the levels, noise, gains and colour settings for one camera's frame."""

    frame: FrameParams
    matrix: Matrix = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)  # to the output's colours
    color: Color = "sensor"
    seam_gains: Shading | None = None  # for the panorama: RGB planes, placed on its pixels
    parallax: bool = False  # for a seam: whether to measure it
    shifts: tuple[Shading | None, ...] = ()  # by view: sensor x and y to add, placed on its pixels
    roll_off: bool = False  # whether bright values go through the filmic curve
    is_neighbor: bool = False  # another frame's crop, to merge into the last input that is none


class LoadedInput(NamedTuple):
    """Holds one input of a task, with its tables and samples in memory."""

    tile: Tile
    crop: Crop
    params: RenderParams


def merge_neighbors(inputs: Sequence[LoadedInput]) -> Iterator[LoadedInput]:
    """Yields each input that is no neighbour, with the neighbours that follow it merged in."""
    starts = [0, *(n for n in range(1, len(inputs)) if not inputs[n].params.is_neighbor)]
    for start, end in pairwise([*starts, len(inputs)]):
        if end - start == 1:
            yield inputs[start]
        else:
            from rigpipe.methods.temporal.merge import merged

            frames = [(each.crop, each.params.frame) for each in inputs[start:end]]
            yield inputs[start]._replace(crop=merged(frames))


def solve_input(method: Method, loaded: LoadedInput) -> Iterator[Float32]:
    """Yields the linear planes of each patch of an input, valid until the next are yielded."""
    tile, crop, params = loaded
    if any(params.shifts):
        from rigpipe.render.shifting import shifted_tables

        return method.solve(crop, shifted_tables(tile, params.shifts), params.frame)
    return method.solve(crop, tile.tables, params.frame)


def render_tile(method: Method, inputs: Sequence[LoadedInput], patches: Iterable[Array]) -> None:
    """Solves a view's tile and fills `patches`, one (height, width, 3) array for each of its own.

    `Rectifier`, the workers and Dask all make their views here. A view has one camera.
    """
    from rigpipe.render.encoding.rgb import (
        encode,  # Numba is slow to import, and only solving needs it
    )

    (loaded,) = merge_neighbors(inputs)
    matrix, color = np.array(loaded.params.matrix, np.float32), loaded.params.color
    solved = solve_input(method, loaded)
    for planes, valid, out in zip(solved, loaded.tile.masks, patches, strict=True):
        encode(planes, valid, matrix, color, out, loaded.params.roll_off)


def render_packed(method: Method, inputs: Sequence[LoadedInput], dtype: DTypeLike) -> Array:
    """Renders a tile as it crosses the wire: (n, 3) pixels, patch after patch."""
    placements = inputs[0].tile.placements
    pixels = np.empty((pixel_count(placements), 3), dtype)
    render_tile(method, inputs, patch_pixels(placements, pixels))
    return pixels


def paste_tile(canvases: Sequence[Array], placements: Array, pixels: Array) -> None:
    """Copies what `render_packed` made into the images of its camera's views."""
    regions = patch_regions(placements, canvases)
    for region, patch in zip(regions, patch_pixels(placements, pixels), strict=True):
        region[...] = patch
