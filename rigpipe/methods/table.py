"""Defines `Table`: where one patch's pixels lie on the sensor, and which of them are needed.

A table has an entry for each pixel of its patch, and for a halo around it. It keeps only a mesh:
a node at every `spacing`-th entry, between which the entries are bilinear.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rigpipe.core.arrays import Array, Float32, Float64, Mask

SPACINGS = 16, 8, 4, 2, 1


class Table(NamedTuple):
    """Holds a patch's reverse map, with what a method must know before it reads any of it."""

    nodes: Float32  # (2, count, count): sensor x and y. The last may lie past the table's end
    spacing: int
    spans: Array  # (side, 2) int32: each row's first and end entry within a halo of a wanted pixel
    window: Sequence[int]  # left, top, right and bottom of those entries
    boxes: Float64  # (n, 4) minimum x and y, and maximum x and y, that cover those entries
    step: float  # the longest distance between neighbours among them, in sensor pixels

    @property
    def places(self) -> Float32:
        """All of its entries, as (2, side, side). Kernels use `mesh.expand`."""
        return resampled(self.nodes, self.spacing, np.arange(len(self.spans)))


def node_count(side: int, spacing: int) -> int:
    """Returns how many nodes span `side` entries."""
    return -(-(side - 1) // spacing) + 1


def resampled(nodes: Array, spacing: int, entries: Array, taps: int = 2) -> Float32:
    """Interpolates (..., count, count) nodes at these entries of both axes, by Lagrange's rule."""
    at, count = entries / spacing, nodes.shape[-1]
    first = (at.astype(int) + 1 - taps // 2).clip(0, count - taps)
    basis = np.zeros((len(at), count), nodes.dtype)
    for tap in range(taps):
        others = [(at - first - other) / (tap - other) for other in range(taps) if other != tap]
        basis[np.arange(len(at)), first + tap] = np.prod(others, axis=0)
    return np.asarray(basis @ nodes @ basis.T, np.float32)


def row_spans(mask: Mask) -> Array:
    """Returns each row's first and end true column, as (..., rows, 2). An empty row has 0, 0."""
    first, end = mask.argmax(axis=-1), mask.shape[-1] - mask[..., ::-1].argmax(axis=-1)
    return np.asarray(np.stack([first, end], axis=-1) * mask.any(axis=-1, keepdims=True), np.int32)


def with_halo(spans: Array, halo: int) -> Array:
    """Widens (..., patch, 2) spans of pixels on all sides, to those of their tables' entries."""
    far, padding = 2**30, [(0, 0)] * (spans.ndim - 2) + [(2 * halo, 2 * halo)]
    signed = np.where(spans[..., 1] > 0, [spans[..., 0], -2 * halo - spans[..., 1]], far)
    padded = np.pad(signed, [(0, 0), *padding], constant_values=far)
    first, end = np.moveaxis(sliding_window_view(padded, 2 * halo + 1, -1), -1, 0).copy().min(0)
    return np.asarray(np.stack([first, -end], axis=-1) * (first < far)[..., None], np.int32)
