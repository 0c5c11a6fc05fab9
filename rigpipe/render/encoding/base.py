"""Names the colour spaces and pixel formats that pictures are encoded in."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Color: TypeAlias = Literal["srgb", "linear", "sensor"]
PixelFormat: TypeAlias = Literal["uint8", "uint16", "float16", "float32", "yuv420p"]


@dataclass(frozen=True)
class Encoding:
    """Says how linear light becomes a picture's pixels."""

    pixel_format: PixelFormat
    color: Color
    roll_off: bool = False  # whether bright values go through the filmic curve
