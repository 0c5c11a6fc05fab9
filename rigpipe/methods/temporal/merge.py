"""Merges other frames' crops of the same samples into a crop, where they show the same."""

from collections.abc import Sequence

import cv2
import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.methods.base import Crop, FrameParams
from rigpipe.methods.highlights import FADE
from rigpipe.methods.simd import LANES
from rigpipe.methods.temporal.kernels import BORDER, RADIUS, ROWS, merge_cells, split_cells
from rigpipe.methods.temporal.motion import BLOCK, MotionFinder
from rigpipe.methods.temporal.shift_filters import shift_filters
from rigpipe.methods.workspace import borrowed_workspace
from rigpipe.raw.frame import PHASE_COLORS

_MIN_CELLS = 64  # a side; the optical flow needs so many
_GREY_NOISE = 1 / 50  # of a sample's variance, which is left in the grey pictures


def merged(frames: Sequence[tuple[Crop, FrameParams]]) -> Crop:
    """Returns the first crop with the others merged in, and with how much of its noise is left."""
    crop, params = frames[0]
    height, width = crop.samples.shape
    columns, rows = (
        max(side // 2 + -(side // 2) % block, _MIN_CELLS)
        for side, block in zip((width, height), BLOCK, strict=True)
    )
    sensors = np.array([_sensor(own, params) for _, own in frames], np.float32)
    with borrowed_workspace() as workspace:
        cells = workspace.array("frames", (len(frames), rows + 2 * BORDER, 4, columns + 2 * BORDER))
        cells[:, :BORDER] = cells[:, -BORDER:] = cells[..., :BORDER] = cells[..., -BORDER:] = 0
        line = workspace.array("line", (2 * columns,))
        grey, greys = workspace.array("grey", (rows, columns)), []
        for (each, _), sensor, target in zip(frames, sensors, cells, strict=True):
            split_cells(each.samples, sensor, line, target, grey)
            greys.append(np.asarray(cv2.pyrDown(grey), np.float32))
        variance = params.noise.shot * max(float(greys[0].mean()), 0) + params.noise.read
        finder = MotionFinder(greys[0], variance * _GREY_NOISE)
        motion = np.array([finder.find(other) for other in greys[1:]], np.float32)
        differences = workspace.array("differences", (ROWS + 2 * RADIUS, 10, columns + 3 * LANES))
        differences[:] = 0
        sums = workspace.array("sums", (ROWS, 6, columns))
        samples, left = (np.empty((n * rows, n * columns), np.float32) for n in (2, 1))
        filters = shift_filters(params.cfa[0] == "G")
        merge_cells(cells, motion, filters, sensors, differences, sums, samples, left)
    return Crop(samples, crop.origin, left)


def _sensor(own: FrameParams, first: FrameParams) -> Float32:
    """Returns a frame's (5, 4) numbers for the kernels. All frames get the first one's balance."""
    order = [phase ^ first.cfa.index("R") for phase in range(4)]  # each phase's place in RGGB
    balance = np.array(first.gains)[PHASE_COLORS][order] / first.gains[1]
    black = np.array(own.black)[order]
    clips = own.clipping_level - FADE if own.neutral_highlights else np.inf
    noise = own.noise.shot * balance, own.noise.read * balance**2 + 1e-12
    return np.array([*noise, clips * balance, black, balance / (own.white - black)], np.float32)
