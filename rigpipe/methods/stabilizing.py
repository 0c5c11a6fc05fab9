"""Defines the square root that makes a sensor's noise about even, from shadows to highlights."""

import math
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.raw.frame import NoiseModel, Triple

GREY = 0.18
_MIN_OFFSET, _MAX_OFFSET = 0.01, 4.0  # of white; with the larger, the root is nearly straight
_SHADOW = 0.01  # the light at which the inverse is unbiased; in more, its bias does not show
_FAINT = 1e-6  # a shot noise that does not show


class SquareRoot(NamedTuple):
    """Takes light x, after its gains, to `scale` · √(x + `offset`). Its slope at GREY is 1."""

    offset: float
    scale: float
    noise: float  # the standard deviation of a green sample at GREY

    @classmethod
    def of(cls, noise: NoiseModel, gain: float = 1.0) -> "SquareRoot":
        """Fits the root to a noise model, as it is after green's `gain`."""
        shot, read = (min(1.0, max(0.0, n)) for n in (noise.shot * gain, noise.read * gain * gain))
        # Read noise counts as the shot noise of some more light. Noise below black must stay in.
        offset = max(_MIN_OFFSET + 2 * shot + read / (shot + _FAINT), 3 * math.sqrt(read))
        offset = min(offset, _MAX_OFFSET)
        return cls(offset, 2 * math.sqrt(GREY + offset), math.sqrt(shot * GREY + read))

    def inverse(self, noise: NoiseModel, gains: Triple) -> Float32:
        """Returns the factor on a squared root, and then what to add for red, green and blue.

        The mean of noisy roots lies below the root of their mean, which this allows for.
        """
        variances = (noise.shot * gain * _SHADOW + noise.read * gain * gain for gain in gains)
        biases = (variance / (4 * (_SHADOW + self.offset)) for variance in variances)
        offsets = (min(self.offset, max(0.0, bias)) - self.offset for bias in biases)
        return np.array([self.scale**-2, *offsets], np.float32)
