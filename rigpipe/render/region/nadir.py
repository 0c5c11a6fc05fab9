"""Covers the tripod: paints a disc round the rig's nadir into a finished panorama.

The disc shows a fill or a plain colour, with the user's image over it. The fill is the harmonic
function that meets the ground just outside the disc. It is a weighted mean of thousands of pixels
of its own set, so it has no noise and needs no other frame.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64, Mask
from rigpipe.geometry.coverage import locate
from rigpipe.geometry.pose import rotation
from rigpipe.geometry.views import Equirect
from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.base import Color
from rigpipe.render.encoding.display import decode_srgb, quantised, white_of
from rigpipe.rig.nadir_image import read_nadir_image
from rigpipe.rig.schema import PanoramaTable

_SOFT_EDGE = 0.15  # of the radius: the fill fades in over this, inside the rim
_RING_WIDTH = 0.15  # of the radius: the ground is read over this, outside the rim
_SECTORS, _SECTOR_SIDE = 64, 16  # each sector of the ring is a square of samples
_FILL_SIDE = 65  # the fill is worked out on such a square, and then interpolated
_BLOCK = 32, 1024  # rows and columns that stay in the CPU's cache
_SQUARE = 0.9  # a shorter side over a longer


class _Block(NamedTuple):
    """Holds what is fixed about a rectangle of a plane. Weights are (rows, columns, channels)."""

    region: tuple[slice, slice]
    places: Float32  # (2, rows, columns), on the fill's square
    opacity: Float32 | None  # of the fill or the colour; None for 1 throughout
    image: tuple[Float32, Float32] | None  # its transparency, and its values times its alpha


class NadirCover:
    """Covers the nadir of panoramas of `size`, in a pixel format that `yuv.blank` takes."""

    def __init__(
        self, table: PanoramaTable, size: tuple[int, int], pixel_format: str, color: Color
    ) -> None:
        assert table.nadir is not None
        self._size, self._pixel_format, self._color = size, pixel_format, color
        self._radius, self._rgb = math.radians(table.nadir.fov) / 2, table.nadir.rgb
        # The frame of one who faces the panorama's middle and then looks down.
        self._panorama_from_disc = table.rig_from_panorama.T @ rotation(table.yaw, -90)
        self._image, self._image_radius = None, 0.0
        if table.nadir.image is not None:
            # The floor's scale changes towards the rim. This is the panorama's, half-way there.
            pixels = math.tan(self._radius) * size[1] / math.pi * math.cos(self._radius / 2) ** 2
            self._image, self._image_radius = _fitted(
                read_nadir_image(Path(table.nadir.image)), pixels
            )

    def apply(self, picture: Array, seen: Mask) -> None:
        """Paints the disc into `picture`, which is black where the mask `seen` is false."""
        if picture.ndim == 3:
            self._paint(picture, seen, 1, slice(0, 3))
            return
        luma, chroma = yuv.planes(picture)
        for index, (plane, step) in enumerate(zip((luma, *chroma), (1, 2, 2), strict=True)):
            self._paint(plane[..., None], seen[::step, ::step], step, slice(index, index + 1))

    def alpha(self, seen: Mask) -> Mask:
        """Returns the mask of what is seen or covered."""
        alpha = seen.copy()
        for block in self._blocks[1]:
            alpha[block.region] |= True if block.opacity is None else block.opacity[..., 0] > 0
        return alpha

    def lacks_ground(self, seen: Mask) -> bool:
        """Says whether there is a fill, and nothing seen around the disc to make it from."""
        return self._rgb is None and not seen[self._rings[1][0]].any()

    def _paint(self, plane: Array, seen: Mask, step: int, channels: slice) -> None:
        """Paints (rows, columns, channels) values, which are `step` of the panorama's apart."""
        if self._rgb is None:
            samples, kernel = self._rings[step]
            weights = seen[samples] + np.float32(1e-9)  # with nothing seen, the fill is black
            sums = np.einsum("sn,snc->sc", weights, plane[samples].astype(np.float32))
            fill = kernel @ sums / (kernel @ weights.sum(axis=1))[:, None]
        else:
            fill = np.tile(self._coded(np.array(self._rgb))[channels], _FILL_SIDE**2)
        fill = fill.reshape(_FILL_SIDE, _FILL_SIDE, -1)
        for region, (x, y), opacity, image in self._blocks[step]:
            values = cv2.remap(fill, x, y, cv2.INTER_LINEAR).reshape(*x.shape, -1)
            if opacity is not None:
                if not seen[region].all():  # there is no ground to fade into
                    opacity = np.where(seen[region][..., None], opacity, opacity > 0)
                values *= opacity
                values += plane[region] * (1 - opacity)
            if image is not None:
                values *= image[0]
                values += image[1][..., channels]
            plane[region] = quantised(values, plane.dtype)

    @property
    def _steps(self) -> tuple[int, ...]:
        return (1, 2) if self._pixel_format == yuv.FORMAT else (1,)

    def _grid(self, step: int) -> Equirect:
        return Equirect((self._size[0] // step, self._size[1] // step))

    @cached_property
    def _rings(self) -> dict[int, tuple[tuple[Array, Array], Float32]]:
        return {step: self._ring(self._grid(step)) for step in self._steps}

    @cached_property
    def _blocks(self) -> dict[int, list[_Block]]:
        return {step: list(self._cut(self._grid(step))) for step in self._steps}

    def _ring(self, grid: Equirect) -> tuple[tuple[Array, Array], Float32]:
        """Returns each sector's rows and columns, and its weight at each point of the fill."""
        width, height = grid.size
        turns = np.linspace(0, math.tau, _SECTORS * _SECTOR_SIDE, endpoint=False)
        turns = turns.reshape(_SECTORS, -1, 1)
        nearest = self._radius + 1.5 * math.pi / height  # clear of every pixel that is painted
        angles = nearest + np.linspace(0, _RING_WIDTH * self._radius, _SECTOR_SIDE)
        parts = np.cos(turns) * np.sin(angles), np.sin(turns) * np.sin(angles), np.cos(angles)
        rays = np.stack(np.broadcast_arrays(*parts), axis=-1).reshape(_SECTORS, -1, 3)
        x, y = (np.rint(p).astype(int) for p in locate(grid, rays @ self._panorama_from_disc.T))
        side = np.linspace(-1, 1, _FILL_SIDE)
        points = (side + 1j * side[:, None]).reshape(-1, 1)
        points /= np.maximum(np.abs(points), 1)
        sectors = angles.mean() / self._radius * np.exp(1j * turns.mean(axis=(1, 2)))
        poisson = 1 / np.abs(points - sectors) ** 2  # Poisson's kernel, but for its scale
        return (y.clip(0, height - 1), x % width), poisson.astype(np.float32)

    def _cut(self, grid: Equirect) -> Iterator[_Block]:
        (width, height), pixel = grid.size, math.pi / grid.size[1]
        middle = float(locate(grid, self._panorama_from_disc[:, 2])[1])
        reach = self._radius / pixel + 1
        first, end = max(int(middle - reach), 0), min(int(middle + reach) + 1, height)
        for top in range(first, end, _BLOCK[0]):
            for left in range(0, width, _BLOCK[1]):
                y = np.arange(top, min(top + _BLOCK[0], end))
                x = np.arange(left, min(left + _BLOCK[1], width))
                rays = grid.rays(x[None, :], y[:, None]) @ self._panorama_from_disc
                inside = (rays[..., 2] > math.cos(self._radius + pixel / 2)).any(axis=0)
                if inside.any():
                    start, stop = np.flatnonzero(inside)[[0, -1]] + (0, 1)
                    region = np.s_[top : top + len(y), left + start : left + stop]
                    yield self._block(region, rays[:, start:stop], pixel)

    def _block(self, region: tuple[slice, slice], rays: Float64, pixel: float) -> _Block:
        """Makes a block from its rays in the disc's frame. `pixel` is in radians."""
        x, y, z = np.moveaxis(rays.astype(np.float32), -1, 0)
        sine = np.maximum(np.hypot(x, y), 1e-9)
        angle = np.arctan2(sine, z)
        outward = np.stack([x, y]) / sine
        places = (1 + outward * np.minimum(angle / self._radius, 1)) * (_FILL_SIDE // 2)
        depth = (self._radius + pixel / 2 - angle)[..., None]
        opacity = edge = np.clip(depth / pixel, 0, 1)
        if self._rgb is None:
            opacity = np.clip(depth / max(_SOFT_EDGE * self._radius, pixel), 0, 1)
            opacity = opacity * opacity * (3 - 2 * opacity)
        on_floor = outward * np.tan(np.minimum(angle, self._radius)) / math.tan(self._radius)
        image = self._image_at(on_floor, edge)
        return _Block(region, places, None if opacity.min() == 1 else opacity, image)

    def _image_at(self, on_floor: Array, edge: Array) -> tuple[Float32, Float32] | None:
        """Samples the image at (2, rows, columns) places, where the disc's radius is 1."""
        if self._image is None:
            return None
        x, y = (
            part * self._image_radius + (side - 1) / 2
            for part, side in zip(on_floor, self._image.shape[1::-1], strict=True)
        )
        rgba = cv2.remap(self._image, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
        rgb = np.clip(rgba[..., :3] / np.maximum(rgba[..., 3:], 1e-6), 0, 1)
        alpha = rgba[..., 3:].clip(0, 1) * edge
        return (1 - alpha, self._coded(rgb) * alpha) if alpha.any() else None

    def _coded(self, srgb: Array) -> Float32:
        """Turns (..., 3) sRGB from 0 to 1 into the panorama's values, unrounded."""
        if self._pixel_format == yuv.FORMAT:
            return yuv.from_rgb(srgb)
        values = srgb if self._color == "srgb" else decode_srgb(srgb)
        return np.asarray(values * white_of(np.dtype(self._pixel_format)), np.float32)


def _fitted(rgba: Array, finest: float) -> tuple[Float32, float]:
    """Returns 16-bit RGBA from 0 to 1 and premultiplied, and the disc's radius in its pixels.

    That is at most about `finest`. An opaque square is cut to the disc; any other fits in whole.
    """
    (height, width), alpha = rgba.shape[:2], np.ascontiguousarray(rgba[..., 3])
    is_cut = alpha.min() > 65000 and min(width, height) >= _SQUARE * max(width, height)
    if is_cut:
        side = min(width, height)
        rgba = rgba[(height - side) // 2 :, (width - side) // 2 :][:side, :side]
    else:
        for channel in range(3):
            rgba[..., channel] = cv2.multiply(rgba[..., channel], alpha, scale=1 / 65535)
    radius = min(width, height) / 2 if is_cut else max(width / 2, height / 2, _reach(alpha))
    if (scale := max(finest, 1) / radius) < 1:
        longer = max(rgba.shape[:2])
        scale = math.ceil(longer * scale) / longer
        size = [max(round(side * scale), 1) for side in rgba.shape[1::-1]]
        rgba, radius = cv2.resize(rgba, size, interpolation=cv2.INTER_AREA), radius * scale
    border = 0 if is_cut else 2
    return np.pad(rgba / np.float32(65535), ((border,), (border,), (0,))), radius


def _reach(alpha: Array) -> float:
    """Returns how far from an image's centre it shows, in pixels."""
    shows, (height, width) = alpha > 65535 // 16, alpha.shape
    margins = np.minimum(shows.argmax(axis=1), shows[:, ::-1].argmax(axis=1))
    distances = np.hypot(width / 2 - margins, np.arange(height) - (height - 1) / 2)
    return float(distances.max(where=shows.any(axis=1), initial=0))
