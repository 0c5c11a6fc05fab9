"""Unpacks rows of 10-, 12- and 14-bit packed samples into 16-bit words.

Each kernel fills `out`, whose width is a whole number of groups, from the start of each of `rows`.
"""

from collections.abc import Callable

from numba import njit

from rigpipe.core.arrays import Array

Unpacker = Callable[[Array, Array], None]


def _mipi(bits: int, group: int) -> Unpacker:
    """Unpacks `group` high bytes, then those samples' low bits, the first sample's lowest."""
    size, low_bits = bits * group // 8, bits - 8

    @njit(cache=True, nogil=True)
    def unpack(rows: Array, out: Array) -> None:
        for y in range(out.shape[0]):
            row, line = rows[y], out[y]
            for i in range(line.size // group):
                lows = 0
                for k in range(size - group):
                    lows |= row[size * i + group + k] << 8 * k
                for k in range(group):
                    low = lows >> low_bits * k & (1 << low_bits) - 1
                    line[group * i + k] = row[size * i + k] << low_bits | low

    return unpack


def _bit_stream(bits: int, group: int) -> Unpacker:
    """Unpacks one stream of bits, the lowest first."""
    size = bits * group // 8

    @njit(cache=True, nogil=True)
    def unpack(rows: Array, out: Array) -> None:
        for y in range(out.shape[0]):
            row, line = rows[y], out[y]
            for i in range(line.size // group):
                for k in range(group):
                    word = row[size * i + k] | row[size * i + k + 1] << 8
                    line[group * i + k] = word >> (bits - 8) * k & (1 << bits) - 1

    return unpack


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


UNPACKERS: dict[str, Unpacker] = {
    "mipi10": _mipi(10, 4),
    "mipi12": _mipi(12, 2),
    "mipi14": _mipi(14, 4),
    "10p": _bit_stream(10, 4),
    "12p": _bit_stream(12, 2),
    "10packed": lambda rows, out: _gige(rows, out, 2),
    "12packed": lambda rows, out: _gige(rows, out, 4),
}
