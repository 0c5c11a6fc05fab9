"""Lays out a seam's result: its corrections on the strip, at half the strip's resolution."""

from typing import NamedTuple, Self

from rigpipe.core.arrays import Float32
from rigpipe.render.seam.strip import FIELD_ANGLES

_PLANES = 7


class SeamFields(NamedTuple):
    """Holds planes of (FIELD_ANGLES, columns / 2) values."""

    shifts: Float32  # (2, 2, ...): each camera's, along and across the strip, in radians times 100
    logs: Float32  # (3, ...): the logarithm of the first camera's colour over the second's

    @classmethod
    def of(cls, result: Float32) -> Self:
        """Returns views of a task's result."""
        whole = result.size - result.size % (_PLANES * len(FIELD_ANGLES))
        planes = result.reshape(-1)[:whole].reshape(_PLANES, len(FIELD_ANGLES), -1)
        return cls(planes[:4].reshape(2, 2, *planes.shape[1:]), planes[4:])


def result_rows(columns: int) -> int:
    """Returns how many rows of three values hold the fields of a strip of so many columns."""
    return -(-_PLANES * len(FIELD_ANGLES) * (columns // 2) // 3)
