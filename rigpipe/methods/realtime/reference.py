"""Implements `realtime` in plain numpy. The kernels and the PyTorch model are tested against it.

Images are (channels, rows, columns). Results are not valid within the method's reach of an edge.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.methods import footprints
from rigpipe.methods.base import OPPONENT
from rigpipe.methods.learned.reference import convolved, interleaved, mixed, phases
from rigpipe.methods.realtime.weights import (
    CELL_EDGES,
    GATE_FLOOR,
    GATE_NOISE,
    SAMPLE_EDGES,
    RealtimeWeights,
)
from rigpipe.methods.stabilizing import SquareRoot


def solve(
    weights: RealtimeWeights, root: SquareRoot, mosaic: Array, variance: Array, table: Array
) -> Array:
    """Returns RGB at each (x, y) of `table`, from an RGGB mosaic and each sample's noise variance.

    It leaves out the bias that `SquareRoot.inverse` allows for.
    """
    luma, chroma = develop(weights, root, mosaic, variance)
    roots = mixed(OPPONENT.T, warp(luma, chroma, float(weights.softness[0]), table)) / root.scale
    return np.asarray(roots * np.abs(roots) - root.offset)


def develop(
    weights: RealtimeWeights, root: SquareRoot, mosaic: Array, variance: Array
) -> tuple[Array, Array]:
    """Returns each sample's luma, and each cell's two chromas."""
    light, variances = phases(mosaic) + root.offset, phases(variance)
    pairs = [(variances[[a, b]].mean(0), light[a] + light[b]) for a, b in ((1, 2), (0, 3))]
    noise = sum(own / np.maximum(level, root.offset) for own, level in pairs) * root.scale**2 / 2
    roots = root.scale * np.sqrt(light.clip(0))
    planes, response = np.split(convolved(roots, weights.filters, 1), [6])
    across, down = (
        sum(((np.roll(roots, way, axis) - roots) ** 2).sum(0) for way in (1, -1)) for axis in (2, 1)
    )
    gate = (across - down) / (across + down + GATE_NOISE * noise + GATE_FLOOR)
    lumas, chroma = np.split(planes + weights.steering[:, None, None] * gate * response, [4])
    detail = lumas - (mean := lumas.mean(axis=0))
    limits = mixed(weights.sweeps[:, :3], np.stack([noise, (detail**2).sum(0), np.ones_like(mean)]))
    nodes = np.stack([mean, *chroma])
    for edges, limit, constants in zip(CELL_EDGES, limits, weights.sweeps, strict=False):
        nodes = sweep(nodes, limit, constants, edges)
    luma = interleaved(nodes[0] + detail + mixed(weights.feedback, nodes[1:] - chroma))
    limit = limits[-1].repeat(2, 0).repeat(2, 1)
    return sweep(luma, limit, weights.sweeps[-1], SAMPLE_EDGES), nodes[1:]


def sweep(nodes: Array, limit: Array, constants: Array, edges: Sequence[tuple[int, int]]) -> Array:
    """Takes a Jacobi step on (I + μL) x = nodes, with edge weights max(0, 1 - d² / limit)²."""
    shifts = [np.multiply(edge, way) for edge in edges for way in (1, -1)]
    differences = np.array([np.roll(nodes, shift, (1, 2)) - nodes for shift in shifts])
    squares = differences[:, :1] ** 2 + constants[3] * (differences[:, 1:] ** 2).sum(1)[:, None]
    weights = np.maximum(1 - squares / limit, 0) ** 2
    mu = constants[[4, 5, 5][: len(nodes)], None, None]
    return np.asarray(nodes + mu * (weights * differences).sum(0) / (1 + mu * weights.sum(0)))


def warp(luma: Array, chroma: Array, softness: float, table: Array) -> Array:
    """Returns luma and the chromas at the entries of a table that has no jump."""
    a, b = (np.diff(table, axis=axis, append=np.nan) for axis in (2, 1))
    a, b = np.nan_to_num(a), np.nan_to_num(b)
    longest = np.maximum((a**2).sum(0), (b**2).sum(0))
    # The squared axes of an upright ellipse around each pixel's footprint.
    axes = a**2 + b**2 + np.abs(a[0] * a[1] + b[0] * b[1])
    limits = footprints.FILTERED_FROM**2, footprints.SOFT_AT**2
    soft = np.interp(np.minimum(axes, longest), limits, (softness, softness + footprints.SOFTENING))
    view = filtered(luma, table, 2, lambda x, y: cubic(x, soft[0]) * cubic(y, soft[1]))
    xx, yy = a**2 + b**2 + footprints.ROUNDING
    xy, fade = a[0] * a[1] + b[0] * b[1], (footprints.SOFT_AT, footprints.FILTERED_AT)

    def ellipse(x: Array, y: Array) -> Array:
        q = (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy**2) / footprints.RADIUS**2
        return np.asarray((1 - q).clip(0) ** 3 * (1 - footprints.LOBE * q))

    mean = filtered(luma, table, footprints.RADIUS * np.sqrt([xx, yy]).max(), ellipse)
    view += np.interp(np.sqrt(longest), fade, (0, 1)) * (mean - view)
    wide, high = 1 + np.interp(np.sqrt(longest), fade, (0, 1)) * (np.sqrt(axes) - 1).clip(0)

    def tent(x: Array, y: Array) -> Array:
        return np.asarray((wide - np.abs(x)).clip(0) * (high - np.abs(y)).clip(0))

    return np.concatenate([view, filtered(chroma, table / 2 - 0.25, np.max([wide, high]), tent)])


def cubic(distance: Array, softness: Array) -> Array:
    """Is Mitchell and Netravali's cubic, with B = `softness` and B + 2C = 1."""
    b, c, d = softness, (1 - softness) / 2, np.abs(distance)
    inner = (12 - 9 * b - 6 * c) * d**3 + (12 * b + 6 * c - 18) * d**2 + 6 - 2 * b
    outer = (-b - 6 * c) * d**3 + (6 * b + 30 * c) * d**2 - (12 * b + 48 * c) * d + 8 * b + 24 * c
    return np.asarray(np.select([d < 1, d < 2], [inner, outer]) / 6)


def filtered(
    image: Array, table: Array, radius: float, kernel: Callable[[Array, Array], Array]
) -> Array:
    """Returns the weighted mean around each entry. `kernel` weighs a tap by its offset."""
    total, weights = np.zeros((len(image), *table.shape[1:])), np.zeros(table.shape[1:])
    for offset in product(range(-int(radius), int(radius) + 2), repeat=2):
        x, y = taps = np.floor(table).astype(int) + np.reshape(offset, (2, 1, 1))
        weights += (weight := kernel(*(taps - table)))
        total += weight * image[:, y % image.shape[1], x % image.shape[2]]
    return total / weights
