"""Loads the trained numbers of `realtime`, and blends them for a frame's noise."""

import math
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Float32

FORMAT = 1
# The neighbours of each sweep on cells, as (down, right). Each also has its opposite.
CELL_EDGES = ((0, 1), (1, 0), (1, -1), (1, 1)), ((0, 3), (3, 0), (2, -2), (2, 2))
SAMPLE_EDGES = (0, 1), (1, 0)
# How many cells away a cell can matter: to the filter, the sweeps on cells, and that on samples.
LAG = 1 + sum(max(down for down, _ in edges) for edges in CELL_EDGES) + 1
GATE_NOISE, GATE_FLOOR = (
    4.0,
    1e-6,
)  # below these, a cell has no direction: in variances, and squared
_HALF_WAY = 0.02  # the noise at which the numbers lie midway between clean and very noisy


class RealtimeWeights(NamedTuple):
    """Holds the numbers for one frame. In the file, each has a term for each of `features`."""

    # (7, 4, 3, 3): from 3 x 3 cells, a cell's four lumas and two chromas, and then a response that
    # tells the colour read along its rows from that read along its columns. Half a turn makes the
    # mosaic's red its blue, so the lumas' filters are each other's reversed, and the rest their own
    # or its negative. That halves the multiplications.
    filters: Float32
    steering: Float32  # (6,): what that adds to each, from -1 for level stripes to 1 for upright
    feedback: Float32  # (4, 2): what the sweeps' change to each chroma adds to each luma
    # A row for each sweep, the last on samples. An edge ends where its squared difference reaches
    # the sum of the first three columns times the cell's two variances, its detail, and 1.
    # The fourth weighs chroma in that difference, and the last two are μ for luma and chroma.
    sweeps: Float32
    softness: Float32  # (1,): B of the resampling's cubic, by Mitchell and Netravali


def features(noise: float, color_gain: float) -> tuple[float, float, float]:
    """Describes a frame by green's standard deviation, and red's and blue's gain over green's."""
    level = noise / (noise + _HALF_WAY)
    return 1.0, level, level * math.log(min(max(color_gain, 1.0), 3.0))


def weights_for(noise: float, color_gain: float) -> RealtimeWeights:
    terms = features(noise, color_gain)
    filters, steering, feedback, logs, softness = (
        np.asarray(sum(term * part for term, part in zip(terms, each, strict=True)), np.float32)
        for each in _stored()
    )
    return RealtimeWeights(filters, steering, feedback, np.exp(logs), softness)


@lru_cache(64)  # a sequence has few noise models
def folded(noise: float, color_gain: float) -> RealtimeWeights:
    """Is `weights_for`, with the filters' even and odd parts as (2, 4, 18).

    The even are of the first two lumas and the second chroma. The odd are of those lumas, the first
    chroma and the response.
    """
    weights = weights_for(noise, color_gain)
    taps = weights.filters.reshape(7, 36)
    parts = (taps + taps[:, ::-1])[[0, 1, 5, 5]], (taps - taps[:, ::-1])[[0, 1, 4, 6]]
    return weights._replace(filters=np.ascontiguousarray(np.array(parts)[..., :18] / 2, "f4"))


@cache
def _stored() -> list[Float32]:
    with (files(__package__) / "realtime.npz").open("rb") as file, np.load(file) as stored:
        if stored["format"] != FORMAT:
            raise RuntimeError("realtime.npz is not of this version. Install rigpipe again.")
        return [stored[name] for name in RealtimeWeights._fields]
