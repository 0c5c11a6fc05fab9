"""Defines the output views, and which way each of their pixels looks."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from rigpipe.core.arrays import Array, Float64
from rigpipe.geometry.pose import rotation
from rigpipe.geometry.rays import sphere_rays

# A cube map's yaw, pitch and roll, in the order (rludfb) and orientation of ffmpeg's v360 filter.
CUBE_FACES: dict[str, tuple[float, float, float]] = {
    "right": (90.0, 0.0, 0.0),
    "left": (-90.0, 0.0, 0.0),
    "up": (0.0, 90.0, 0.0),
    "down": (0.0, -90.0, 0.0),
    "front": (0.0, 0.0, 0.0),
    "back": (180.0, 0.0, 0.0),
}


@dataclass(frozen=True)
class Pinhole:
    """Describes a flat view. `fov` is horizontal, edge to edge; angles are in the rig's frame."""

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
        """Returns (..., 3) unit rays in the rig's frame, for x and y that broadcast together."""
        u, v = (x - self.center[0]) / self.focal, (y - self.center[1]) / self.focal
        length = np.sqrt(u * u + v * v + 1)
        return np.stack([(a * u + b * v + c) / length for a, b, c in self.rig_from_view], axis=-1)


@dataclass(frozen=True)
class Equirect:
    """Describes a view of the whole sphere in the rig's frame, with yaw 0 in the middle."""

    size: tuple[int, int]

    def rays(self, x: Array, y: Array) -> Float64:
        """Returns rays as `Pinhole.rays` does. Coordinates past an edge wrap round the sphere."""
        longitude = ((x + 0.5) / self.size[0] - 0.5) * 2 * np.pi
        latitude = ((y + 0.5) / self.size[1] - 0.5) * np.pi
        return sphere_rays(longitude, latitude)


@dataclass(frozen=True)
class ReadyMap:
    """Names a file that holds a reverse map. Where its pixels look is unknown."""

    size: tuple[int, int]
    path: Path


Projection: TypeAlias = Pinhole | Equirect | ReadyMap


@dataclass(frozen=True)
class View:
    """Describes one output picture, which one camera feeds."""

    name: str
    camera: str
    projection: Projection

    @property
    def size(self) -> tuple[int, int]:
        return self.projection.size

    @property
    def shape(self) -> tuple[int, int]:
        return self.size[1], self.size[0]
