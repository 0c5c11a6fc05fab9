"""Ray-traces the demo scene: a paved plaza with three built sides, open on the left to a sunset.

Lengths are metres in the rig's frame, whose y points down. Every surface is a filtered texture, and
each ray knows how wide its pixel has grown, so that one ray a pixel is enough against aliasing.
"""

from dataclasses import dataclass

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.geometry.views import Equirect
from rigpipe.simulate import scenery
from rigpipe.simulate.canvas import Texture, fractal_noise
from rigpipe.simulate.sampling import sample, strips

_RIG_HEIGHT = 1.7
_CANOPY_HEIGHT = 7.0
_HALF = scenery.SIDE / 2
_SUN = np.array([-0.968, -0.105, 0.228], np.float32)
_BALLS = (((2.6, 0.9, 4.6), 0.8), ((-3.6, 1.1, -3.2), 0.6))  # centres and radii; they are mirrors


def _rgb(red: float, green: float, blue: float) -> Float32:
    return np.array([red, green, blue], np.float32)


def _mix(first: Array, second: Array, share: Array) -> Array:
    return np.asarray(first + (second - first) * share[:, None])


@dataclass(frozen=True)
class _Rays:
    """Holds ray cones: `width` is the pixel's at the origin, and `spread` its growth a metre."""

    origin: Array
    direction: Array
    width: Array
    spread: Array

    def __getitem__(self, chosen: Array) -> "_Rays":
        parts = self.origin, self.direction, self.width, self.spread
        return _Rays(*(part.take(chosen, axis=0) for part in parts))

    def advance(self, length: Array) -> "_Rays":
        origin = self.origin + self.direction * length[:, None]
        return _Rays(origin, self.direction, self.width + self.spread * length, self.spread)


def trace_plaza(view: Equirect) -> Float32:
    """Renders the scene from the rig, as (height, width, 3) linear sRGB."""
    plaza = _Plaza()
    image = np.empty((*view.size[::-1], 3), np.float32)
    for rows, pixels in strips(view.size):
        direction = view.rays(pixels[:1, :, 0], pixels[:, :1, 1]).astype(np.float32).reshape(-1, 3)
        spread = np.full(len(direction), np.pi / view.size[1], np.float32)
        rays = _Rays(np.zeros_like(direction), direction, np.zeros_like(spread), spread)
        image[rows] = plaza.trace(rays).reshape(-1, view.size[0], 3)
    return image


