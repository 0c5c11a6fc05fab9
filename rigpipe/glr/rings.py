"""The plan of H's sensor side: a chain of stages that a strip of cells flows through, row by row.

Each stage keeps only the few rows that later ones still need, in a ring, so that all of it stays
in the processor's cache. A stage that looks at the rows below runs that many rows behind: its lag.
"""

from typing import NamedTuple

import numpy as np

from rigpipe.arrays import Array, Float32
from rigpipe.glr.convolution import GROUP, packed
from rigpipe.glr.fitted import Fitted
from rigpipe.glr.simd import step

CELLS, FILTERED, ENERGY, CONTRAST, GATED, TOLERANCES, PIXELS, CHANGE, SOLVED, SHARP = range(10)
NODES = 10  # one ring for each sweep and one for the result; the network's rings follow
PIXEL_PLANES = 12  # luma and two chromas, each for the cell's four pixels


class Plan(NamedTuple):
    rings: Array  # (n, 3) first plane, planes in a row, rows kept
    # For the filters, each layer and the mix: first weight, inputs, outputs, dilation, the rings of
    # the source, the addend (or -1) and the target, the target's lag, and whether to rectify.
    convolutions: Array
    weights: Float32
    sweeps: Float32
    prefilter: Float32
    planes: int  # in all rings together
    margin: int  # the last stage's lag: how many cells away a cell can matter


def make_plan(fitted: Fitted) -> Plan:
    sweeps, details = len(fitted.graphs.cells), fitted.mix.shape[1]
    network = NODES + sweeps + 1
    convolutions = [(fitted.filters, None, 1, CELLS, -1, FILTERED, 1, False)]
    lag = 2
    for ring, layer in enumerate(fitted.layers, network):
        lag += layer.dilation
        rings = ring, ring - 1 if layer.residual else -1, ring + 1
        convolutions.append((layer.weights, layer.bias, layer.dilation, *rings, lag, layer.rectified))
    spread = fitted.mix.shape[-1] // 2
    convolutions.append((fitted.mix, None, spread, GATED, FILTERED, PIXELS, lag + spread, False))

    sizes = {
        CELLS: (6, 3),
        FILTERED: (len(fitted.filters), lag + spread),
        ENERGY: (1, 3),
        CONTRAST: (1, lag - 1),
        GATED: (details, 2 * spread + 1),
        TOLERANCES: (sweeps + 1, spread + sweeps + 3),
        PIXELS: (PIXEL_PLANES, sweeps + 2),
        CHANGE: (3, 3),
        SOLVED: (PIXEL_PLANES, 3),
        SHARP: (PIXEL_PLANES, 1),
    }
    sizes |= dict.fromkeys(range(NODES, network), (8, sweeps + 2))  # nodes, then edges
    for ring, layer in enumerate(fitted.layers, network):
        sizes[ring] = layer.weights.shape[1], 2 * layer.dilation + 1
    sizes[network + len(fitted.layers)] = details + sweeps + 1, 1
    planes, depths = np.array([sizes[ring] for ring in range(len(sizes))]).T
    planes = -(-planes // GROUP) * GROUP
    ends = np.cumsum(planes * depths)

    weights = [packed(taps, bias) for taps, bias, *_ in convolutions]
    starts = np.cumsum([0, *map(len, weights)])
    table = [
        (start, taps.shape[1], len(taps), *rest)
        for start, (taps, _, *rest) in zip(starts[:-1], convolutions, strict=True)
    ]
    return Plan(
        rings=np.column_stack([ends - planes * depths, planes, depths]),
        convolutions=np.array(table, np.int64),
        weights=np.concatenate(weights),
        sweeps=fitted.graphs.cells,
        prefilter=fitted.prefilter,
        planes=int(ends[-1]),
        margin=lag + spread + sweeps + 2,
    )


@step
def slot(rings: Array, ring: int, row: int) -> int:
    """The first plane of a ring's row."""
    return int(rings[ring, 0] + row % rings[ring, 2] * rings[ring, 1])


@step
def slots(rings: Array, ring: int, row: int, apart: int) -> tuple[int, int, int]:
    return slot(rings, ring, row - apart), slot(rings, ring, row), slot(rings, ring, row + apart)
