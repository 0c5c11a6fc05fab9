"""Proposes the ways to cut a frame into cells that may each hold one image circle."""

import itertools
from collections.abc import Iterator
from typing import TypeAlias

import cv2
import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.limits import MAX_CAMERAS

Cell: TypeAlias = tuple[int, int, int, int]  # left, top, width, height

_SMALL_SIDE = 400
_MIN_CELL = 32
_MAX_ASPECT = 2.0  # of a cell
_MAX_GRIDS = 4


def likely_grids(grey: Array) -> list[list[Cell]]:
    """Lists the lit cells of each grid, row by row, with the likeliest first and the whole last."""
    height, width = grey.shape
    shrink = max(round(max(width, height) / _SMALL_SIDE), 2)
    small = cv2.blur(grey, (shrink, shrink))[::shrink, ::shrink]
    bright = max(float(np.percentile(small, 95)), 1e-6)
    whole, rated = (0, 0, width, height), []
    # The circles may fill the frame, or leave a margin all round.
    lit = cv2.boundingRect(cv2.medianBlur((small > 0.05 * bright).astype(np.uint8), 5))
    left, top, across, down = (side * shrink for side in lit)
    boxes = [whole, (left, top, min(across, width - left), min(down, height - top))]
    for box in boxes[: 1 + (across < 0.9 * width or down < 0.9 * height)]:
        for cells in _grids(box):
            levels = np.array([_levels(small, np.divide(cell, shrink)) for cell in cells])
            middles, corners = levels.clip(0).T + 0.002 * bright
            if (contrast := float(np.median(middles / corners))) > 2:
                used = [c for c, m, o in zip(cells, middles, corners, strict=True) if m > 1.5 * o]
                rated.append((contrast * len(used), used))
    rated.sort(key=lambda grid: -grid[0])
    grids = [cells for _, cells in rated[:_MAX_GRIDS] if len(cells) > 1]
    # Flare can light the corners, so a pair, which is the usual grid, is always tried.
    pairs = [cells for cells in _grids(whole) if len(cells) == 2 and cells not in grids]
    return [*grids, *pairs, [whole]]


def _grids(box: Cell) -> Iterator[list[Cell]]:
    left, top, width, height = box
    for rows in range(1, MAX_CAMERAS + 1):
        for columns in range(1 + (rows == 1), MAX_CAMERAS // rows + 1):
            size = width // columns, height // rows
            if min(size) >= _MIN_CELL and max(size) < _MAX_ASPECT * min(size):
                yield [
                    (left + column * width // columns, top + row * height // rows, *size)
                    for row, column in itertools.product(range(rows), range(columns))
                ]


def _levels(small: Array, cell: Array) -> tuple[float, float]:
    """Returns how bright a cell's middle is, and its brightest corner but one."""
    left, top, width, height = np.rint(cell).astype(int).tolist()
    part = small[top : top + height, left : left + width]
    rows, columns = (max(side // 16, 1) for side in part.shape)
    ends = itertools.product((np.s_[:rows], np.s_[-rows:]), (np.s_[:columns], np.s_[-columns:]))
    middle = part[height // 4 : height - height // 4, width // 4 : width - width // 4]
    return float(middle.mean()), sorted(float(part[end].mean()) for end in ends)[-2]
