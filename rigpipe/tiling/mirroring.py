"""Finds the samples that stand in for those beyond the sensor or the image circle."""

from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.table import row_spans

_NONE = 2**30


class UsableArea(NamedTuple):
    """Holds the first and end usable sample of each row of a sensor, and of each column."""

    rows: Array
    columns: Array

    @classmethod
    def of(cls, usable: Mask) -> "UsableArea":
        """Takes a (height, width) mask. What lies between usable samples of a row is usable too."""
        rows, columns = row_spans(usable), np.zeros((usable.shape[1], 2), np.int32)
        _transpose(rows, columns)
        return cls(rows, columns)


def mirror_indices(
    area: UsableArea, box: tuple[int, int, int, int], wanted: Array, sent: Array, depth: float
) -> Array:
    """Pairs each wanted sample that is not sent with one of its colour, mirrored in the rim.

    `wanted` and `sent` are the spans of the crop's rows, which has this `box`. Samples further out
    than `depth` are left. Returns (2, n) flat indices in the crop: where to write, and to read.
    """
    pairs = np.empty((int((np.diff(wanted) - np.diff(sent)).sum()), 2), np.int32)
    count = np.zeros(1, np.int64)
    _mirror(area.rows, area.columns, box, wanted, sent, float(depth), pairs, count)
    return np.ascontiguousarray(pairs[: count[0]].T)


@kernel
def _transpose(rows: Array, columns: Array) -> None:
    for y in range(len(rows)):
        for x in range(rows[y, 0], rows[y, 1]):
            columns[x, 0], columns[x, 1] = columns[x, 0] if columns[x, 1] else y, y + 1


@kernel
def _mirror(
    rows: Array,
    columns: Array,
    box: tuple[int, int, int, int],
    wanted: Array,
    sent: Array,
    depth: float,
    pairs: Array,
    count: Array,
) -> None:
    left, top, width, height = box
    first, end = _filled(rows)
    first_sent, end_sent = _filled(sent)
    for row in range(height):
        start, stop = (
            (sent[row, 0], sent[row, 1]) if sent[row, 1] else (wanted[row, 0], wanted[row, 0])
        )
        # Outwards from the rim, on each side.
        for begin, limit, way in (start - 1, wanted[row, 0] - 1, -1), (stop, wanted[row, 1], 1):
            for column in range(begin, limit, way):
                x, y = left + column, top + row
                dx, dy = _to_line(rows, y, x), _to_line(columns, x, y)
                if dx == _NONE and dy == _NONE:  # past a corner
                    dy = _to_span(first, end, y)
                    dx = _to_line(rows, y + dy, x)
                    foot = float(dx), float(dy)
                else:  # the nearest point of the line through those two
                    share = float(dy) ** 2 / max(float(dx) ** 2 + float(dy) ** 2, 1.0)
                    foot = dx * share, dy * (1 - share)
                if foot[0] ** 2 + foot[1] ** 2 > depth * depth:
                    if sent[row, 1] and abs(column - begin) % 2:
                        break
                    continue
                x, y = column + 2 * round(foot[0]), row + 2 * round(foot[1])
                y += _to_span(first_sent, end_sent, y)
                inwards = 2 if 2 * y < first_sent + end_sent else -2
                while 0 <= y < height and _to_line(sent, y, x) == _NONE:
                    y += inwards
                if 0 <= y < height:
                    pairs[count[0], 0] = row * width + column
                    pairs[count[0], 1] = y * width + x + _to_line(sent, y, x)
                    count[0] += 1


@inlined
def _filled(spans: Array) -> tuple[int, int]:
    first, end = len(spans), 0
    for line in range(len(spans)):
        if spans[line, 1]:
            first, end = min(first, line), line + 1
    return first, end


@inlined
def _to_line(spans: Array, line: int, at: int) -> int:
    return _to_span(spans[line, 0], spans[line, 1], at) if 0 <= line < len(spans) else _NONE


@inlined
def _to_span(first: int, end: int, at: int) -> int:
    """Returns the even distance from `at` into a span, or _NONE if it has no such place."""
    to = max(first + (first - at) % 2, min(at, end - 1 - (end - 1 - at) % 2))
    return to - at if to < end else _NONE
