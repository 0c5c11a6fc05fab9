"""Defines the output formats and options, and checks that a rig's views can be written."""

import importlib.util
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np

from rigpipe.core.errors import InputError, check_range
from rigpipe.geometry.views import View
from rigpipe.output import layout
from rigpipe.render.encoding.base import Color


class _Format(NamedTuple):
    dtype: type
    has_alpha: bool
    is_video: bool = False
    needs: tuple[str, str] | None = None  # a module, and the extra that installs it


_FORMATS = {
    "png": _Format(np.uint16, has_alpha=True),
    "tiff": _Format(np.uint16, has_alpha=True),
    "jpg": _Format(np.uint8, has_alpha=False),
    "exr": _Format(np.float16, has_alpha=True, needs=("OpenEXR", "exr")),
    "mp4": _Format(np.uint8, has_alpha=False, is_video=True, needs=("av", "video")),
    "mov": _Format(np.uint16, has_alpha=True, is_video=True, needs=("av", "video")),
}
FORMATS = tuple(_FORMATS)

# H.264's highest level, 6.2, counts blocks of 16 × 16 pixels.
_H264_BLOCKS, _H264_SIDE = 139_264, 16_384
# A TIFF ends at 4 GiB, and a packet of video at 2 GiB.
_MEGAPIXELS = {"tiff": 530, "mov": 250}


@dataclass(frozen=True)
class OutputOptions:
    """Says how files are written. `rate` is in frames a second, for video with no timestamps."""

    format: str = "png"
    color: Color = "srgb"
    rate: float = 30.0
    name_by: str = "number"  # or "shot"
    place: bool = True  # whether the files state the raws' place and heading

    def __post_init__(self) -> None:
        for flag, value, known in (
            ("--format", self.format, FORMATS),
            ("--color", self.color, get_args(Color)),
        ):
            if value not in known:
                raise InputError(f"{flag} {value} is not known. Choose from {', '.join(known)}.")
        if self.name_by == "shot" and self.is_video:
            raise InputError(
                f"--name-by shot names stills, and --format {self.format} makes one video of all "
                "shots. Leave out one of them."
            )
        check_range("--rate", self.rate, 0.001, 1000)

    @property
    def dtype(self) -> np.dtype[Any]:
        """Returns the pixel type. Integers span black to white; in float16, white is 1."""
        return np.dtype(_FORMATS[self.format].dtype)

    @property
    def is_video(self) -> bool:
        return _FORMATS[self.format].is_video

    @property
    def has_alpha(self) -> bool:
        return _FORMATS[self.format].has_alpha

    @property
    def still_suffix(self) -> str:
        """Returns the stills' format. A video run keeps one set as PNG, for the Hugin project."""
        return "png" if self.is_video else self.format

    def check_library(self) -> None:
        """Raises InputError if the format needs a package that is not installed."""
        needs = _FORMATS[self.format].needs
        if needs and importlib.util.find_spec(needs[0]) is None:
            raise InputError(
                f"--format {self.format} needs the {needs[0]} package, which is not installed. "
                f"Install rigpipe's {needs[1]} extra, or run: pip install {needs[0]}"
            )

    def check(self, views: Sequence[View]) -> None:
        """Raises InputError unless these views can be written with these options."""
        self.check_library()
        if self.format == "exr" and self.color == "srgb":
            raise InputError("EXR holds linear light, not sRGB. Use --color linear or sensor.")
        layout.check_names([view.name for view in views], FORMATS)
        for view in views:
            if problem := self.size_problem(*view.size):
                raise InputError(
                    f'view "{view.name}" is {view.size[0]}x{view.size[1]}, but {problem}. '
                    "Change its size, or choose another --format."
                )

    def size_problem(self, width: int, height: int) -> str | None:
        """Says why the format cannot hold a picture of this size, if it cannot."""
        if self.format == "mp4":
            if width % 2 or height % 2:
                return "H.264 needs an even width and height"
            blocks = math.ceil(width / 16) * math.ceil(height / 16)
            if blocks > _H264_BLOCKS or max(width, height) > _H264_SIDE:
                return f"H.264 holds at most the area of 8192x4352, and {_H264_SIDE} a side"
        if width * height > _MEGAPIXELS.get(self.format, math.inf) * 10**6:
            return f"{self.format} holds at most {_MEGAPIXELS[self.format]} megapixels"
        return None
