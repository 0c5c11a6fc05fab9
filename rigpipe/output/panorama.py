"""Makes each set's blended panorama, as a photo or as a frame of video."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.output import layout
from rigpipe.output.blend import Blender
from rigpipe.output.coverage import Layer, panorama_size, worth_stitching
from rigpipe.output.display import for_display
from rigpipe.output.options import OutputOptions
from rigpipe.output.stills import write_still

_MAX_VIDEO_HEIGHT = 4096  # H.264 goes no further
_STRIP_ROWS = 32


class Panorama:
    """Sizes and blends a run's panorama. Its JPEG and video are 8-bit sRGB, as viewers expect."""

    def __init__(self, layers: Sequence[Layer], options: OutputOptions) -> None:
        self._options = options
        self._names = {layer.name for layer in layers if layer.alpha.any()}
        _, height = panorama_size(layer.projection for layer in worth_stitching(layers))
        if options.is_video:
            height = min(height + height % 2, _MAX_VIDEO_HEIGHT)
        self.size = 2 * height, height
        self._blender = Blender(layers, self.size)

    def can_show(self, names: Iterable[str]) -> bool:
        return not self._names.isdisjoint(names)

    def photo_paths(self, folder: Path, frame: int) -> list[Path]:
        """Returns the panorama's path in the run's own format, and last the JPEG's."""
        suffixes = dict.fromkeys((self._options.format, "jpg"))
        return [folder / layout.still(layout.PANORAMA, frame, suffix) for suffix in suffixes]

    def write_photos(self, folder: Path, frame: int, views: Mapping[str, Array]) -> None:
        *lossless, jpeg = self.photo_paths(folder, frame)
        pixels, alpha = self._blender.blend(views, self._options.dtype)
        for path in lossless:
            write_still(path, pixels, alpha, self._options.color, sphere=True)
        shown = np.empty(pixels.shape, np.uint8)
        for top in range(0, len(pixels), _STRIP_ROWS):
            rows = slice(top, top + _STRIP_ROWS)
            shown[rows] = for_display(pixels[rows], self._options.color)
        del pixels
        write_still(jpeg, shown, alpha, "srgb", sphere=True)

    def video_frame(self, views: Mapping[str, Array]) -> Array:
        shown = np.zeros((*self.size[::-1], 3), np.uint8)
        for tile, pixels, _ in self._blender.tiles(views):
            shown[tile] = for_display(pixels, self._options.color)
        return shown
