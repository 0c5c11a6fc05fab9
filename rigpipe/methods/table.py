"""Defines `Table`: where one patch's pixels lie on the sensor, and which of them are wanted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rigpipe.core.arrays import Float32, Float64, Mask

_BOX_SIDE = 34  # entries; one box around a turned or curved patch would hold much else


@dataclass(frozen=True, eq=False)
class Table:
    """Holds a patch's reverse map, with what is measured once and needed for every frame."""

    stored: Float32  # (2, side, side): sensor x and y, with a halo around the patch
    wanted: Float32  # the same, but NaN further than the halo from a wanted pixel
    window: tuple[int, int, int, int]  # left, top, right and bottom of the wanted pixels
    boxes: Float64  # (n, 4) minimum x and y, and maximum x and y, that cover the entries needed
    step: float  # the longest distance between neighbours among those, in sensor pixels
    # Adds one frame's parallax. That is left until a table is read, while it is in the cache.
    shifted: Callable[[Float32], Float32] = np.asarray

    @property
    def places(self) -> Float32:
        return self.shifted(self.stored)

    @property
    def needed(self) -> Float32:
        return self.shifted(self.wanted)

    @classmethod
    def of(cls, places: Float32, wanted: Mask) -> "Table":
        """Measures a table. `wanted` is (patch, patch), and true somewhere."""
        places, needed = (
            np.ascontiguousarray(places, np.float32),
            with_halo(wanted, places.shape[-1]),
        )
        known = places if needed.all() else np.where(needed, places, np.float32(np.nan))
        starts = np.arange(0, len(needed), _BOX_SIDE)
        corners = (f.reduceat(f.reduceat(known, starts, 2), starts, 1) for f in (np.fmin, np.fmax))
        boxes = np.concatenate([*corners], dtype=float).reshape(4, -1).T
        used = ~np.isnan(boxes).any(axis=1)
        with np.errstate(all="ignore"):
            steps = (np.square(np.diff(known, axis=axis)) for axis in (1, 2))
            square = max(np.fmax.reduce(x + y, None, initial=0) for x, y in steps)
        rows, columns = (np.flatnonzero(wanted.any(axis)).tolist() for axis in (1, 0))
        return cls(
            places,
            np.ascontiguousarray(known),
            (columns[0], rows[0], columns[-1] + 1, rows[-1] + 1),
            np.nan_to_num(boxes[used] if used.any() else boxes[:1]),
            float(np.sqrt(square)),
        )


def with_halo(mask: Mask, side: int) -> Mask:
    """Widens a patch's mask on all sides, to that of a table of `side`."""
    for _ in range(2):  # along each axis in turn
        grown = np.zeros((side, mask.shape[1]), bool)
        for shift in range(side - len(mask) + 1):
            grown[shift : shift + len(mask)] |= mask
        mask = grown.T
    return mask
