"""Renders one tile of one camera's views."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.grid import Grid
from rigpipe.methods.base import Method
from rigpipe.render.encoding.base import Encoding, PixelFormat
from rigpipe.render.task import LoadedInput, Task
from rigpipe.tiling.tile import patch_pixels, patch_regions, pixel_count


@dataclass(frozen=True)
class ViewParams:
    encoding: Encoding
    shifts: tuple[Grid | None, ...] = ()  # by view: sensor x and y to add, placed on its pixels


class ViewTask(Task[ViewParams]):
    """Has one input. Its result is the tile's pixels, patch after patch."""

    kind, params_type = "view", ViewParams

    @staticmethod
    def render(method: Method, inputs: Sequence[LoadedInput], params: ViewParams) -> Array:
        from rigpipe.render.encoding.rgb import encode  # only those who solve need Numba

        (loaded,), encoding = inputs, params.encoding
        placements, matrix = loaded.tile.placements, np.array(loaded.params.matrix, np.float32)
        pixels = np.empty((pixel_count(placements), 3), encoding.pixel_format)
        solved, patches = loaded.solve(method, params.shifts), patch_pixels(placements, pixels)
        for planes, valid, out in zip(solved, loaded.tile.masks, patches, strict=True):
            encode(planes, valid, matrix, encoding.color, out, encoding.roll_off)
        return pixels

    @staticmethod
    def example(
        loaded: LoadedInput, formats: Mapping[str, PixelFormat]
    ) -> tuple[Sequence[LoadedInput], ViewParams]:
        shifts = (Grid.constant(2, 2),) if "seam" in formats else ()
        return [loaded], ViewParams(Encoding(formats["view"], "srgb"), shifts)

    @staticmethod
    def is_sound(params: ViewParams) -> bool:
        return all(shifts.is_sound(2, lowest=-1e6) for shifts in params.shifts if shifts)

    @property
    def result_type(self) -> tuple[tuple[int, int], str]:
        return (pixel_count(self.placements), 3), self.params.encoding.pixel_format

    def paste(self, result: Array, pictures: Sequence[Array]) -> None:
        regions = patch_regions(self.placements, pictures)
        for region, patch in zip(regions, patch_pixels(self.placements, result), strict=True):
            region[...] = patch

    @cached_property
    def placements(self) -> Array:
        return self.inputs[0].tile.placements
