"""Renders a tile: from its inputs' Bayer samples to its finished pixels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from rigpipe.core.arrays import Array
from rigpipe.methods.base import Crop, FrameParams, Method
from rigpipe.output.viewset import Color
from rigpipe.raw.frame import Matrix, NoiseModel
from rigpipe.tiling.tile import Tile, patch_pixels, patch_regions, pixel_count


@dataclass(frozen=True)
class RenderParams:
    """Holds the levels, noise, gains and colour settings for one camera's frame."""

    frame: FrameParams
    matrix: Matrix = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)  # to the output's colours
    color: Color = "sensor"


class LoadedInput(NamedTuple):
    """Holds one input of a task, with its tables and samples in memory."""

    tile: Tile
    crop: Crop
    params: RenderParams


def render_tile(method: Method, inputs: Sequence[LoadedInput], patches: Iterable[Array]) -> None:
    """Solves a tile and fills `patches`, one (height, width, 3) array for each of its patches.

    `Rectifier`, the workers and Dask all make their pixels here. No method merges several inputs,
    so there must be one.
    """
    from rigpipe.output.color import encode  # Numba is slow to import, and only solving needs it

    ((tile, crop, params),) = inputs
    if crop.samples.dtype == np.uint8:  # so that the kernel which `warm_up` loaded serves
        crop = replace(crop, samples=crop.samples.astype(np.uint16))
    matrix = np.array(params.matrix, np.float32)
    solved = method.solve(crop, list(tile.tables), params.frame)
    for planes, valid, out in zip(solved, tile.masks, patches, strict=True):
        encode(planes, valid, matrix, params.color, out)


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


def load_compiler() -> None:
    """Starts Numba, which is most of a warm-up and can be done before the method is known."""
    from rigpipe.output.color import encode

    encode(np.zeros((3, 1, 1), np.float32), None, np.eye(3), "srgb", np.empty((1, 1, 3), np.uint16))


def warm_up(method: Method, dtype: DTypeLike) -> Array:
    """Loads the kernels, compiling them if need be, by rendering one patch."""
    reach, side = method.reach(1.0), method.patch + 2 * method.halo
    size = 2 * (side // 2 + reach + 2)
    tile = Tile(
        box=(0, 0, size, size),
        bands=np.array([[0, 0, size, size]], np.int32),
        mirrors=np.empty((2, 0), np.int32),
        placements=np.array([[0, 0, 0, method.patch, method.patch]], np.int32),
        tables=np.ascontiguousarray(np.indices((side, side), np.float32)[None, ::-1] + reach),
        valid=np.ones((1, method.patch, method.patch), bool),
    )
    params = FrameParams("RGGB", NoiseModel(1e-4, 1e-5), white=1023.0, neutral_highlights=True)
    crop = tile.crop_of_frame(np.ones((size, size), np.uint16))
    return render_packed(method, [LoadedInput(tile, crop, RenderParams(params))], dtype)