class _Plaza:
    def __init__(self) -> None:
        # Each wall's picture, the (x, z) direction in which it stands, and the sunlight on it.
        self._walls = [
            (Texture(scenery.town_hall(), 0.05), (0, 1), 0.8),
            (
                Texture(scenery.houses(["CAFE", "BOOKS", "GELATO", "PHOTO", "HOTEL"], 0), 0.05),
                (1, 0),
                1.0,
            ),
            (
                Texture(scenery.houses(["BAKERY", "MAPS", "OPTICS", "FLOWERS", "TEA"], 4), 0.05),
                (0, -1),
                0.8,
            ),
            (Texture(scenery.seafront(), 0.05), (-1, 0), 0.3),
        ]
        self._paving = Texture(scenery.paving(), 0.06)
        self._canopy = Texture(scenery.canopy())
        self._noise = fractal_noise((1024, 1024), 0.6, seed=5)[..., None]

    def trace(self, rays: _Rays) -> Array:
        color = self._without_balls(rays)
        for place, radius in _BALLS:
            center = np.array(place, np.float32)
            along = rays.direction @ center
            miss = np.sqrt(np.maximum(center @ center - along**2, 0))
            cover = ((radius - miss) / (rays.spread * np.abs(along) + 1e-9) + 0.5).clip(0, 1)
            hit = np.flatnonzero((cover > 0) & (along > 0))
            if hit.size:
                depth = np.sqrt(np.maximum(radius**2 - miss[hit] ** 2, 1e-4))
                at = rays[hit].advance(along[hit] - depth)
                normal = (at.origin - center) / radius
                direction = at.direction + 2 * (depth / radius)[:, None] * normal
                direction /= np.linalg.norm(direction, axis=1, keepdims=True)
                mirrored = _Rays(at.origin, direction, at.width, at.spread + 2 * at.width / depth)
                color[hit] = _mix(color[hit], 0.85 * self._without_balls(mirrored), cover[hit])
        return color

    def _without_balls(self, rays: _Rays) -> Array:
        to_floor = (_RIG_HEIGHT - rays.origin[:, 1]) / np.maximum(rays.direction[:, 1], 1e-6)
        on_floor = to_floor < _to_walls(rays)
        color = np.empty_like(rays.direction)
        for chosen, paint in (
            (np.flatnonzero(on_floor), lambda part: self._floor(part.advance(to_floor[on_floor]))),
            (np.flatnonzero(~on_floor), self._above_floor),
        ):
            if chosen.size:
                color[chosen] = paint(rays[chosen])
        return color

    def _floor(self, at: _Rays) -> Array:
        x, z, steep = at.origin[:, 0], at.origin[:, 2], at.direction[:, 1]
        stone = self._paving.lookup(x, z, at.width * steep**-0.7)[:, :3]
        light = 1 - 0.45 * np.exp((np.maximum(np.abs(x), np.abs(z)) - _HALF) / 0.7)
        for (ball_x, _, ball_z), radius in _BALLS:
            light *= 1 - 0.95 * (1 + ((x - ball_x) ** 2 + (z - ball_z) ** 2) / radius**2) ** -1.5
        color = stone * _rgb(0.72, 0.62, 0.6) * light[:, None]
        # Polished stone mirrors what stands on it, the more so the flatter the ray.
        gloss = 0.55 * np.maximum(1 - 1.6 * steep, 0) ** 2 * light
        shiny = np.flatnonzero(gloss > 0)
        if shiny.size:
            part = at[shiny]
            mirrored = _Rays(
                part.origin, part.direction * _rgb(1, -1, 1), part.width, part.spread + 0.012
            )
            color[shiny] = _mix(color[shiny], self._above_floor(mirrored), gloss[shiny])
        return np.asarray(color)

    def _above_floor(self, rays: _Rays) -> Array:
        to_walls = _to_walls(rays)
        at = rays.advance(to_walls)
        x, height, z = at.origin[:, 0], _RIG_HEIGHT - at.origin[:, 1], at.origin[:, 2]
        front = np.zeros((len(x), 4), np.float32)
        for texture, (out_x, out_z), sun in self._walls:
            along, out = x * out_z - z * out_x, x * out_x + z * out_z
            hit = np.flatnonzero((out >= np.abs(along)) & (height < scenery.HEIGHT))
            facing = np.abs(at.direction[hit, 0] * out_x + at.direction[hit, 2] * out_z) + 1e-3
            wall = texture.lookup(along[hit], height[hit], at.width[hit] / np.sqrt(facing))
            sunlight = sun * (0.45 + height[hit] / 9).clip(0, 1)
            wall[:, :3] *= _mix(_rgb(0.42, 0.44, 0.56), _rgb(1.0, 0.84, 0.66), sunlight)
            front[hit] = wall
        color = front[:, :3].copy()
        clear = np.flatnonzero(front[:, 3] < 0.999)
        color[clear] += self._sky(rays[clear]) * (1 - front[clear, 3:])

        rise = np.maximum(-rays.direction[:, 1], 1e-6)
        to_canopy = (rays.origin[:, 1] + _CANOPY_HEIGHT - _RIG_HEIGHT) / rise
        under = np.flatnonzero(to_canopy < to_walls)
        at = rays[under].advance(to_canopy[under])
        hung = self._canopy.lookup(
            at.origin[:, 0], at.origin[:, 2], at.width / np.sqrt(rise[under])
        )
        color[under] = color[under] * (1 - hung[:, 3:]) + hung[:, :3] * _rgb(0.92, 0.84, 0.78)
        return color

    def _sky(self, rays: _Rays) -> Array:
        """Colours the sky, the far hills, and the sea that mirrors them."""
        x, down, z = rays.direction.T
        depth = np.maximum(down, 0)
        ripple = self._grain(z * 260 + 512, 14 / (depth + 0.015)) * np.minimum(depth * 25, 1)
        up = np.abs(np.abs(down) + 0.03 * ripple)
        from_sun = (x - _SUN[0]) ** 2 + (up + _SUN[1]) ** 2 + (z - _SUN[2]) ** 2
        glow = np.exp(-1.3 * from_sun)
        horizon = _mix(_rgb(0.62, 0.36, 0.4), _rgb(0.98, 0.42, 0.11), glow)
        color = _mix(_rgb(0.045, 0.13, 0.4), horizon, np.exp(-3.2 * up))
        far = 85 / (up + 0.18)
        cloud = (self._grain(512 + x * far, 512 + 0.6 * z * far) - 0.15).clip(0, 1.6) / 1.6
        lining = _mix(_rgb(0.8, 0.45, 0.42), _rgb(1.0, 0.55, 0.2), glow)
        color = _mix(color, _mix(lining, _rgb(0.3, 0.2, 0.3), cloud**2), cloud * (2 - cloud) * 0.85)
        disc = ((0.022 - np.sqrt(from_sun)) / rays.spread + 0.5).clip(0, 1)
        color += _rgb(1.0, 0.7, 0.3) * (3 * disc + 0.7 / (1 + from_sun / 0.003))[:, None]
        for row, tall, haze in (
            (100, 0.085, _rgb(0.4, 0.2, 0.22)),
            (700, 0.05, _rgb(0.16, 0.1, 0.16)),
        ):
            ridge = 1 + 0.4 * self._grain(512 + 480 * z, np.full_like(z, row))
            ridge *= tall * (2.5 * np.abs(z - _SUN[2]) - 0.3).clip(-0.2, 1)
            color = _mix(color, haze, ((ridge - up) / rays.spread + 0.5).clip(0, 1))
        sea = (down / rays.spread + 0.5).clip(0, 1) * (0.35 + 3 * depth).clip(0, 0.8)
        return _mix(color, _rgb(0.02, 0.08, 0.14), sea)

    def _grain(self, x: Array, y: Array) -> Array:
        return sample(self._noise, x, y)[:, 0]


def _to_walls(rays: _Rays) -> Array:
    lengths = (
        (_HALF - np.sign(rays.direction[:, axis]) * rays.origin[:, axis])
        / np.maximum(np.abs(rays.direction[:, axis]), 1e-6)
        for axis in (0, 2)
    )
    return np.asarray(np.minimum(*lengths))
