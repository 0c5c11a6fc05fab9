"""From samples as the sensor gave them to samples that a solver can trust."""

from typing import NamedTuple

import numpy as np

from rigpipe.arrays import Float32
from rigpipe.glr.method import Conditions, Crop
from rigpipe.raw.frame import RED_POSITION


class Mosaic(NamedTuple):
    samples: Float32  # (height, width), both even, red first
    origin: tuple[int, int]  # sensor (x, y) of samples[0, 0]


def condition(crop: Crop, conditions: Conditions) -> Mosaic:
    """Finite float32 samples in RGGB phase, with levels, gains and shading applied.

    Where the pattern does not start with red, the mosaic starts one sample before the crop.
    """
    dx, dy = RED_POSITION[conditions.cfa]
    samples = np.pad(crop.samples, ((dy, dy), (dx, dx)), "reflect").astype(np.float32)
    np.nan_to_num(samples, copy=False, posinf=0, neginf=0)
    origin = crop.origin[0] - dx, crop.origin[1] - dy
    for phase, colour in enumerate((0, 1, 1, 2)):
        plane, black = samples[phase // 2 :: 2, phase % 2 :: 2], conditions.black[phase]
        plane -= black
        plane *= conditions.gains[colour] / (conditions.white - black)
        if shading := conditions.shading:
            gains = shading.gains[phase]
            for axis, first in enumerate((origin[1] + phase // 2, origin[0] + phase % 2)):
                places = first + 2 * np.arange(plane.shape[axis]) - shading.origin[1 - axis]
                places = (places / shading.step[1 - axis]).clip(0, gains.shape[axis] - 1)
                low, share = places.astype(int), np.expand_dims(places % 1, 1 - axis)
                below, above = (gains.take(low + i, axis, mode="clip") for i in (0, 1))
                gains = below + share.astype(np.float32) * (above - below)
            plane *= gains
    return Mosaic(samples, origin)
