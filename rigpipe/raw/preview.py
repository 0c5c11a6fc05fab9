"""Makes half-size pictures of a frame, with no demosaicking, for the calibration tools."""

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.raw.frame import RawFrame, sites
from rigpipe.raw.grids import gains_at


def preview(frame: RawFrame) -> Float32:
    """Returns (height // 2, width // 2, 3) linear camera RGB: balanced, shaded, with black at 0.

    It is cut off at 1, so that clipped highlights are white. Values below black are kept.
    Each 2 x 2 cell gives one pixel, so pixel (x, y) lies at (2x + 0.5, 2y + 0.5) on the sensor.
    """
    colours = cell_planes(frame)
    red, _, blue = frame.info.white_balance or (1.0, 1.0, 1.0)
    rgb = np.stack([colours[0] * red, (colours[1] + colours[2]) * 0.5, colours[3] * blue], axis=-1)
    return np.asarray(np.minimum(rgb, 1, out=rgb), np.float32)


def cell_planes(frame: RawFrame) -> Float32:
    """Returns (4, height // 2, width // 2) in RGGB order: black 0, white 1, times the shading."""
    info = frame.info
    rows, columns = (side // 2 for side in frame.samples.shape)
    planes = np.empty((4, rows, columns), np.float32)
    for plane, (x, y), black in zip(planes, sites(info.cfa), info.black, strict=True):
        plane[:] = frame.samples[y::2, x::2][:rows, :columns]
        plane -= black
        plane /= info.white - black
    if info.shading is not None:
        planes *= gains_at(info.shading, 2 * np.arange(columns) + 0.5, 2 * np.arange(rows) + 0.5)
    return planes
