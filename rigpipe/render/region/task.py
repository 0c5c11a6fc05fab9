"""Defines the task that renders one rectangle of the panorama."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.grid import Grid
from rigpipe.methods.base import Method
from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.base import Encoding, PixelFormat
from rigpipe.render.task import LoadedInput, Task
from rigpipe.tiling.tile import pixel_count


@dataclass(frozen=True)
class RegionParams:
    """Holds the seams' corrections for each input, placed on the panorama's pixels."""

    encoding: Encoding
    gains: tuple[Grid | None, ...]  # of red, green and blue
    shifts: tuple[Grid | None, ...]  # of sensor x and y


class RegionTask(Task[RegionParams]):
    """Has an input for each camera that shows in it. Its result is a small picture."""

    kind, params_type = "region", RegionParams

    @staticmethod
    def render(method: Method, inputs: Sequence[LoadedInput], params: RegionParams) -> Array:
        from rigpipe.render.region.render import render_region  # only those who solve need Numba

        picture = render_region(method, inputs, params.gains, params.shifts, params.encoding)
        return picture.reshape(-1, 3)

    @staticmethod
    def example(
        loaded: LoadedInput, formats: Mapping[str, PixelFormat]
    ) -> tuple[Sequence[LoadedInput], RegionParams]:
        (patch,), encoding = loaded.tile.patches, Encoding(formats["region"], "srgb")
        stride, mask, insets = (
            2 - loaded.tile.side % 2,
            np.ones((2, 2), bool),
            np.ones((2, 2), "f4"),
        )
        tile = replace(
            loaded.tile, patches=(patch._replace(stride=stride, mask=mask, insets=insets),)
        )
        params = RegionParams(encoding, (Grid.constant(3, 2),), (Grid.constant(2, 2),))
        return [loaded._replace(tile=tile)], params

    @staticmethod
    def is_sound(params: RegionParams) -> bool:
        return all(gains.is_sound(3) for gains in params.gains if gains) and all(
            shifts.is_sound(2, lowest=-1e6) for shifts in params.shifts if shifts
        )

    @property
    def result_type(self) -> tuple[tuple[int, int], str]:
        pixels, pixel_format = pixel_count(self.placements), self.params.encoding.pixel_format
        if pixel_format == yuv.FORMAT:
            return (pixels // 2, 3), "uint8"
        return (pixels, 3), pixel_format

    def paste(self, result: Array, pictures: Sequence[Array]) -> None:
        yuv.paste(pictures[0], self.placements[0, 1:], result)
