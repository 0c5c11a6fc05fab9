"""Moves the nodes of a tile's meshes by its camera's parallax, so a pixel is interpolated once."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.grid import Grid
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.mesh import measured
from rigpipe.methods.table import SPACINGS, Table, node_count, resampled
from rigpipe.render.grid_kernels import differs, grid_at
from rigpipe.tiling.meshes import first_entries
from rigpipe.tiling.tile import Tile

_NODES_A_POINT = 0.9  # the fewest, along each axis, for each of the shifts' own points


class _Stack(NamedTuple):
    """Holds those of a view's meshes that have one spacing."""

    indices: Array  # of their patches
    spacing: int
    nodes: Float32
    spans: Array
    boxes: Array  # (n, 4) x, y, width and height of the view's pixels that the nodes span


_STACKS = WeakKeyDictionary[Tile, dict[tuple[int, int], list[_Stack]]]()


def shifted_tables(tile: Tile, shifts: Sequence[Grid | None]) -> list[Table]:
    """Returns the tile's tables with `shifts` added: by view, two planes on that view's pixels."""
    tables, known = list(tile.tables), _STACKS.setdefault(tile, {})
    for view, grid in ((view, grid) for view, grid in enumerate(shifts) if grid):
        widest = next((each for each in SPACINGS if each * _NODES_A_POINT <= min(grid.step)), 1)
        if (view, widest) not in known:
            known[view, widest] = _stacks(tile, view, widest)
        planes = grid.planes if tile.binning == 1 else grid.planes / np.float32(tile.binning)
        for indices, spacing, nodes, spans, boxes in known[view, widest]:
            moved = differs(grid, boxes, 0)
            _move(own := nodes[moved], boxes[moved], planes, grid_at(grid, 0, 0))
            shifted = measured(own, spacing, spans[moved])
            for index, table in zip(indices[moved].tolist(), shifted, strict=True):
                tables[index] = table
    return tables


def _stacks(tile: Tile, view: int, widest: int) -> list[_Stack]:
    """Stacks a view's meshes, with more nodes where theirs are over `widest` apart."""
    groups, stacks = defaultdict[int, list[int]](list), []
    for index in np.flatnonzero(tile.placements[:, 0] == view).tolist():
        groups[tile.patches[index].mesh.spacing].append(index)
    for own, indices in groups.items():
        patches, spacing = [tile.patches[index] for index in indices], min(own, widest)
        spans, strides = np.array([p.spans for p in patches]), np.array([p.stride for p in patches])
        entries = np.arange(node_count(spans.shape[1], spacing)) * spacing
        nodes = resampled(np.array([patch.mesh.nodes for patch in patches]), own, entries)
        starts = first_entries(
            tile.placements[indices, 1:3], strides, (spans.shape[1] - tile.side) // 2
        )
        boxes = np.column_stack([starts, entries[-1] * strides, np.full(len(starts), entries[-1])])
        stacks.append(_Stack(np.array(indices), spacing, nodes, spans, boxes))
    return stacks


@kernel
def _move(nodes: Float32, boxes: Array, shifts: Float32, grid: tuple[float, ...]) -> None:
    count, (_, height, width) = nodes.shape[-1], shifts.shape
    for mesh in range(len(nodes)):
        left, top = grid[0] + boxes[mesh, 0] * grid[2], grid[1] + boxes[mesh, 1] * grid[3]
        across, down = (
            boxes[mesh, 2] * grid[2] / (count - 1),
            boxes[mesh, 3] * grid[3] / (count - 1),
        )
        for row in range(count):
            above, below, lower = _between(top + row * down, height)
            for column in range(count):
                before, after, later = _between(left + column * across, width)
                for axis in range(2):
                    a, b = shifts[axis, above, before], shifts[axis, above, after]
                    c, d = shifts[axis, below, before], shifts[axis, below, after]
                    a, c = a + (b - a) * later, c + (d - c) * later
                    nodes[mesh, axis, row, column] += a + (c - a) * lower


@inlined
def _between(place: float, count: int) -> tuple[np.uint64, np.uint64, np.float32]:
    """Returns the points on each side of a place, and the second's share."""
    place = min(max(place, 0.0), count - 1.0)
    first = int(place)
    return np.uint64(first), np.uint64(min(first + 1, count - 1)), np.float32(place - first)
