"""Writes linear half-float RGBA OpenEXR."""

from typing import BinaryIO

import numpy as np
import OpenEXR

from rigpipe.core.arrays import Array, Mask
from rigpipe.core.times import time_parts
from rigpipe.output.metadata import exif, tags
from rigpipe.raw.shot import Shot
from rigpipe.render.encoding.base import Color


def write(
    file: BinaryIO, pixels: Array, alpha: Mask, color: Color, sphere: bool, shot: Shot
) -> None:
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "comments": tags.DESCRIPTIONS[color]}
    if color == "linear":
        white, red, green, blue = tags.SRGB_CHROMATICITIES
        header["chromaticities"] = (*red, *green, *blue, *white)
        header["colorInteropID"] = "lin_rec709_scene"
    header |= _shot_attributes(shot)
    # Through the Python file, not its name: a full disk then raises, and other threads get to run.
    OpenEXR.File(header, {"RGB": pixels, "A": alpha.astype(np.float16)}).write(file)


def _shot_attributes(shot: Shot) -> dict[str, object]:
    """Returns the standard attributes. There are none for a heading or a fraction of a second."""
    attributes: dict[str, object] = {
        "cameraMake": shot.make or None,
        "cameraModel": shot.model or None,
        "expTime": shot.exposure_time,
        "aperture": shot.f_number,
        "isoSpeed": shot.iso,
        "latitude": shot.latitude,
        "longitude": shot.longitude,
        "altitude": shot.altitude,
    }
    if shot.time:
        attributes["capDate"] = exif.exif_date(shot.time)
        if (ahead := time_parts(shot.time)[0].utcoffset()) is not None:
            attributes["utcOffset"] = (-ahead).total_seconds()  # added to local time, it gives UTC
    return {name: value for name, value in attributes.items() if value is not None}
