"""Ray-traces houses that stand on no common grid, with steep roofs and leaning clutter.

Lengths are metres in the rig's frame, whose y points down.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64
from rigpipe.geometry.rays import sphere_rays

_UP = np.array([0.0, -1.0, 0.0])
_RIG_HEIGHT = 1.7


@dataclass(frozen=True, eq=False)
class _Panel:
    """Holds a parallelogram with a grid of dark rectangles on it."""

    corner: Float64
    across: Float64
    up: Float64
    cells: tuple[int, int] = (0, 0)  # across and up; 0 gives no division that way
    gable: bool = False  # only the triangle under the middle of its top edge


def street_panorama(seed: int, width: int, houses: int = 12, clutter: int = 60) -> Float32:
    """Returns a level equirect picture in linear RGB. `clutter` counts planks at random angles."""
    random = np.random.default_rng(seed)
    longitudes = (np.arange(2 * width) + 0.5) / width * np.pi - np.pi
    rays = sphere_rays(longitudes, longitudes[:width, None] + np.pi / 2).astype(np.float32)
    depth = np.full(rays.shape[:2], np.inf, np.float32)
    # Hills hide the horizon, which would give the answer away.
    hills = -0.08 + 0.04 * np.sin(5 * longitudes + seed) + 0.02 * np.sin(13 * longitudes)
    grey = np.where(rays[..., 1] < hills, 0.6, 0.15)
    for panel in (*_houses(random, houses), *_planks(random, clutter)):
        ends = np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) @ [panel.across, panel.up] + panel.corner
        middle = np.arctan2(*ends.mean(axis=0)[::2])
        sides, around = (
            (angles - middle + np.pi) % (2 * np.pi) - np.pi
            for angles in (np.arctan2(ends[:, 0], ends[:, 2]), longitudes)
        )
        columns = np.flatnonzero((around >= sides.min()) & (around <= sides.max()))
        reach, shade = _trace(panel, rays[:, columns])
        nearer = reach < depth[:, columns]
        depth[:, columns] = np.minimum(reach, depth[:, columns])
        grey[:, columns] = np.where(nearer, shade * random.uniform(0.08, 0.5), grey[:, columns])
    small = cv2.resize(grey, (width, width // 2), interpolation=cv2.INTER_AREA)
    return np.asarray(small[..., None] * (1.0, 0.9, 0.8), np.float32)


def _houses(random: np.random.Generator, count: int) -> Iterator[_Panel]:
    slope = np.tan(np.radians(random.uniform(35, 65)))  # as in one town, all roofs are alike
    for bearing in (np.arange(count) + random.uniform(0, 1, count)) * 2 * np.pi / max(count, 1):
        turn, (long, wide, high) = random.uniform(0, np.pi), random.uniform((7, 6, 4), (14, 9, 12))
        along = long * np.array([np.cos(turn), 0, np.sin(turn)])
        deep, up = np.cross(along, _UP) * wide / long, high * _UP
        place = random.uniform(15, 35) * np.array([np.sin(bearing), 0, np.cos(bearing)])
        corner, ridge = place - (along + deep) / 2 - _RIG_HEIGHT * _UP, slope * wide / 2 * _UP
        for side in (0, 1):
            yield _Panel(corner + side * deep, along, up, (int(long / 2.5), int(high / 3)))
            yield _Panel(corner + side * along, deep, up, (int(wide / 2.5), int(high / 3)))
            yield _Panel(corner + side * along + up, deep, ridge, gable=True)
            yield _Panel(corner + side * deep + up, along, ridge + (0.5 - side) * deep, (8, 0))


def _planks(random: np.random.Generator, count: int) -> Iterator[_Panel]:
    for bearing in random.uniform(0, 2 * np.pi, count):
        place = random.uniform(6, 12) * np.array([np.sin(bearing), 0, np.cos(bearing)])
        across, up = random.normal(size=(2, 3))
        yield _Panel(place + random.uniform(-2, 3) * _UP, 0.15 * across, up)


def _trace(panel: _Panel, rays: Array) -> tuple[Array, Array]:
    """Returns how far each ray goes to the panel, or infinity, and the shade there."""
    inverse = np.linalg.inv([panel.across, panel.up, np.cross(panel.across, panel.up)])
    local, origin = rays @ inverse.astype(np.float32), (panel.corner @ inverse).tolist()
    with np.errstate(all="ignore"):
        reach = origin[2] / local[..., 2]
        x, y = (reach * local[..., axis] - origin[axis] for axis in (0, 1))
        hit = (reach > 0) & (abs(y - 0.5) < 0.5) & (abs(x - 0.5) < 0.5 - panel.gable * y / 2)
        dark = (abs(x * panel.cells[0] % 1 - 0.5) < 0.22) & (
            (abs(y * panel.cells[1] % 1 - 0.5) < 0.27) | (panel.cells[1] == 0)
        )
    return np.where(hit, reach, np.inf), np.where(dark, 0.35, 1.0)
