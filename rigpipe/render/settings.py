"""Defines the settings that decide a set's pixels."""

from collections.abc import Sequence
from dataclasses import dataclass

from rigpipe.core.errors import InputError
from rigpipe.geometry.coverage import panorama_size
from rigpipe.geometry.views import ReadyMap, View
from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.base import Color, Encoding, PixelFormat
from rigpipe.rig.model import Rig


@dataclass(frozen=True)
class RenderSettings:
    """Says which pictures are made, and how. A format of None leaves those pictures out."""

    view_format: PixelFormat | None = "uint16"
    panorama_format: PixelFormat | None = None
    method: str = "fast"
    noise: float | None = None  # a standard deviation; None for each frame's own model
    denoise: float = 1.0
    color: Color = "srgb"
    tone: str = "filmic"  # or "clip"; only sRGB has one
    parallax: bool = True  # of the panorama
    layer_parallax: bool = False
    cut_highlights: bool = False  # as release 12ce3b5 did, for the folders that it began
    size: tuple[int, int] | None = None  # of the panorama, in place of the rig file's

    def check(self, views: Sequence[View]) -> None:
        """Raises InputError if a panorama is wanted, and none of these views can place one."""
        if self.panorama_format and all(isinstance(view.projection, ReadyMap) for view in views):
            raise InputError(
                "a panorama needs a pinhole or equirect view: a ready map does not say where its "
                "pixels look. Add such a view to the rig file, or make only the views."
            )

    def asked_size(self, rig: Rig) -> tuple[int, int] | None:
        """Returns the panorama's (width, height) if these settings or the rig file give one."""
        return self.size or rig.panorama.size

    def panorama_size(self, rig: Rig) -> tuple[int, int]:
        """Returns the size that was asked for, or else one that suits the rig's views."""
        if asked := self.asked_size(rig):
            return asked
        projections = (view.projection for view in rig.views)
        size = panorama_size(each for each in projections if not isinstance(each, ReadyMap))
        return yuv.video_size(size[1]) if self.panorama_format == yuv.FORMAT else size

    def encoding(self, pixel_format: PixelFormat) -> Encoding:
        return Encoding(pixel_format, self.color, self.color == "srgb" and self.tone == "filmic")
