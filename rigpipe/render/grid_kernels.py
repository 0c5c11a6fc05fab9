"""Reads a coarse grid of planes over an output's patches, for kernels that correct them."""

import numpy as np

from rigpipe.core.arrays import Array, Float32, Mask
from rigpipe.core.grid import Grid
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.simd import LANES, fma, store


def grid_at(grid: Grid, x: int, y: int) -> tuple[float, ...]:
    """Returns where a patch's corner lies among a grid's points, and their number to its pixel."""
    (left, top), (across, down) = grid.origin, grid.step
    return (x - left) / across, (y - top) / down, 1 / across, 1 / down


@inlined
def spread_rows(
    planes: Array, grid: tuple[float, ...], y: int, loaded: int, rows: Float32
) -> tuple[int, int, float]:
    """Spreads the grid's rows above and below a patch's row `y` over its columns, if they are new.

    Returns the last row that is loaded, which of `rows` is above, and the share of the other.
    """
    count, height, width = planes.shape
    down = min(max(grid[1] + y * grid[3], 0.0), height - 1.0)
    for row in range(max(int(down), loaded + 1), int(down) + 2):
        source = min(row, height - 1)
        for start in range(0, rows.shape[2], LANES):
            x = min(start, rows.shape[2] - LANES)
            place = grid[0] + x * grid[2]
            first = min(max(int(place), 0), width - 1)
            end = min(int(place + (LANES - 1) * grid[2]) + 1, width - 1)
            across = fma(simd.lane_indices(), grid[2], place - first)
            for plane in range(count):
                values = simd.splat(planes[plane, source, first])
                for point in range(first, end):
                    rise = planes[plane, source, point + 1] - planes[plane, source, point]
                    share = simd.smaller(simd.larger(across - (point - first), 0), 1)
                    values = fma(share, rise, values)
                store(rows, (row % 2, plane, x), values)
    return int(down) + 1, int(down) % 2, down - int(down)


def differs(grid: Grid, boxes: Array, value: float) -> Mask:
    """Says whether a grid leaves `value` anywhere in each of (n, 4) x, y, width and height."""
    found = np.zeros(len(boxes), bool)
    _search(
        grid.planes, grid_at(grid, 0, 0), boxes.astype(np.int64, order="C"), float(value), found
    )
    return found


@kernel
def _search(
    planes: Array, grid: tuple[float, ...], boxes: Array, value: float, found: Mask
) -> None:
    count, height, width = planes.shape
    for box in range(len(boxes)):
        x, y = grid[0] + boxes[box, 0] * grid[2], grid[1] + boxes[box, 1] * grid[3]
        left, top = min(max(int(x), 0), width - 1), min(max(int(y), 0), height - 1)
        right = min(max(int(x + boxes[box, 2] * grid[2]) + 2, 1), width)
        bottom = min(max(int(y + boxes[box, 3] * grid[3]) + 2, 1), height)
        for line in range(count * (bottom - top)):
            points, other = planes[line % count, top + line // count, left:], False
            for column in range(right - left):
                other |= points[column] != np.float32(value)
            if other:
                found[box] = True
                break
