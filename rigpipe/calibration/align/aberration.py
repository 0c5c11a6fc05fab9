"""Measures lateral chromatic aberration, from where red's and blue's edges lie beside green's."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np

from rigpipe.calibration.align.mixture import weighted_median
from rigpipe.calibration.align.patches import PATCH_RADIUS, refine_shifts, strongest_in_blocks
from rigpipe.core.arrays import Array, Float64
from rigpipe.geometry.lenses import Lens
from rigpipe.methods.base import Aberration
from rigpipe.raw.frame import RawFrame, sites
from rigpipe.raw.sensor.preview import cell_planes
from rigpipe.rig.camera import Camera

_PATCHES = 1200
_SECTORS, _MIN_SECTORS, _MIN_EDGES = 8, 4, 8
_MIN_PIXELS = 0.2  # a smaller shift at the rim is not worth correcting


class EdgeShifts(NamedTuple):
    """Holds how far one colour's edges lie from green's, along the radius."""

    offsets: Float64  # (n, 2) from the lens's centre
    scale_errors: Float64  # (n,) the magnification that each shows, less 1
    weights: Float64


RedAndBlue: TypeAlias = tuple[EdgeShifts, EdgeShifts]


def measure_edge_shifts(frame: RawFrame, camera: Camera) -> RedAndBlue:
    """Measures red's and blue's edges against green's in one frame."""
    planes = cell_planes(frame)
    usable = camera.usable_mask(frame.samples.shape)[::2, ::2]
    usable = usable[: planes.shape[1], : planes.shape[2]] & (planes.max(axis=0) < 0.95)
    usable = cv2.erode(usable.astype(np.uint8), np.ones((9, 9), np.uint8)) > 0
    red, green, blue = (
        cv2.GaussianBlur(plane, (0, 0), 1.2)
        for plane in (planes[0], (planes[1] + planes[2]) / 2, planes[3])
    )
    level = np.sqrt(green.clip(0))
    edges = np.abs(level - cv2.blur(level, (7, 7))) * usable
    step = max(2 * PATCH_RADIUS, round((usable.sum() / _PATCHES) ** 0.5))
    places = strongest_in_blocks(edges, step)

    def measure(plane: Array, site: tuple[int, int]) -> EdgeShifts:
        # The mean of the two greens lies in the middle of its cell, and this colour in a corner.
        expected = np.broadcast_to((0.5 - np.array(site)) / 2, places.shape)
        found = refine_shifts((green, plane), (usable, usable), places, expected)
        offsets = 2 * found.places + 0.5 - camera.lens.center
        shifts = 2 * found.shifts + site - 0.5
        levers = np.einsum("nj,nj->n", found.axes[:, 1], offsets)
        scale_errors = np.einsum("nj,nj->n", found.axes[:, 1], shifts) / np.where(levers, levers, 1)
        return EdgeShifts(offsets, scale_errors, levers**2 / (found.sigmas[:, 1] ** 2 + 0.05**2))

    corners = sites(frame.info.cfa)
    return measure(red, corners[0]), measure(blue, corners[3])


def aberration_from(frames: Sequence[RedAndBlue], lens: Lens, rim: float) -> Aberration | None:
    """Returns the aberration, or None unless it is large enough and alike all round the lens."""
    if not frames:
        return None
    red, blue = (_magnification(colour, rim) for colour in zip(*frames, strict=True))
    return None if red == blue == 1 else Aberration(lens.center, red, blue)


def _magnification(frames: Sequence[EdgeShifts], rim: float) -> float:
    offsets, scale_errors, weights = map(np.concatenate, zip(*frames, strict=True))
    sectors = (np.arctan2(*offsets.T) / (2 * np.pi) * _SECTORS) // 1 % _SECTORS
    inside = [own for n in range(_SECTORS) if (own := sectors == n).sum() >= _MIN_EDGES]
    if len(inside) < _MIN_SECTORS:
        return 1.0
    each = [weighted_median(scale_errors[own], weights[own]) for own in inside]
    scale_error = weighted_median(scale_errors, weights)
    sigma = np.std(each, ddof=1) / len(each) ** 0.5
    significant = max(3.5 * sigma, _MIN_PIXELS / rim) < abs(scale_error) < 0.02
    return 1 + scale_error if significant else 1.0
