"""Finds the image circles in a frame: one, or a grid of them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from rigpipe.calibration.circle_grids import Cell, likely_grids
from rigpipe.core.arrays import Array, Float32, Float64
from rigpipe.geometry.lenses import Lens

ALIKE = 0.06  # the radii of like lenses' circles differ by less than this share
_SEARCH_SIDE = 96
_TRACE_SIDE = 800
_RAYS = 720
# The share of the rim on the sensor that must stand out. A dark scene hides the rest.
_MIN_SUPPORT, _GOOD_SUPPORT, _CLEAR_SUPPORT = 0.3, 0.5, 0.8
_DIM_BLURS = np.array([1 / 300, 1 / 100])  # of the picture's side
_DIM_RANGE = 6  # times the floor: all that is brighter looks alike in the search for a dark rim
_WIDEST_SOFT_RIM = 0.04


@dataclass(frozen=True)
class Circle:
    """Holds an image circle, in sensor pixels."""

    center: tuple[float, float]
    radius: float  # where the light falls fastest
    usable_radius: float  # where it starts to fall
    support: float  # the share of the rim on the sensor that was seen

    def belongs_to(self, lens: Lens) -> bool:
        return math.dist(self.center, lens.center) < 0.2 * self.radius

    def centered(self, lens: Lens) -> Lens:
        """Returns the lens moved onto this circle's centre."""
        return lens.shifted(self.center[0] - lens.center[0], self.center[1] - lens.center[1])


def find_circles(pictures: Sequence[Array], scale: float) -> list[Circle]:
    """Finds the circles in linear grey pictures of one sensor, at 1/`scale` of its size.

    They come row by row. Finds none where the picture fills the frame, or shows no rim.
    """
    grey = np.asarray(np.mean(pictures, axis=0, dtype=np.float32))
    best: list[Circle] = []
    grids = likely_grids(grey)
    darkest, usual = np.percentile(grey[::8, ::8], [5, 90])
    # The slower search for a dark rim is of use only where part of the picture is black.
    for dim_too, cells in itertools.product(
        (False, True) if darkest < 0.02 * usual else (False,), grids
    ):
        if len(cells) > _support(best):
            best = max(best, _circles_in(grey, cells, scale, dim_too), key=_support)
            if _hold_all_light(best, grey, scale):
                break
    return best


def _hold_all_light(circles: Sequence[Circle], grey: Float32, scale: float) -> bool:
    """Tells whether the circles are clear, and next to nothing outside them is lit."""
    if _support(circles) <= _CLEAR_SUPPORT * len(circles):
        return False
    small = grey[::8, ::8]
    y, x = np.nonzero(small > 0.2 * np.percentile(small, 90))
    pixels = np.stack([x, y], axis=-1) * 8 * scale
    inside = [np.linalg.norm(pixels - c.center, axis=1) < 1.05 * c.radius for c in circles]
    return bool(np.any(inside, axis=0).sum() > 0.97 * len(pixels))


def _support(circles: Sequence[Circle]) -> float:
    return sum(circle.support for circle in circles)


def _circles_in(grey: Float32, cells: Sequence[Cell], scale: float, dim_too: bool) -> list[Circle]:
    """Finds a circle in each cell, or none at all. A few may be taken to be like the others."""
    found: dict[Cell, Circle] = {}
    for tried, cell in enumerate(cells, 1):
        if circle := _circle_in(grey, cell, scale, dim_too):
            found[cell] = circle
        elif tried - len(found) > len(cells) / 4:
            return []
    model, like = max(found.items(), key=lambda item: item[1].support)
    if len(cells) > 2 and like.support < _GOOD_SUPPORT:  # small cells have round things by chance
        return []
    circles = []
    for cell in cells:
        x, y = (like.center + scale * np.subtract(cell[:2], model[:2])).tolist()
        circles.append(found.get(cell) or replace(like, center=(x, y), support=0.0))
    return circles if all(_plausible(*pair) for pair in itertools.combinations(circles, 2)) else []


def _plausible(one: Circle, other: Circle) -> bool:
    """Checks that two circles are of one size, and cut little off each other."""
    alike = abs(math.log(one.radius / other.radius)) < ALIKE
    return alike and math.dist(one.center, other.center) > 1.5 * one.radius


