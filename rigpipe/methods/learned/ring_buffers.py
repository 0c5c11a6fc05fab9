"""Lays out the ring buffers and convolutions of the steered filter, for `steering.py` to run.

A vertical strip of cells flows through a chain of stages, row by row. Each stage keeps only the few
rows that later ones still need, in a ring buffer, so that all of it stays in the processor's cache.
A stage that looks at the rows below runs that many rows behind: its lag.
"""

from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods.compiling import inlined
from rigpipe.methods.learned.convolution import GROUP, pack_weights
from rigpipe.methods.learned.weights import PIXEL_PLANES, ConvLayer, Weights
from rigpipe.methods.learned.winograd import pack_paired_weights

Span = tuple[int, int]  # the first, and one past the last

# The ring buffers, in the order of the stages that write them. SIZES has the tolerances of the cell
# graph's sweeps and of the view graph, then the strengths.
CELLS, FILTERED, ENERGY, CONTRAST, GATED, SIZES, PIXELS = range(7)
CHANGE, SMOOTHED, PREFILTERED, SCRATCH = range(7, 11)
NODES = 11  # one buffer for each sweep and one for the result; the network's buffers follow
_PAIRED_FROM = 16  # inputs; with fewer, Winograd's sums cost more than they save


class _Convolution(NamedTuple):
    first_weight: int
    inputs: int
    outputs: int
    dilation: int  # 0 for 1 x 1
    source: int  # these three are ring buffers
    addend: int  # or -1
    target: int
    lag: int
    relu: bool
    shared: int  # the ring buffer for `convolve_paired_row`, or -1 to convolve directly


OUTPUTS, TARGET, LAG = map(_Convolution._fields.index, ("outputs", "target", "lag"))


class StripPlan(NamedTuple):
    """Holds a method's weights and buffer layout, in the form that the kernels read."""

    rings: Array  # for each ring buffer: first plane, planes in a row, rows kept
    convolutions: Array  # a row like `_Convolution` for the filters, for each layer and for the mix
    weights: Float32
    sweeps: Float32
    cell_steps: Array
    has_fine: bool
    prefilter: Float32
    glare: float
    planes: int  # in all ring buffers together
    margin: int  # the last stage's lag: how many cells away a cell can matter


def make_plan(weights: Weights) -> StripPlan:
    steps, details, outputs = weights.cell_steps, weights.mix.shape[1], len(weights.layers[-1].bias)
    network = NODES + len(steps) + 1
    spread = weights.mix.shape[-1] // 2
    convolutions: list[_Convolution] = []
    packed: list[Float32] = []
    shared: dict[int, tuple[int, int]] = {}  # planes in a row and rows kept, by ring buffer

    def add(layer: ConvLayer, source: int, addend: int, target: int, lag: int) -> None:
        (outputs, inputs), first = layer.weights.shape[:2], sum(map(len, packed))
        rings = source, addend if layer.residual else -1, target
        shape = inputs, outputs, layer.dilation
        pack, own = pack_weights, -1
        if layer.dilation and inputs >= _PAIRED_FROM and not layer.residual:
            pack, own = pack_paired_weights, network + len(weights.layers) + 1 + len(shared)
            shared[own] = outputs, layer.dilation
        convolutions.append(_Convolution(first, *shape, *rings, lag, layer.relu, own))
        packed.append(pack(layer.weights, layer.bias))

    no_bias = np.zeros(len(weights.filters), np.float32)
    add(ConvLayer(weights.filters, no_bias, 1, False, False), CELLS, -1, FILTERED, 1)
    lag = 2  # the local contrast looks one row further
    for ring, layer in enumerate(weights.layers, network):
        lag += layer.dilation
        add(layer, ring, ring - 1, ring + 1, lag)
    mix = ConvLayer(weights.mix, no_bias[: len(weights.mix)], spread, False, True)
    add(mix, GATED, FILTERED, PIXELS, lag + spread)

    sizes = {
        CELLS: (6, lag + spread + 2),
        FILTERED: (len(weights.filters), lag + spread),
        ENERGY: (1, 3),
        CONTRAST: (1, lag + spread - 1),
        GATED: (details, 2 * spread + 1),
        SIZES: (outputs - details, spread + sum(steps) + 3),
        PIXELS: (len(weights.mix), sum(steps) + 2),
        CHANGE: (3, 3),
        SMOOTHED: (PIXEL_PLANES, 3),
        PREFILTERED: (PIXEL_PLANES, 1),
        SCRATCH: (max((each.inputs for each in convolutions if each.shared >= 0), default=0), 1),
    } | shared
    for ring, step in enumerate((sum(steps), *steps[1:], 0), NODES):
        sizes[ring] = 4, 2 * step + 1
    for ring, layer in enumerate(weights.layers, network):
        sizes[ring] = layer.weights.shape[1], 2 * layer.dilation + 1
    sizes[network + len(weights.layers)] = outputs, 1
    planes, depths = np.array([sizes[ring] for ring in range(len(sizes))]).T
    planes = -(-planes // GROUP) * GROUP
    ends = np.cumsum(planes * depths)
    return StripPlan(
        rings=np.column_stack([ends - planes * depths, planes, depths]),
        convolutions=np.array(convolutions, np.int64),
        weights=np.concatenate(packed),
        sweeps=weights.graphs.cells,
        cell_steps=np.array(steps),
        has_fine=weights.fine,
        prefilter=weights.prefilter,
        glare=weights.glare,
        planes=int(ends[-1]),
        margin=weights.lag,
    )


@inlined
def slot(rings: Array, ring: int, row: int) -> int:
    """Returns the first plane of a row in a ring buffer."""
    return int(rings[ring, 0] + row % rings[ring, 2] * rings[ring, 1])


@inlined
def slots(rings: Array, ring: int, row: int, apart: int) -> tuple[int, int, int]:
    return slot(rings, ring, row - apart), slot(rings, ring, row), slot(rings, ring, row + apart)
