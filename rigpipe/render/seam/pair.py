"""Works out where a seam's two cameras see a thing, given how near it is.

A camera is taken to stand out from the rig's centre along its own axis, at a position p, and so
to see the centre's direction d at d - nearness · p. No length is needed: nearness is in units of
that distance.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods.compiling import kernel
from rigpipe.render.seam.strip import STEP

_MIN_LEVEL, _MIN_DISTANCE = np.float32(0.2), np.float32(0.5)


@dataclass(frozen=True, eq=False)
class CameraPair:
    """Holds where a seam's cameras stand, from the `column_table` of each."""

    tables: Float32  # (2, 4, columns)
    # (2, 5, columns): each camera's position, outward and along the seam; the cosine and the sine
    # of the seam's latitude; and its slope.
    stance: Float32

    @classmethod
    def of(cls, tables: Float32) -> Self:
        (around, middle), level = tables[0, :2], np.cos(tables[:, 2, :1])
        stance = np.empty((2, 5, len(around)), np.float32)
        stance[:, 0], stance[:, 1] = level * np.cos(around), -level * np.sin(around)
        stance[:, 2], stance[:, 3] = np.cos(middle), np.sin(middle)
        stance[:, 4] = np.gradient(middle) / STEP
        return cls(tables, stance)

    def offset_by(self, x: float, y: float) -> Self:
        """Moves the first camera from the second, square to the pole, by shares of `apart`."""
        cos, sin = np.cos(self.tables[0, 0]), np.sin(self.tables[0, 0])
        moves, stance = np.array([x * cos + y * sin, y * cos - x * sin]), self.stance.copy()
        stance[0, :2] += moves * (self.apart / 2)
        stance[1, :2] -= moves * (self.apart / 2)
        return replace(self, stance=stance)

    @property
    def apart(self) -> float:
        return 2 * math.sin(self.tables[0, 2, 0])

    @property
    def unit(self) -> float:
        """The nearness that puts the cameras' pictures one pixel apart."""
        return STEP / self.apart

    @property
    def slope(self) -> Float32:
        """The rows by which the seam rises, at each column."""
        return np.asarray(self.stance[0, 4])

    def shifts(
        self,
        nearness: Array,
        latitudes: Array | float = 0.0,
        sideways: Array | float = 0.0,
        stride: int = 1,
    ) -> Float32:
        """Returns (2, 2, rows, columns): the pixels along and across that each camera sees it move.

        `nearness` is (rows, columns) or (rows, 1), for every `stride`-th column. Each row has its
        angle from the seam, and by how much more the cameras stand apart along the seam.
        """
        stance = np.ascontiguousarray(self.stance[..., ::stride])
        rows = np.empty((3, len(nearness)), np.float32)
        rows[0], rows[1], rows[2] = np.cos(latitudes), np.sin(latitudes), sideways
        shifts = np.empty((2, 2, len(nearness), stance.shape[2]), np.float32)
        near = np.empty(shifts.shape[2:], np.float32)
        near[:] = nearness
        _project(stance, rows, np.float32(self.apart / 2), near, shifts)
        return shifts


@kernel
def _project(
    stance: Float32, rows: Float32, half: np.float32, nearness: Float32, shifts: Float32
) -> None:
    for camera in range(2):
        up = -half if camera else half
        for y in range(len(nearness)):
            cos, sin, aside = rows[0, y], rows[1, y], up * rows[2, y]
            for x in range(nearness.shape[1]):
                outward, near = stance[camera, 0, x], nearness[y, x]
                level = stance[camera, 2, x] * cos - stance[camera, 3, x] * sin
                rise = stance[camera, 3, x] * cos + stance[camera, 2, x] * sin
                distance = max(np.float32(1) - near * (outward * level + up * rise), _MIN_DISTANCE)
                scale = near / (distance * np.float32(STEP))
                along = -(stance[camera, 1, x] + aside) / max(level, _MIN_LEVEL)
                across = outward * rise - up * level - along * stance[camera, 4, x]
                shifts[camera, 0, y, x], shifts[camera, 1, y, x] = along * scale, across * scale
