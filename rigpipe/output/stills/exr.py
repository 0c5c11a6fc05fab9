"""Linear half-float RGBA OpenEXR."""

from typing import BinaryIO

import numpy as np
import OpenEXR

from rigpipe.arrays import Array, Mask
from rigpipe.output import tags
from rigpipe.output.viewset import Color


def write(file: BinaryIO, pixels: Array, alpha: Mask, color: Color, sphere: bool) -> None:
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "comments": tags.DESCRIPTIONS[color]}
    OpenEXR.File(header, {"RGB": pixels, "A": alpha.astype(np.float16)}).write(file.name)