def _circle_in(grey: Array, cell: Cell, scale: float, dim_too: bool) -> Circle | None:
    left, top, width, height = cell
    grey, corner = grey[top : top + height, left : left + width], (left * scale, top * scale)
    while min(grey.shape) > _TRACE_SIDE * 1.5:
        grey, scale = cv2.pyrDown(grey), scale * 2
    # A floor is added before any ratio, so that noise on black does not pass for contrast.
    steps = np.abs(np.diff(grey[:, ::3], axis=1))
    floor = max(
        0.02 * float(np.percentile(grey[::4, ::4], 75)), 0.5 * float(np.median(steps)), 1e-6
    )
    best = _trace(grey, _search(grey, floor), floor, corner, scale)
    # The rim may be far darker than the middle, as under trees, and even under the noise.
    for blur in min(grey.shape) * _DIM_BLURS if dim_too else ():
        if best and best.support > _CLEAR_SUPPORT:
            break
        smooth, lag = np.asarray(cv2.GaussianBlur(grey, (0, 0), blur)), 4 + round(3 * blur)
        noise = float(np.percentile(np.abs(smooth[::4, lag::4] - smooth[::4, :-lag:4]), 20))
        low = max(3 * noise, floor / 1000)
        dim = _trace(smooth, _search(np.minimum(smooth, _DIM_RANGE * low), low), low, corner, scale)
        further_out = dim and (not best or dim.radius > 1.05 * best.radius)
        if dim and further_out and dim.support > max(_GOOD_SUPPORT, best.support if best else 0):
            return dim
    return best


def _trace(
    grey: Array, circle: Float64, floor: float, corner: tuple[float, float], scale: float
) -> Circle | None:
    """Follows the rim near a rough circle. `corner` is the picture's place on the sensor."""
    height, width = grey.shape
    for band in (0.06, 0.03, 0.02):
        points, visible = _rim_points(grey, circle, band, floor)
        if len(points) < 24:
            return None
        circle, residuals = _fit(points, circle)
        off_middle = np.abs(circle[:2] - (width / 2, height / 2)).max()
        if off_middle > 0.3 * min(width, height) or not 0.2 < circle[2] / min(width, height) < 1.5:
            return None
    x, y, radius = circle
    on_rim = np.abs(residuals) < max(0.008 * radius, 0.75)
    support = on_rim.sum() / max(visible, _RAYS / 8)
    if support < _MIN_SUPPORT or not _dark_outside(grey, circle, floor):
        return None
    usable_radius = (
        radius - _soft_width(grey, circle, floor) - np.percentile(np.abs(residuals[on_rim]), 80)
    )
    center = float(x * scale + corner[0]), float(y * scale + corner[1])
    return Circle(center, float(radius * scale), float(usable_radius * scale), float(support))


def _polar(image: Array, x: float, y: float, radii: Array, rays: int) -> Float32:
    """Samples the image as (rays, radii) about (x, y), with NaN off the picture."""
    around = np.linspace(0, 2 * np.pi, rays, endpoint=False, dtype=np.float32)[:, None]
    radii = radii.astype(np.float32)
    columns, rows = np.float32(x) + radii * np.cos(around), np.float32(y) + radii * np.sin(around)
    return np.asarray(cv2.remap(image, columns, rows, cv2.INTER_LINEAR, borderValue=[np.nan]))


def _search(grey: Array, floor: float) -> Float64:
    """Finds the circle along which the picture is most often brighter than all further out."""
    shrink = max(min(grey.shape) / _SEARCH_SIDE, 1)
    size = round(grey.shape[1] / shrink), round(grey.shape[0] / shrink)
    small = cv2.resize(grey, size, interpolation=cv2.INTER_AREA)
    small = np.log(np.maximum(small, 0) + np.float32(floor))
    radii = np.arange(0.25 * min(size), 0.55 * np.hypot(*size))

    def best_at(x: float, y: float) -> tuple[float, float, float, float]:
        polar = _polar(small, x, y, radii, 90)
        beyond = np.fmax.accumulate(polar[:, ::-1], axis=1)[:, ::-1]
        drop = polar[:, :-3] - beyond[:, 3:]
        seen = np.isfinite(drop)
        score = np.where(seen, drop.clip(0, 1.2), 0).sum(axis=0) / (seen.sum(axis=0) + 20)
        return float(score.max(initial=0)), x, y, float(radii[score.argmax()] + 1.5)

    best = (0.0, (size[0] - 1) / 2, (size[1] - 1) / 2, 0.0)
    for step, count in ((min(size) / 32, 6), (min(size) / 128, 3)):
        offsets = step * np.arange(-count, count + 1)
        best = max(best_at(best[1] + dx, best[2] + dy) for dx in offsets for dy in offsets)
    return np.array(
        [(best[1] + 0.5) * shrink - 0.5, (best[2] + 0.5) * shrink - 0.5, best[3] * shrink]
    )


