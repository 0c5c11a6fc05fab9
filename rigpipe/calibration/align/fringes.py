"""Measures lateral chromatic aberration, from where red's and blue's edges lie beside green's."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from rigpipe.calibration.align.mixture import weighted_median
from rigpipe.calibration.align.patches import HALF, refine_shifts, strongest_in_cells
from rigpipe.core.arrays import Array, Float64
from rigpipe.geometry.image_circle import image_circle_mask
from rigpipe.geometry.lenses import Lens
from rigpipe.methods.base import Aberration
from rigpipe.raw.frame import RawFrame, sites
from rigpipe.raw.preview import cell_planes

_PATCHES = 1200
_SECTORS, _MIN_SECTORS, _MIN_EDGES = 8, 4, 8
_MIN_PIXELS = 0.2  # a narrower fringe at the rim is not worth correcting


@dataclass(frozen=True, eq=False)
class Fringes:
    """One colour's edges that cross a radius."""

    offsets: Float64  # (n, 2) from the lens's centre
    growths: Float64  # (n,) the magnification that each shows, less 1
    weights: Float64


def find_fringes(frame: RawFrame, lens: Lens) -> tuple[Fringes, Fringes]:
    """Red's and blue's."""
    planes = cell_planes(frame)
    usable = image_circle_mask(lens, frame.samples.shape)[::2, ::2][
        : planes.shape[1], : planes.shape[2]
    ]
    usable = usable & (planes.max(axis=0) < 0.95)
    usable = cv2.erode(usable.astype(np.uint8), np.ones((9, 9), np.uint8)) > 0
    red, green, blue = (
        cv2.GaussianBlur(plane, (0, 0), 1.2)
        for plane in (planes[0], (planes[1] + planes[2]) / 2, planes[3])
    )
    level = np.sqrt(green.clip(0))
    edges = np.abs(level - cv2.blur(level, (7, 7))) * usable
    places = strongest_in_cells(edges, max(2 * HALF, round((usable.sum() / _PATCHES) ** 0.5)))

    def fringes(plane: Array, site: tuple[int, int]) -> Fringes:
        # The mean of the two greens lies in the middle of its cell, and this colour in a corner.
        expected = np.broadcast_to((0.5 - np.array(site)) / 2, places.shape)
        found = refine_shifts((green, plane), (usable, usable), places, expected)
        offsets = 2 * found.places + 0.5 - lens.center
        shifts = 2 * found.shifts + site - 0.5
        levers = np.einsum("nj,nj->n", found.axes[:, 1], offsets)
        growths = np.einsum("nj,nj->n", found.axes[:, 1], shifts) / np.where(levers, levers, 1)
        return Fringes(offsets, growths, levers**2 / (found.spreads[:, 1] ** 2 + 0.05**2))

    corners = sites(frame.info.cfa)
    return fringes(red, corners[0]), fringes(blue, corners[3])


def aberration_from(
    frames: Sequence[tuple[Fringes, Fringes]], lens: Lens, rim: float
) -> Aberration | None:
    """None where no fringe is both wide enough to matter and the same all round the lens."""
    if not frames:
        return None
    red, blue = (_magnification(colour, rim) for colour in zip(*frames, strict=True))
    return None if red == blue == 1 else Aberration(lens.center, red, blue)


def _magnification(frames: Sequence[Fringes], rim: float) -> float:
    offsets, growths, weights = (
        np.concatenate([getattr(each, name) for each in frames])
        for name in ("offsets", "growths", "weights")
    )
    sectors = (np.arctan2(*offsets.T) / (2 * np.pi) * _SECTORS) // 1 % _SECTORS
    inside = [own for n in range(_SECTORS) if (own := sectors == n).sum() >= _MIN_EDGES]
    if len(inside) < _MIN_SECTORS:
        return 1.0
    each = [weighted_median(growths[own], weights[own]) for own in inside]
    growth, doubt = weighted_median(growths, weights), np.std(each, ddof=1) / len(each) ** 0.5
    shown = max(3.5 * doubt, _MIN_PIXELS / rim) < abs(growth) < 0.02
    return 1 + growth if shown else 1.0
