"""Sets the size and pixel format of a run's panorama, and writes it as photos."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.geometry.coverage import panorama_size
from rigpipe.geometry.views import ReadyMap, View
from rigpipe.output import layout
from rigpipe.output.options import OutputOptions
from rigpipe.output.stills import write_still
from rigpipe.output.viewset import Color
from rigpipe.raw.shot import Shot
from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.display import for_display
from rigpipe.render.region.nadir import NadirCover
from rigpipe.rig.schema import PanoramaTable

_MAX_VIDEO_HEIGHT = 4096  # H.264 goes no further
_STRIP_ROWS = 32


def video_size(height: int) -> tuple[int, int]:
    """Returns the (width, height) at which H.264 takes a panorama of this height."""
    height = min(height + height % 2, _MAX_VIDEO_HEIGHT)
    return 2 * height, height


class Panorama:
    """Describes a run's panorama. `alpha_of` gives the mask of what a camera sees of it.

    It shows every camera that has a pinhole or equirect view. Its JPEG and its video are 8-bit
    sRGB, as viewers expect.
    """

    def __init__(
        self,
        views: Sequence[View],
        options: OutputOptions,
        alpha_of: Callable[[str], Mask],
        table: PanoramaTable | None = None,
    ) -> None:
        self._options, self._alpha_of = options, alpha_of
        placed = [(v.camera, v.projection) for v in views if not isinstance(v.projection, ReadyMap)]
        self.cameras = tuple(dict.fromkeys(camera for camera, _ in placed))
        _, height = panorama_size(projection for _, projection in placed)
        self.size = video_size(height) if options.is_video else (2 * height, height)
        self.pixel_format = yuv.FORMAT if options.is_video else options.dtype.name
        self.color: Color = "srgb" if options.is_video or options.format == "jpg" else options.color
        self.alpha = self.seen = lru_cache(2)(self._alpha)  # with and without the nadir's cover
        self.cover = None
        if table and table.nadir:
            self.cover = cover = NadirCover(table, self.size, self.pixel_format, self.color)
            self.alpha = lru_cache(2)(lambda cameras: cover.alpha(self.seen(cameras)))

    def cover_nadir(self, picture: Array, cameras: tuple[str, ...]) -> None:
        """Paints the rig's cover, if it has one, into the picture that these cameras made."""
        if self.cover:
            self.cover.apply(picture, self.seen(cameras))

    def blank(self) -> Array:
        return yuv.blank(self.size, self.pixel_format)

    def photo_paths(self, folder: Path, label: layout.Label) -> list[Path]:
        """Returns the panorama's path in the run's own format, and last the JPEG's."""
        suffixes = dict.fromkeys((self._options.format, "jpg"))
        return [folder / layout.still(layout.PANORAMA, label, suffix) for suffix in suffixes]

    def write_photos(
        self, folder: Path, label: layout.Label, pixels: Array, cameras: tuple[str, ...], shot: Shot
    ) -> None:
        (*lossless, jpeg), alpha = self.photo_paths(folder, label), self.alpha(cameras)
        for path in lossless:
            write_still(path, pixels, alpha, self.color, sphere=True, shot=shot)
        shown = np.empty(pixels.shape, np.uint8)
        for top in range(0, len(pixels), _STRIP_ROWS):
            rows = slice(top, top + _STRIP_ROWS)
            shown[rows] = for_display(pixels[rows], self.color)
        write_still(jpeg, shown, alpha, "srgb", sphere=True, shot=shot)

    def _alpha(self, cameras: tuple[str, ...]) -> Mask:
        """Returns the mask of what any of these cameras sees."""
        alpha = np.zeros(self.size[::-1], bool)
        for camera in cameras:
            alpha |= self._alpha_of(camera)
        return alpha
