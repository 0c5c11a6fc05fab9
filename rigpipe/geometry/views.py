"""The output grids: which way each of a view's pixels looks."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from rigpipe.core.arrays import Array, Float64
from rigpipe.geometry.pose import rotation


@dataclass(frozen=True)
class Pinhole:
    """A flat view. `fov` is horizontal, edge to edge; the angles are in the rig's frame."""

    size: tuple[int, int]
    fov: float
    yaw: float = 0.0
    pitch: float = 0.0
    roll: float = 0.0

    @property
    def focal(self) -> float:
        return self.size[0] / 2 / math.tan(math.radians(self.fov) / 2)

    @property
    def center(self) -> tuple[float, float]:
        return (self.size[0] - 1) / 2, (self.size[1] - 1) / 2

    @property
    def rig_from_view(self) -> Float64:
        return rotation(self.yaw, self.pitch, self.roll)

    def rays(self, x: Array, y: Array) -> Float64:
        """Unit rays in the rig's frame, (..., 3), for pixel coordinates that broadcast together."""
        u, v = (x - self.center[0]) / self.focal, (y - self.center[1]) / self.focal
        length = np.sqrt(u * u + v * v + 1)
        return np.stack([(a * u + b * v + c) / length for a, b, c in self.rig_from_view], axis=-1)


@dataclass(frozen=True)
class Equirect:
    """The whole sphere in the rig's frame, with yaw 0 in the middle."""

    size: tuple[int, int]

    def rays(self, x: Array, y: Array) -> Float64:
        """As `Pinhole.rays`. Coordinates past an edge go on round the sphere."""
        longitude = ((x + 0.5) / self.size[0] - 0.5) * 2 * np.pi
        dip = ((y + 0.5) / self.size[1] - 0.5) * np.pi
        level = np.cos(dip)
        parts = level * np.sin(longitude), np.sin(dip), level * np.cos(longitude)
        return np.stack(np.broadcast_arrays(*parts), axis=-1)


@dataclass(frozen=True)
class ReadyMap:
    """A reverse map from a file. Where its pixels look is unknown."""

    size: tuple[int, int]
    path: Path


Projection: TypeAlias = Pinhole | Equirect | ReadyMap


@dataclass(frozen=True)
class View:
    """One output, fed by one camera."""

    name: str
    camera: str
    projection: Projection

    @property
    def size(self) -> tuple[int, int]:
        return self.projection.size

    @property
    def shape(self) -> tuple[int, int]:
        return self.size[1], self.size[0]
