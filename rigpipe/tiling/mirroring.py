"""Finds the samples that stand in for those beyond the sensor or the image circle."""

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.tiling.rim import Rim

_NONE = 2**30


def mirror_indices(rim: Rim, box: tuple[int, int, int, int]) -> Array:
    """Pairs each wanted sample that is not usable with one of its colour, mirrored in the rim.

    Returns (2, n) flat indices in the crop that has this `box`: where to write, and to read.
    """
    sent, count = rim.usable(*box[:2]), np.zeros(1, np.int64)
    pairs = np.empty((int((np.diff(rim.wanted) - np.diff(sent)).sum()), 2), np.int32)
    _mirror(*rim.area, box, rim.wanted, sent, float(rim.depth), pairs, count)
    return np.ascontiguousarray(pairs[: count[0]].T)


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
        for way in -1, 1:
            begin, limit = (start - 1, wanted[row, 0] - 1) if way < 0 else (stop, wanted[row, 1])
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
    to = max(first + ((first - at) & 1), min(at, end - 1 - ((end - 1 - at) & 1)))
    return to - at if to < end else _NONE