def _profiles(grey: Float32, circle: Float64, band: float) -> tuple[Float32, Float64]:
    """Samples each ray across the rim in half pixels, smoothed along the rim."""
    x, y, radius = circle
    half = max(band * radius, 5)
    radii = radius + np.arange(-half, half + 0.25, 0.5)
    polar = _polar(grey, x, y, radii, 3 * _RAYS)
    return polar.reshape(_RAYS, 3, -1).mean(axis=1), radii


def _rim_points(grey: Float32, circle: Float64, band: float, floor: float) -> tuple[Float64, int]:
    """Finds where each ray's light ends, and counts the rays that cross the rim on the sensor."""
    from scipy.ndimage import gaussian_filter1d

    polar, radii = _profiles(grey, circle, band)
    rays = np.flatnonzero(np.isfinite(polar).all(axis=1))
    polar = gaussian_filter1d(polar[rays], max(circle[2] / 200, 1), axis=1, mode="nearest")
    # The brightest from here outwards: an edge in the scene that light follows is no rim.
    falling = np.maximum.accumulate(polar[:, ::-1], axis=1)[:, ::-1].clip(0) + floor
    fall = falling[:, :-2] - falling[:, 2:]
    peak = (fall / falling[:, :-2] ** 0.5).argmax(axis=1)
    near = np.abs(np.arange(fall.shape[1]) - peak[:, None]) <= max(circle[2] / 50, 6)
    weights = (fall * near) ** 2 + 1e-30
    distance = weights @ radii[1:-1] / weights.sum(axis=1)
    strong = falling[:, 0] > 1.6 * falling[:, -1]
    around = (3 * rays + 1) * 2 * np.pi / (3 * _RAYS)
    points = circle[:2] + distance[:, None] * np.stack([np.cos(around), np.sin(around)], axis=-1)
    return points[strong], len(rays)


def _fit(points: Float64, circle: Float64) -> tuple[Float64, Float64]:
    """Fits a circle robustly to the points, and returns each one's distance from it too."""
    for _ in range(20):
        offsets = points - circle[:2]
        distance = np.maximum(np.hypot(*offsets.T), 1e-9)
        residuals = distance - circle[2]
        weights = 1 / (1 + (residuals / (2 * np.median(np.abs(residuals)) + 0.05)) ** 2)
        jacobian = np.column_stack([offsets / distance[:, None], np.ones(len(points))])
        circle = circle + np.linalg.lstsq(jacobian * weights[:, None], residuals * weights)[0]
    return circle, residuals


def _dark_outside(grey: Float32, circle: Float64, floor: float) -> bool:
    """Tells a rim, with only flare outside, from vignetting and round things in the scene."""
    rows, columns = np.ogrid[: grey.shape[0] : 2, : grey.shape[1] : 2]
    distance = np.hypot(columns - circle[0], rows - circle[1]) / circle[2]
    outside = grey[::2, ::2][distance > 1.03]
    inside = grey[::2, ::2][(distance > 0.8) & (distance < 0.97)]
    if not outside.size or not inside.size:
        return False
    return bool(np.median(outside) + floor < 0.3 * (np.percentile(inside, 75) + floor))


def _soft_width(grey: Float32, circle: Float64, floor: float) -> float:
    """Measures how far inside the circle the typical ray starts to lose its light."""
    polar, radii = _profiles(grey, circle, _WIDEST_SOFT_RIM)
    polar = polar[np.isfinite(polar).all(axis=1)].clip(0) + np.float32(floor)
    polar = polar[polar[:, 0] > 1.6 * polar[:, -1]]
    if not len(polar):
        return float(circle[2] - radii[0])
    fall = -np.diff(np.median(polar / polar.mean(axis=1, keepdims=True), axis=0))
    level = np.flatnonzero(fall[: fall.argmax()] < 0.2 * fall.max())
    return max(float(circle[2] - radii[level[-1] + 1 if len(level) else 0]), 0.5)
