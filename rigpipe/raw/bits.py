"""Unpacks rows of 10-, 12- and 14-bit packed samples into 16-bit words.

Each kernel fills `out`, whose width is a whole number of groups, from the start of each of `rows`.
"""

from collections.abc import Callable

from numba import njit

from rigpipe.core.arrays import Array


@njit(cache=True, nogil=True)
def _mipi10(rows: Array, out: Array) -> None:
    """Unpacks four high bytes, then four pairs of low bits, the first sample's lowest."""
    for y in range(out.shape[0]):
        row, line = rows[y], out[y]
        for i in range(line.size // 4):
            low = row[5 * i + 4]
            for k in range(4):
                line[4 * i + k] = row[5 * i + k] << 2 | low >> 2 * k & 3


@njit(cache=True, nogil=True)
def _mipi12(rows: Array, out: Array) -> None:
    for y in range(out.shape[0]):
        row, line = rows[y], out[y]
        for i in range(line.size // 2):
            a, b, low = row[3 * i], row[3 * i + 1], row[3 * i + 2]
            line[2 * i] = a << 4 | low & 15
            line[2 * i + 1] = b << 4 | low >> 4


@njit(cache=True, nogil=True)
def _mipi14(rows: Array, out: Array) -> None:
    for y in range(out.shape[0]):
        row, line = rows[y], out[y]
        for i in range(line.size // 4):
            low = row[7 * i + 4] | row[7 * i + 5] << 8 | row[7 * i + 6] << 16
            for k in range(4):
                line[4 * i + k] = row[7 * i + k] << 6 | low >> 6 * k & 63


@njit(cache=True, nogil=True)
def _stream10(rows: Array, out: Array) -> None:
    """Unpacks one stream of bits, the lowest first."""
    for y in range(out.shape[0]):
        row, line = rows[y], out[y]
        for i in range(line.size // 4):
            for k in range(4):
                line[4 * i + k] = (row[5 * i + k] | row[5 * i + k + 1] << 8) >> 2 * k & 1023


@njit(cache=True, nogil=True)
def _stream12(rows: Array, out: Array) -> None:
    for y in range(out.shape[0]):
        row, line = rows[y], out[y]
        for i in range(line.size // 2):
            a, shared, b = row[3 * i], row[3 * i + 1], row[3 * i + 2]
            line[2 * i] = a | (shared & 15) << 8
            line[2 * i + 1] = shared >> 4 | b << 4


@njit(cache=True, nogil=True)
def _gige(rows: Array, out: Array, low_bits: int) -> None:
    """Unpacks two high bytes around one whose halves each hold a sample's `low_bits`."""
    mask = (1 << low_bits) - 1
    for y in range(out.shape[0]):
        row, line = rows[y], out[y]
        for i in range(line.size // 2):
            a, low, b = row[3 * i], row[3 * i + 1], row[3 * i + 2]
            line[2 * i] = a << low_bits | low & mask
            line[2 * i + 1] = b << low_bits | low >> 4 & mask


UNPACKERS: dict[str, Callable[[Array, Array], None]] = {
    "mipi10": _mipi10,
    "mipi12": _mipi12,
    "mipi14": _mipi14,
    "10p": _stream10,
    "12p": _stream12,
    "10packed": lambda rows, out: _gige(rows, out, 2),
    "12packed": lambda rows, out: _gige(rows, out, 4),
}
