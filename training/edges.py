"""Sums a graph's weighted edges at each node, with the gradient written out for speed.

Planes are flattened, so that a neighbour is a fixed distance away.
"""

from functools import lru_cache
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

from rigpipe.methods.learned.weights import DIAGONAL_WEIGHT, DIRECTIONS

_compiled = numba.njit(fastmath=True, error_model="numpy", cache=True, nogil=True)
_TWO = np.float32(2)
_MAX_NODES = 66_000  # a constant distance between scratch planes lets LLVM vectorize the loops


class EdgeSums(torch.autograd.Function):
    """Maps nodes to Σ w (neighbour − node) in luma and chromas, and Σ w, as four planes.

    The nodes are (n, 4, rows, columns), with the tolerance last. `contrast` weighs luma and chroma,
    and neighbours are `step` apart. If `steered`, a node weighs its edges by its own tolerance
    alone, and the result's first axis has each direction. Otherwise it has their sum.
    """

    @staticmethod
    def forward(context: Any, nodes: Tensor, contrast: Tensor, step: int, steered: bool) -> Tensor:
        context.save_for_backward(nodes, contrast)
        context.edges = _edges(*nodes.shape[2:], step, steered)
        sums = torch.zeros(len(DIRECTIONS) if steered else 1, *nodes.shape)
        graph = _flat(nodes), *contrast.detach().numpy()
        for index, *edges in context.edges:
            _add_edges(*graph, *edges, _flat(sums[index]))
        return sums

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor | None, ...]:
        nodes, contrast = context.saved_tensors
        of_nodes, of_contrast = torch.zeros(nodes.shape), torch.zeros(2)
        graph, targets = (_flat(nodes), *contrast.detach().numpy()), _flat(of_nodes)
        of_sums = _flat(outer)
        for index, *edges in context.edges:
            _add_gradients(*graph, *edges, of_sums[index], targets, of_contrast.numpy())
        return of_nodes, of_contrast, None, None


@lru_cache(32)
def _edges(rows: int, columns: int, step: int, steered: bool) -> list[tuple]:
    """Lists sets of parallel edges: which sum they go to, their ends' offsets, and fixed weights.

    Last comes 1 if both ends share an edge, or 0 if it is the first end's alone.
    """
    if rows * columns > _MAX_NODES:
        raise ValueError(f"A graph of {rows} x {columns} has over {_MAX_NODES} nodes.")
    edges = []
    for index, (down, right) in enumerate(DIRECTIONS):
        apart, ends = step * (down * columns + right), np.arange(columns) + step * right
        nearness = ((ends >= 0) & (ends < columns)) * (DIAGONAL_WEIGHT if down and right else 1)
        nearness = np.tile(np.float32(nearness), rows)[:-apart]
        if steered:
            edges += [(index, ends, nearness, np.float32(0)) for ends in ((0, apart), (apart, 0))]
        else:
            edges.append((0, (0, apart), nearness, np.float32(1)))
    return edges


def _flat(planes: Tensor) -> np.ndarray:
    return planes.detach().contiguous().numpy().reshape(*planes.shape[:-2], -1)


@_compiled
def _add_edges(
    nodes: np.ndarray,
    luma: float,
    chroma: float,
    ends: tuple[int, int],
    nearness: np.ndarray,
    shared: float,
    sums: np.ndarray,
) -> None:
    edges = np.empty((4, _MAX_NODES), np.float32)
    for n in range(len(nodes)):
        x = nodes[n]
        for e in range(len(nearness)):
            i, j = np.uint64(e + ends[0]), np.uint64(e + ends[1])
            y, u, v = x[0, j] - x[0, i], x[1, j] - x[1, i], x[2, j] - x[2, i]
            both = (_TWO - shared) * x[3, i] + shared * x[3, j]
            root = both / (both + luma * y * y + chroma * (u * u + v * v))
            w = nearness[e] * root * root
            edges[0, e], edges[1, e], edges[2, e], edges[3, e] = w * y, w * u, w * v, w
        _add_at(edges, len(nearness), sums[n], ends[0], 1, 1)
        if shared:
            _add_at(edges, len(nearness), sums[n], ends[1], -1, 1)


@_compiled
def _add_gradients(
    nodes: np.ndarray,
    luma: float,
    chroma: float,
    ends: tuple[int, int],
    nearness: np.ndarray,
    shared: float,
    of_sums: np.ndarray,
    of_nodes: np.ndarray,
    of_contrast: np.ndarray,
) -> None:
    edges = np.empty((4, _MAX_NODES), np.float32)
    for n in range(len(nodes)):
        x, g = nodes[n], of_sums[n]
        of_luma = of_chroma = np.float32(0)
        for e in range(len(nearness)):
            i, j = np.uint64(e + ends[0]), np.uint64(e + ends[1])
            y, u, v = x[0, j] - x[0, i], x[1, j] - x[1, i], x[2, j] - x[2, i]
            of_y, of_u, of_v = (
                g[0, i] - shared * g[0, j],
                g[1, i] - shared * g[1, j],
                g[2, i] - shared * g[2, j],
            )
            both = (_TWO - shared) * x[3, i] + shared * x[3, j]
            total = both + luma * y * y + chroma * (u * u + v * v)
            w = nearness[e] * (both / total) * (both / total)
            of_log = _TWO * w * (of_y * y + of_u * u + of_v * v + g[3, i] + shared * g[3, j])
            of_total = -of_log / total  # the logarithm is that of both / total
            of_luma += of_total * y * y
            of_chroma += of_total * (u * u + v * v)
            edges[0, e] = w * of_y + _TWO * luma * y * of_total
            edges[1, e] = w * of_u + _TWO * chroma * u * of_total
            edges[2, e] = w * of_v + _TWO * chroma * v * of_total
            edges[3, e] = of_log / both + of_total
        _add_at(edges, len(nearness), of_nodes[n], ends[0], -1, _TWO - shared)
        _add_at(edges, len(nearness), of_nodes[n], ends[1], 1, shared)
        of_contrast[0] += of_luma
        of_contrast[1] += of_chroma


@_compiled
def _add_at(
    edges: np.ndarray, count: int, sums: np.ndarray, end: int, first_three: float, fourth: float
) -> None:
    """Adds the edges' four values at one of their ends, times these factors."""
    for plane in range(4):
        factor = np.float32(first_three if plane < 3 else fourth)
        for e in range(count):
            sums[plane, np.uint64(e + end)] += factor * edges[plane, e]
