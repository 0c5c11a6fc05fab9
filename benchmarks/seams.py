"""Measures the seam of two back-to-back equirect layers, with none of `rigpipe align`'s code."""

from pathlib import Path

import cv2
import numpy as np

from rigpipe.core.arrays import Array

_BAND = np.radians(7)
_MAX_GAP = 40  # pixels; a pair of features that lie further apart is a mistake


def read_layer(path: Path) -> Array:
    """Reads a 16-bit layer as BGRA, from 0 to 1."""
    return cv2.imread(str(path), cv2.IMREAD_UNCHANGED).astype(np.float32) / 65535


def unrolled(layer: Array) -> Array:
    """Returns the seam as a level band that starts at the zenith, at the layer's resolution."""
    height, width = layer.shape[:2]
    rows = np.arange(2 * round(_BAND * width / (2 * np.pi)))[:, None]
    longitude, latitude = _angles(np.arange(width), rows, width)
    x, y = (longitude / 360 + 0.5) * width - 0.5, (0.5 - latitude / 180) * height - 0.5
    return cv2.remap(layer, x.astype(np.float32), y.astype(np.float32), cv2.INTER_LINEAR)


def feature_gaps(front: Array, back: Array) -> tuple[Array, Array, Array]:
    """Returns the longitude, latitude and offset in pixels of each SIFT feature in both layers."""
    bands = [unrolled(layer) for layer in (front, back)]
    both = (np.minimum(bands[0][..., 3], bands[1][..., 3]) > 0.999).astype(np.float32)
    inner = cv2.erode(both, np.ones((15, 15))).astype(np.uint8)
    found = []
    for band in bands:
        tones = np.log(band[..., 1] + 0.005) * both
        around = cv2.blur(tones, (61, 61)) / (cv2.blur(both, (61, 61)) + 1e-6)
        detail = (128 + 300 * (tones - around) * both).clip(0, 255).astype(np.uint8)
        found.append(cv2.SIFT.create(contrastThreshold=0.01).detectAndCompute(detail, inner))
    (points, descriptors), (other_points, other_descriptors) = found
    pairs = {
        (*points[best.queryIdx].pt, *other_points[best.trainIdx].pt)
        for best, second in cv2.BFMatcher().knnMatch(descriptors, other_descriptors, k=2)
        if best.distance < 0.7 * second.distance
    }
    x, y, other_x, other_y = np.array(sorted(pairs)).T
    gaps = np.hypot(other_x - x, other_y - y)
    kept = gaps < _MAX_GAP
    return *_angles(x[kept], y[kept], front.shape[1]), gaps[kept]


def brightness_steps(front: Array, back: Array, sectors: int = 12) -> dict[int, float]:
    """Returns the median of back / front - 1 within 1.5° of the seam, by degrees round it."""
    bands = np.array([cv2.blur(unrolled(layer), (15, 15)) for layer in (front, back)])
    middle, half = bands.shape[1] // 2, round(1.5 * front.shape[1] / 360)
    steps = {}
    for index, part in enumerate(
        np.array_split(bands[:, middle - half : middle + half], sectors, 2)
    ):
        usable = ((part[..., 3] > 0.999) & (part[..., 1] < 0.9)).all(axis=0)
        ratios = part[1, ..., 1][usable] / part[0, ..., 1][usable]
        steps[round(360 * (index + 0.5) / sectors)] = float(np.median(ratios) - 1)
    return steps


def _angles(x: Array, y: Array, width: int) -> tuple[Array, Array]:
    """Returns the longitude and latitude, in degrees, of places in the unrolled band."""
    around, off = x * 2 * np.pi / width, y * 2 * np.pi / width - _BAND
    right, up, ahead = np.cos(off) * np.sin(around), np.cos(off) * np.cos(around), np.sin(off)
    return np.degrees(np.arctan2(right, ahead)), np.degrees(np.arcsin(up))
