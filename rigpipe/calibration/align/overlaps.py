"""Renders what two cameras both see onto one grid, and pairs their pixels there."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from rigpipe.calibration.align.eyes import Eye, axis_of, pixels_per_radian
from rigpipe.calibration.align.patches import HALF, match_patches
from rigpipe.core.arrays import Array, Float64
from rigpipe.rig.camera import Camera

_STEEPEST = math.radians(60)  # a strip's grid is too distorted beyond this latitude
_STRIP_PIXELS = 1_500_000
_NEIGHBOURS = 6


@dataclass(frozen=True, eq=False)
class Strip:
    """Part of an equirect grid whose equator is the seam between two cameras."""

    pair: tuple[int, int]
    rig_from_strip: Float64
    corner: Float64  # longitude and latitude of pixel (0, 0)
    size: tuple[int, int]
    pitch: float  # radians from pixel to pixel

    def rays(self, x: Array, y: Array) -> Float64:
        longitude, latitude = self.corner[0] + x * self.pitch, self.corner[1] + y * self.pitch
        level = np.cos(latitude)
        parts = level * np.sin(longitude), np.sin(latitude), level * np.cos(longitude)
        return np.asarray(np.stack(np.broadcast_arrays(*parts), -1) @ self.rig_from_strip.T)

    def pixels(self, camera: Camera) -> Float64:
        """(height, width, 2): where the grid lies on the camera's sensor."""
        return camera.project(self.rays(np.arange(self.size[0]), np.arange(self.size[1])[:, None]))


@dataclass(frozen=True, eq=False)
class Matches:
    """Pixels of two cameras that show the same thing. They hold whatever becomes of the cameras."""

    pair: tuple[int, int]
    first: Float64  # (n, 2)
    second: Float64  # (n, 2)
    axes: Float64  # (n, 2, 2): from an error in `second` to radians along two directions
    spreads: Float64  # (n, 2): the radians of error to expect along those
    pitch: float  # of the strip that they were found on
    reach: float  # how far each was searched for, in radians
    tried: int


def strips_of(
    cameras: Sequence[Camera], eyes: Sequence[Eye], pitch: float, margin: float
) -> list[Strip]:
    """A strip for each pair whose fields come within `margin` radians of each other."""
    found: list[Strip] = []
    for pair in itertools.combinations(range(len(cameras)), 2):
        if eyes[pair[0]].shots.keys() & eyes[pair[1]].shots.keys():
            found += _strip(pair, cameras, eyes, pitch, margin)
    # In a dense rig, the nearest neighbours say all that the others would.
    found.sort(key=lambda s: -axis_of(cameras[s.pair[0]]) @ axis_of(cameras[s.pair[1]]))
    kept, counts = [], np.zeros(len(cameras), int)
    for strip in found:
        if counts[list(strip.pair)].min() < _NEIGHBOURS:
            counts[list(strip.pair)] += 1
            kept.append(strip)
    return sorted(kept, key=lambda strip: strip.pair)


def find_matches(
    cameras: Sequence[Camera], eyes: Sequence[Eye], pitch: float, reach: int, most: int
) -> list[Matches]:
    """Up to `most` for each overlap, searched for `reach` pixels of `pitch` radians each way."""
    strips = strips_of(cameras, eyes, pitch, reach * pitch)
    return [_match(strip, cameras, eyes, reach, most) for strip in strips]


def _strip(
    pair: tuple[int, int],
    cameras: Sequence[Camera],
    eyes: Sequence[Eye],
    pitch: float,
    margin: float,
) -> Iterator[Strip]:
    frame = _seam_frame(cameras[pair[0]], cameras[pair[1]])
    step = math.radians(2)
    whole = Strip(pair, frame, np.array([-math.pi, -_STEEPEST]), (181, 61), step)
    grow = np.ones((2 * math.ceil(margin / step / 2) + 1,) * 2, np.uint8)
    one, other = (
        cv2.dilate(eyes[index].sees(whole.pixels(cameras[index])).astype(np.uint8), grow)
        for index in pair
    )
    if (both := np.minimum(one, other)).any():
        x, y, width, height = cv2.boundingRect(both)
        border = margin / 2 + step
        extent = np.array([width - 1, height - 1]) * step + 2 * border
        extent[0] = min(extent[0], 2 * math.pi + 2 * HALF * pitch)
        pitch = max(pitch, math.sqrt(extent.prod() / _STRIP_PIXELS), extent[0] / 30_000)
        columns, rows = np.ceil(extent / pitch).astype(int).tolist()
        corner = whole.corner + np.array([x, y]) * step - border
        yield Strip(pair, frame, corner, (columns, rows), pitch)


def _seam_frame(first: Camera, second: Camera) -> Float64:
    pole, ahead = axis_of(first) - axis_of(second), axis_of(first) + axis_of(second)
    if np.linalg.norm(pole) < 1e-3:
        return first.rig_from_camera
    pole /= np.linalg.norm(pole)
    if np.linalg.norm(ahead) < 1e-3:
        ahead = np.cross(pole, first.rig_from_camera[:, 0])
    ahead /= np.linalg.norm(ahead)
    return np.stack([np.cross(pole, ahead), pole, ahead], axis=-1)


def _match(
    strip: Strip, cameras: Sequence[Camera], eyes: Sequence[Eye], reach: int, most: int
) -> Matches:
    first, second = (cameras[index] for index in strip.pair)
    sides = [
        (eyes[i], strip.pixels(cameras[i]), pixels_per_radian(cameras[i].lens) * strip.pitch)
        for i in strip.pair
    ]
    numbers = sorted(sides[0][0].shots.keys() & sides[1][0].shots.keys())
    found = []
    for number in numbers:
        (one, seen), (other, also) = (eye.look(number, at, stride) for eye, at, stride in sides)
        share = round(most / len(numbers) ** 0.5)
        found.append(match_patches((one, other), (seen, also), reach, share))
    places, shifts, axes, spreads = (
        np.concatenate([getattr(each, name) for each in found])
        for name in ("places", "shifts", "axes", "spreads")
    )
    here = first.project(strip.rays(*places.T))
    there, *beside = (
        second.project(strip.rays(*(places + shifts + step).T))
        for step in ((0, 0), (0.1, 0), (0, 0.1))
    )
    sensor_from_strip = np.stack([(each - there) / 0.1 for each in beside], axis=-1)
    good = np.isfinite(here.sum(axis=1) + sensor_from_strip.sum(axis=(1, 2)))
    axes = axes[good] @ np.linalg.pinv(sensor_from_strip[good]) * strip.pitch
    return Matches(
        strip.pair,
        here[good],
        there[good],
        axes,
        spreads[good] * strip.pitch,
        strip.pitch,
        reach * strip.pitch,
        sum(each.tried for each in found),
    )
