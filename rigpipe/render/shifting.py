"""Shifts a tile's tables by its camera's parallax, so that a pixel is still interpolated once."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.grid import Grid
from rigpipe.methods.compiling import kernel
from rigpipe.methods.simd import LANES, fma, load, store
from rigpipe.methods.table import Table
from rigpipe.render.grid_kernels import grid_at, grid_ranges, spread_rows
from rigpipe.tiling.tile import Tile


def shifted_tables(tile: Tile, shifts: Sequence[Grid | None]) -> list[Table]:
    """Returns the tile's tables with `shifts` added: by view, two planes on that view's pixels."""
    tables, side = list(tile.tables), tile.places.shape[-1]
    strides, halo = tile.strides, (side - tile.valid.shape[-1]) // 2
    lefts = tile.placements[:, 1] - (halo + (strides > 1)) * strides
    boxes = np.column_stack([lefts, tile.placements[:, 2] - halo, side * strides, side + 0 * lefts])
    for view, grid in enumerate(shifts):
        if grid is None or side < LANES:
            continue
        own = np.flatnonzero(tile.placements[:, 0] == view)
        ranges = grid_ranges(grid, boxes[own])
        slopes = np.hypot(*ranges[:, 2].T) / grid.step[0] * strides[own]
        moved = ranges.any(axis=(1, 2))
        for index, (left, top, width, _), extremes, slope in zip(
            own[moved].tolist(),
            boxes[own[moved]].tolist(),
            ranges[moved, :2].reshape(-1, 4),
            slopes[moved].tolist(),
            strict=True,
        ):
            old, shift = (
                tables[index],
                partial(_shifted, grid.planes, grid_at(grid, left, top, width // side)),
            )
            tables[index] = Table(
                old.stored, old.wanted, old.window, old.boxes + extremes, old.step + slope, shift
            )
    return tables


def _shifted(shifts: Float32, grid: tuple[float, ...], entries: Float32) -> Float32:
    out, rows = np.empty_like(entries), np.empty((2, 2, entries.shape[2]), np.float32)
    _add_shifts(entries, shifts, grid, rows, out)
    return out


@kernel
def _add_shifts(
    entries: Float32, shifts: Array, grid: tuple[float, ...], rows: Float32, out: Float32
) -> None:
    loaded, side = -1, entries.shape[2]
    for y in range(entries.shape[1]):
        loaded, upper, share = spread_rows(shifts, grid, y, loaded, rows)
        for axis in range(2):
            for start in range(0, side, LANES):
                x = min(start, side - LANES)
                above, below = load(rows, (upper, axis, x)), load(rows, (1 - upper, axis, x))
                moved = load(entries, (axis, y, x)) + fma(below - above, share, above)
                store(out, (axis, y, x), moved)
