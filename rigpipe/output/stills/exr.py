"""Writes linear half-float RGBA OpenEXR."""

from typing import BinaryIO

import numpy as np
import OpenEXR

from rigpipe.core.arrays import Array, Mask
from rigpipe.output import tags
from rigpipe.output.viewset import Color


def write(file: BinaryIO, pixels: Array, alpha: Mask, color: Color, sphere: bool) -> None:
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "comments": tags.DESCRIPTIONS[color]}
    if color == "linear":
        white, red, green, blue = tags.SRGB_CHROMATICITIES
        header["chromaticities"] = (*red, *green, *blue, *white)
        header["colorInteropID"] = "lin_rec709_scene"
    # Through the Python file, not its name: a full disk then raises, and other threads get to run.
    OpenEXR.File(header, {"RGB": pixels, "A": alpha.astype(np.float16)}).write(file)
