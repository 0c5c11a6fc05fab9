"""Implements the chains that rigpipe is measured against: demosaic, perhaps denoise, then remap.

Each takes an RGGB float32 mosaic, a reverse map and the noise's standard deviation, and returns
the view as (height, width, 3) RGB.
"""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import TypeAlias

import cv2
import numpy as np

from rigpipe.core.arrays import Array

Chain: TypeAlias = Callable[[Array, Array, Array, float], Array]

# OpenCV demosaics integers only. The pedestal keeps noise below black, as a real raw does.
_PEDESTAL, _SCALE = 16384, 32768

# Malvar, He and Cutler 2004, figure 2, times 8. One quarter of each filter, centre last.
_GREEN_AT_RED = [[0, 0, -1], [0, 0, 2], [-1, 2, 4]]
_RED_IN_ITS_ROW = [[0, 0, 0.5], [0, -1, 0], [-1, 4, 5]]
_RED_AT_BLUE = [[0, 0, -1.5], [0, 2, 0], [-1.5, 0, 6]]


def bilinear(bayer: Array, x: Array, y: Array, noise: float) -> Array:
    """Demosaics and remaps bilinearly."""
    cross, row, corners = [[0, 2], [2, 0]], [[0, 0], [4, 0]], [[2, 0], [0, 0]]
    return _remap(_linear_demosaic(bayer, cross, row, corners), x, y, cv2.INTER_LINEAR)


def hql(bayer: Array, x: Array, y: Array, noise: float) -> Array:
    """Demosaics with Malvar, He and Cutler's high-quality linear filters, and remaps bilinearly."""
    rgb = _linear_demosaic(bayer, _GREEN_AT_RED, _RED_IN_ITS_ROW, _RED_AT_BLUE)
    return _remap(rgb, x, y, cv2.INTER_LINEAR)


def opencv_plain(bayer: Array, x: Array, y: Array, noise: float) -> Array:
    """Runs OpenCV's edge-aware demosaic and a cubic remap."""
    return _remap(_edge_aware(bayer), x, y, cv2.INTER_CUBIC)


def opencv_denoising(bayer: Array, x: Array, y: Array, noise: float) -> Array:
    """Runs OpenCV's edge-aware demosaic, a bilateral filter and a cubic remap."""
    rgb = _edge_aware(bayer)
    if noise:
        rgb = cv2.bilateralFilter(rgb, 7, 4.5 * noise, 2.5)
    return _remap(rgb, x, y, cv2.INTER_CUBIC)


def bm3d_chain(bayer: Array, x: Array, y: Array, noise: float) -> Array:
    """Runs Menon's 2007 demosaic, colour BM3D and a Lanczos remap."""
    bm3d, demosaicing = import_bm3d()
    rgb = demosaicing.demosaicing_CFA_Bayer_Menon2007(bayer, "RGGB")
    if noise:
        profile = bm3d.BM3DProfile()
        profile.num_threads = 1
        rgb = bm3d.bm3d_rgb(rgb, 1.7 * noise, profile)
    return _remap(rgb.astype(np.float32), x, y, cv2.INTER_LANCZOS4)


def import_bm3d() -> tuple[ModuleType, ModuleType]:
    try:
        return importlib.import_module("bm3d"), importlib.import_module("colour_demosaicing")
    except ImportError as error:
        raise SystemExit(
            f"The BM3D chain needs `pip install bm3d colour-demosaicing` ({error}). "
            "bm3d is licensed for non-commercial use only, so rigpipe never installs it."
        ) from None


BM3D = "BM3D chain"
OPENCV_PLAIN = "OpenCV plain chain"
OPENCV_DENOISING = "OpenCV denoising chain"
CHAINS: dict[str, Chain] = {
    "Bilinear": bilinear,
    "HQL": hql,
    OPENCV_PLAIN: opencv_plain,
    OPENCV_DENOISING: opencv_denoising,
    BM3D: bm3d_chain,
}


def _remap(rgb: Array, x: Array, y: Array, interpolation: int) -> Array:
    return cv2.remap(rgb, x, y, interpolation, borderMode=cv2.BORDER_REPLICATE)


def _edge_aware(bayer: Array) -> Array:
    whole = cv2.addWeighted(bayer, _SCALE, bayer, 0, _PEDESTAL, dtype=cv2.CV_16U)
    rgb = cv2.cvtColor(whole, cv2.COLOR_BayerRGGB2RGB_EA)
    return cv2.addWeighted(rgb, 1 / _SCALE, rgb, 0, -_PEDESTAL / _SCALE, dtype=cv2.CV_32F)


def _linear_demosaic(bayer: Array, *quarters: object) -> Array:
    """Takes a quarter of each filter: green at red, red in its own row, and red at blue."""
    filters = [np.array(quarter, np.float32) / 8 for quarter in quarters]
    cross, row, corners = (np.pad(f, (0, len(f) - 1), "reflect") for f in filters)
    green, beside, below, diagonal = (
        cv2.filter2D(bayer, -1, kernel) for kernel in (cross, row, row.T.copy(), corners)
    )
    rgb = np.empty((*bayer.shape, 3), np.float32)
    sites = (
        (bayer, green, diagonal),
        (beside, bayer, below),
        (below, bayer, beside),
        (diagonal, green, bayer),
    )
    for site, planes in enumerate(sites):
        here = np.s_[site // 2 :: 2, site % 2 :: 2]
        rgb[here] = np.stack([plane[here] for plane in planes], axis=-1)
    return rgb
