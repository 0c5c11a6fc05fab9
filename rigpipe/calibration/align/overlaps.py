"""Renders each overlap from both its cameras onto one grid, and matches their pixels there."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from rigpipe.calibration.align.frames import CameraFrames
from rigpipe.calibration.align.patches import PATCH_RADIUS, match_patches
from rigpipe.calibration.lens_metrics import pixels_per_radian
from rigpipe.core.arrays import Array, Float64
from rigpipe.geometry.rays import sphere_rays
from rigpipe.rig.camera import Camera

_MAX_LATITUDE = math.radians(60)  # a strip's grid is too distorted beyond this latitude
_MAX_STRIP_PIXELS = 1_500_000
_MAX_NEIGHBOURS = 6


@dataclass(frozen=True)
class SearchLevel:
    pitch: float  # radians to a pixel
    search_radius: int  # in pixels
    max_patches: int  # in each overlap
    camera_sigma: float  # radians by which the cameras may be off


@dataclass(frozen=True, eq=False)
class Strip:
    """Describes part of an equirect grid whose equator is the seam between two cameras."""

    pair: tuple[int, int]
    rig_from_strip: Float64
    corner: Float64  # longitude and latitude of pixel (0, 0)
    size: tuple[int, int]
    pitch: float  # radians from pixel to pixel

    def rays(self, x: Array, y: Array) -> Float64:
        longitude, latitude = self.corner[0] + x * self.pitch, self.corner[1] + y * self.pitch
        return np.asarray(sphere_rays(longitude, latitude) @ self.rig_from_strip.T)

    def pixels(self, camera: Camera) -> Float64:
        """Returns (height, width, 2): where the grid lies on the camera's sensor."""
        return camera.project(self.rays(np.arange(self.size[0]), np.arange(self.size[1])[:, None]))


@dataclass(frozen=True, eq=False)
class Matches:
    """Pairs sensor pixels that show the same thing, which stay valid as the cameras change."""

    pair: tuple[int, int]
    first: Float64  # (n, 2)
    second: Float64  # (n, 2)
    axes: Float64  # (n, 2, 2): from an error in `second` to radians along two directions
    sigmas: Float64  # (n, 2): the radians of error to expect along those
    pitch: float  # of the strip that they were found on
    search_radius: float  # in radians
    tried: int  # patches


def axis_cosine(cameras: Sequence[Camera], pair: tuple[int, int]) -> float:
    """Returns the cosine of the angle between two cameras' optical axes."""
    first, second = (cameras[index].rig_from_camera[:, 2] for index in pair)
    return float(first @ second)


def back_to_back(cameras: Sequence[Camera]) -> bool:
    """Tells whether these are two cameras that look opposite ways."""
    return len(cameras) == 2 and axis_cosine(cameras, (0, 1)) < -0.9


def strips_of(
    cameras: Sequence[Camera], frames: Sequence[CameraFrames], pitch: float, margin: float
) -> list[Strip]:
    """Lays out a strip for each pair whose fields come within `margin` radians of each other."""
    found: list[Strip] = []
    for pair in itertools.combinations(range(len(cameras)), 2):
        if frames[pair[0]].by_set.keys() & frames[pair[1]].by_set.keys():
            found += _strip(pair, cameras, frames, pitch, margin)
    # In a dense rig, the nearest neighbours say all that the others would.
    found.sort(key=lambda strip: -axis_cosine(cameras, strip.pair))
    kept, counts = [], np.zeros(len(cameras), int)
    for strip in found:
        if counts[list(strip.pair)].min() < _MAX_NEIGHBOURS:
            counts[list(strip.pair)] += 1
            kept.append(strip)
    return sorted(kept, key=lambda strip: strip.pair)


def find_matches(
    cameras: Sequence[Camera], frames: Sequence[CameraFrames], level: SearchLevel
) -> list[Matches]:
    """Matches patches in each overlap of the cameras as they now stand."""
    strips = strips_of(cameras, frames, level.pitch, level.search_radius * level.pitch)
    return [_match(strip, cameras, frames, level) for strip in strips]


def _strip(
    pair: tuple[int, int],
    cameras: Sequence[Camera],
    frames: Sequence[CameraFrames],
    pitch: float,
    margin: float,
) -> Iterator[Strip]:
    frame = _seam_frame(cameras[pair[0]], cameras[pair[1]])
    step = math.radians(2)
    whole = Strip(pair, frame, np.array([-math.pi, -_MAX_LATITUDE]), (181, 61), step)
    grow = np.ones((2 * math.ceil(margin / step / 2) + 1,) * 2, np.uint8)
    one, other = (
        cv2.dilate(frames[index].sees(whole.pixels(cameras[index])).astype(np.uint8), grow)
        for index in pair
    )
    if (both := np.minimum(one, other)).any():
        x, y, width, height = cv2.boundingRect(both)
        border = margin / 2 + step
        extent = np.array([width - 1, height - 1]) * step + 2 * border
        extent[0] = min(extent[0], 2 * math.pi + 2 * PATCH_RADIUS * pitch)
        pitch = max(pitch, math.sqrt(extent.prod() / _MAX_STRIP_PIXELS), extent[0] / 30_000)
        columns, rows = np.ceil(extent / pitch).astype(int).tolist()
        corner = whole.corner + np.array([x, y]) * step - border
        yield Strip(pair, frame, corner, (columns, rows), pitch)


def _seam_frame(first: Camera, second: Camera) -> Float64:
    one, other = first.rig_from_camera[:, 2], second.rig_from_camera[:, 2]
    pole, ahead = one - other, one + other
    if np.linalg.norm(pole) < 1e-3:
        return first.rig_from_camera
    pole /= np.linalg.norm(pole)
    if np.linalg.norm(ahead) < 1e-3:
        ahead = np.cross(pole, first.rig_from_camera[:, 0])
    ahead /= np.linalg.norm(ahead)
    return np.stack([np.cross(pole, ahead), pole, ahead], axis=-1)


def _match(
    strip: Strip, cameras: Sequence[Camera], frames: Sequence[CameraFrames], level: SearchLevel
) -> Matches:
    first, second = (cameras[index] for index in strip.pair)
    sides = [
        (frames[i], strip.pixels(cameras[i]), pixels_per_radian(cameras[i].lens) * strip.pitch)
        for i in strip.pair
    ]
    numbers = sorted(sides[0][0].by_set.keys() & sides[1][0].by_set.keys())
    found = []
    for number in numbers:
        (one, seen), (other, also) = (own.grey_at(number, at, stride) for own, at, stride in sides)
        per_set = round(level.max_patches / len(numbers) ** 0.5)
        found.append(match_patches((one, other), (seen, also), level.search_radius, per_set))
    places, shifts, axes, sigmas = (
        np.concatenate([getattr(each, name) for each in found])
        for name in ("places", "shifts", "axes", "sigmas")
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
        sigmas[good] * strip.pitch,
        strip.pitch,
        level.search_radius * strip.pitch,
        sum(each.tried for each in found),
    )
