"""From a tile's samples to its finished pixels."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.methods.base import Crop, FrameParams, Method
from rigpipe.output.viewset import Color
from rigpipe.raw.frame import Matrix, NoiseModel
from rigpipe.tiling.tile import Tile, patch_pixels, pixel_count

PixelType: TypeAlias = Literal["uint8", "uint16", "float16"]


@dataclass(frozen=True)
class RenderParams:
    """All that decides a tile's pixels, besides its samples and tables."""

    conditions: FrameParams
    matrix: Matrix
    color: Color
    dtype: PixelType

    def within(self, box: tuple[int, int, int, int]) -> "RenderParams":
        """With only as much of the shading as a crop needs."""
        if self.conditions.shading is None:
            return self
        from rigpipe.raw.shading import window

        shading = window(self.conditions.shading, *box)
        return replace(self, conditions=replace(self.conditions, shading=shading))


def render_tile(method: Method, tile: Tile, crop: Crop, recipe: RenderParams) -> Array:
    """(n, 3) pixels, patch after patch, as `patch_pixels` splits them."""
    from rigpipe.output.color import encode

    # One sample type means one compiled kernel, which a worker can load before work comes.
    crop = replace(crop, samples=crop.samples.astype(np.uint16, copy=False))
    pixels = np.empty((pixel_count(tile.places), 3), recipe.dtype)
    matrix = np.array(recipe.matrix, np.float32)
    solved = method.solve(crop, list(tile.tables), recipe.conditions)
    for planes, seen, out in zip(
        solved, tile.masks, patch_pixels(tile.places, pixels), strict=True
    ):
        encode(planes, seen, matrix, recipe.color, out)
    return pixels


def paste_tile(canvases: list[Array], places: Array, pixels: Array) -> None:
    """Puts a finished tile into its camera's views."""
    for place, patch in zip(places.tolist(), patch_pixels(places, pixels), strict=True):
        view, x, y, width, height = place
        canvases[view][y : y + height, x : x + width] = patch


def load_compiler() -> None:
    """Numba's own start is most of a warm-up, and can be done before the method is known."""
    from rigpipe.output.color import encode

    encode(np.zeros((3, 1, 1), np.float32), None, np.eye(3), "srgb", np.empty((1, 1, 3), np.uint16))


def warm_up(method: Method, color: Color, dtype: PixelType) -> Array:
    """Loads the kernels, compiling them if need be, by rendering one patch."""
    tile = _sample_tile(method)
    conditions = FrameParams("RGGB", NoiseModel(1e-4, 1e-5), white=1023.0, neutral_highlights=True)
    identity = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    crop = tile.crop_of_frame(np.ones(tile.box[2:], np.uint16))
    return render_tile(method, tile, crop, RenderParams(conditions, identity, color, dtype))


def _sample_tile(method: Method) -> Tile:
    reach, side = method.reach(1.0), method.patch + 2 * method.halo
    size = 2 * (side // 2 + reach + 2)
    return Tile(
        box=(0, 0, size, size),
        parts=np.array([[0, 0, size, size]], np.int32),
        fills=np.empty((2, 0), np.int32),
        places=np.array([[0, 0, 0, method.patch, method.patch]], np.int32),
        tables=np.ascontiguousarray(np.indices((side, side), np.float32)[None, ::-1] + reach),
        seen=np.ones((1, method.patch, method.patch), bool),
    )
