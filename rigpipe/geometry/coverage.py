"""Finds which part of the sphere each view shows, and how far inside it a direction lies."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64, Mask
from rigpipe.geometry.views import Equirect, Pinhole

_OUTLINE_GRID = 1024
_OUTLINE_POINTS = 768
_BATCH = 2048
_MAX_PANORAMA_WIDTH = 16_384


def locate(projection: Pinhole | Equirect, rays: Array) -> tuple[Array, Array]:
    """Finds the pixel (x, y) of each ray. A ray behind a pinhole lands far outside it."""
    if isinstance(projection, Equirect):
        x, y, z = np.moveaxis(rays, -1, 0)
        longitude, dip = np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))
        width, height = projection.size
        return (longitude / math.tau + 0.5) * width - 0.5, (dip / math.pi + 0.5) * height - 0.5
    x, y, z = np.moveaxis(rays @ projection.rig_from_view.astype(rays.dtype), -1, 0)
    ahead = z > 1e-6
    scale = projection.focal / np.where(ahead, z, 1)
    return (
        np.where(ahead, x * scale + projection.center[0], -1e6),
        np.where(ahead, y * scale + projection.center[1], -1e6),
    )


def grid_rays(projection: Pinhole | Equirect) -> Float64:
    """Returns the rays of all of a view's pixels, (height, width, 3)."""
    width, height = projection.size
    return projection.rays(np.arange(width)[None, :], np.arange(height)[:, None])


def pad_sphere(image: Array, margin: int = 1) -> Array:
    """Adds a margin to an equirect image that goes on round the sphere, and over its poles."""
    # Past a pole lie the same rows, half a turn round.
    above, below = (
        np.roll(rows[::-1], image.shape[1] // 2, axis=1)
        for rows in (image[:margin], image[-margin:])
    )
    tall = np.concatenate([above, image, below])
    return np.concatenate([tall[:, -margin:], tall, tall[:, :margin]], axis=1)


@dataclass(frozen=True, eq=False)
class Layer:
    """Holds a view whose place on the sphere is known. `axis` is its camera's optical axis."""

    name: str
    camera: str
    projection: Pinhole | Equirect
    alpha: Mask
    axis: Float64

    def sees(self, rays: Array) -> Mask:
        x, y = (np.rint(part).astype(np.int64) for part in locate(self.projection, rays))
        height, width = self.alpha.shape
        column, row = np.clip(x, 0, width - 1), np.clip(y, 0, height - 1)
        seen: Mask = self.alpha[row, column]
        return seen if isinstance(self.projection, Equirect) else seen & (column == x) & (row == y)

    def inset(self, rays: Array) -> Float32:
        """Returns degrees from each ray to the edge of what the layer shows; negative outside."""
        flat = rays.reshape(-1, 3).astype(np.float32)
        nearest = np.concatenate(
            [
                (flat[start : start + _BATCH] @ self._outline).max(axis=1)
                for start in range(0, len(flat), _BATCH)
            ]
        )
        degrees = np.degrees(np.arccos(np.clip(nearest, -1, 1))).reshape(rays.shape[:-1])
        return np.asarray(np.where(self.sees(rays), degrees, -degrees), np.float32)

    @cached_property
    def _outline(self) -> Float32:
        """Returns (3, n) rays along the edge; with no edge, the one straight behind the camera."""
        step = math.ceil(max(self.alpha.shape) / _OUTLINE_GRID)
        seen = self.alpha[::step, ::step].astype(np.uint8)
        # A pinhole's frame is an edge; an equirect's is not.
        beyond = int(isinstance(self.projection, Equirect))
        inner = cv2.erode(seen, np.ones((3, 3), np.uint8), borderValue=(beyond,))
        contours, _ = cv2.findContours(seen, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
        points = np.concatenate([np.empty((0, 2), int), *(c.reshape(-1, 2) for c in contours)])
        points = points[inner[points[:, 1], points[:, 0]] == 0]
        if not len(points):
            return -np.asarray(self.axis, np.float32).reshape(3, 1)
        x, y = points[:: math.ceil(len(points) / _OUTLINE_POINTS)].T * step
        return np.ascontiguousarray(self.projection.rays(x, y).T, np.float32)


def worth_stitching(layers: Sequence[Layer]) -> list[Layer]:
    """Drops empty layers, and a camera's others if it has an equirect: its largest shows all."""
    layers = [layer for layer in layers if layer.alpha.any()]
    spheres = [layer for layer in reversed(layers) if isinstance(layer.projection, Equirect)]
    best = {layer.camera: layer for layer in sorted(spheres, key=lambda layer: layer.alpha.size)}
    return [layer for layer in layers if best.get(layer.camera, layer) is layer]


def panorama_size(projections: Iterable[Pinhole | Equirect]) -> tuple[int, int]:
    """Picks the widest equirect's width; with none, the finest pinhole's central resolution."""
    projections = list(projections)
    widths: list[float] = [each.size[0] for each in projections if isinstance(each, Equirect)] or [
        min(math.tau * each.focal, _MAX_PANORAMA_WIDTH)
        for each in projections
        if isinstance(each, Pinhole)
    ]
    height = max(math.ceil(max(widths, default=0) / 2), 2)
    return 2 * height, height
