"""Simulates captures for training: a piece of a picture as the view, and its noisy mosaic.

Each axis has its own scale, so that both the sensor and the resampling are two matrix products.
Rotation comes from the pictures themselves.
"""

from typing import NamedTuple

import cv2
import numpy as np
import torch

from rigpipe.raw.frame import PHASE_COLORS

SENSOR_SIDE = 96
_BORDER = 6  # samples that lack context, and are not scored
_SHARES = {"kodak": 0.33, "rotated": 0.2, "photos": 0.17, "drawn": 0.3}
_LINEAR_SHARE = 0.3  # captures in linear light, with a real sensor's contrast, noise and clipping


class TrainingBatch(NamedTuple):
    """Holds n simulated captures, and the views that they should give."""

    cells: torch.Tensor  # (n, 4, h, w) the mosaic's four phases
    variance: torch.Tensor  # (n, 2, h, w) of green, and of red and blue
    rows: torch.Tensor  # (n, view height, SENSOR_SIDE) B-spline weights
    columns: torch.Tensor
    truth: torch.Tensor  # (n, 3, view height, view width)
    emphasis: torch.Tensor  # (n, 1, view height, view width) how much an error shows


def draw_batch(
    scenes: dict[str, list[np.ndarray]], rng: np.random.Generator, count: int
) -> TrainingBatch:
    """Simulates `count` random captures, whose views have one size."""
    steps = np.exp(rng.uniform(np.log([0.45, 0.8]), np.log([1.2, 1.25])))
    if rng.random() < 0.2:
        steps = rng.uniform(0.4, 0.75, 2)
    sizes = ((SENSOR_SIDE - 2 * _BORDER) / rng.permutation(steps)).astype(int)
    captures = [_capture(scenes, rng, sizes) for _ in range(count)]
    parts = zip(*captures, strict=True)
    return TrainingBatch(*(torch.from_numpy(np.stack(part).astype(np.float32)) for part in parts))


def _capture(
    scenes: dict[str, list[np.ndarray]], rng: np.random.Generator, sizes: np.ndarray
) -> tuple[np.ndarray, ...]:
    pads = sizes // 8 + 5
    linear = rng.random() < _LINEAR_SHARE
    scene = _piece(scenes, rng, sizes + 2 * pads)
    if linear:
        scene = scene.clip(0) ** rng.uniform(2.2, 3.2) * np.exp(rng.uniform(-0.7, 1.2))
        scene += np.exp(rng.uniform(-7, -4))  # flare
    scene = _through_lens(scene.astype(np.float32), rng, linear)
    aperture, blur = 1.0, 0.0
    if (optics := rng.random()) < 0.12:
        aperture = rng.uniform(0.3, 1)
    elif optics < 0.3:
        blur = rng.uniform(0, 0.5)
    sensing, splines = [], []
    for size, pad in zip(sizes, pads, strict=True):
        step = (SENSOR_SIDE - 2 * _BORDER) / size * rng.uniform(0.93, 1)
        middle = (SENSOR_SIDE - 1) / 2 + rng.uniform(-0.5, 0.5)
        places = middle + step * (np.arange(size + 2 * pad) - pad - (size - 1) / 2)
        sensing.append(_sensing_matrix(places, step, aperture, blur))
        splines.append(spline_weights(places[pad:-pad, None] - np.arange(SENSOR_SIDE)))
    sensed = sensing[0] @ scene @ sensing[1].T
    cells = np.stack([sensed[c, i // 2 :: 2, i % 2 :: 2] for i, c in enumerate(PHASE_COLORS)])
    truth = scene[:, pads[0] : -pads[0], pads[1] : -pads[1]]
    if linear:
        cells, truth = cells.clip(0, 1), truth.clip(0, 1)

    sigma = rng.choice([0, rng.uniform(0, 8), rng.uniform(8, 20), rng.uniform(20, 40)],
                       p=[0.15, 0.33, 0.4, 0.12]) / 255  # fmt: skip
    sigma *= rng.uniform(0.2, 1) if linear else 1
    shot, read, gains = 0.0, sigma**2, np.ones((4, 1, 1))
    if linear or rng.random() < 0.1:
        level, share = max(cells.mean(), 0.01), rng.uniform(0.5, 1)
        shot, read = share * sigma**2, (1 - share) * sigma**2 * level
        gains[[0, 3], 0, 0] = rng.uniform(1, 2.6, 2)
    spread = np.sqrt(shot * gains * cells.clip(0) + read * gains**2)
    cells = cells + spread * rng.standard_normal(cells.shape, np.float32)
    variance = shot * gains * cells.clip(0) + read * gains**2
    variance = np.stack([variance[1] + variance[2], variance[0] + variance[3]]) / 2

    emphasis = np.ones_like(truth[:1])
    if linear:
        # After the tone curve, ringing shows most on the dark side of an edge.
        emphasis = 0.5 / np.sqrt(truth.mean(axis=0, keepdims=True) + 0.004)
    # Every noise level should count alike, as it does in decibels.
    return cells, variance, *splines, truth, emphasis / np.sqrt(1 + sigma * 255 / 8)


def _piece(
    scenes: dict[str, list[np.ndarray]], rng: np.random.Generator, shape: np.ndarray
) -> np.ndarray:
    pool = scenes[rng.choice(list(_SHARES), p=list(_SHARES.values()))]
    picture = pool[rng.integers(len(pool))]
    if rng.random() < 0.5:
        picture = picture.swapaxes(0, 1)
    top, left = rng.integers(0, np.array(picture.shape[:2]) - shape + 1)
    piece = picture[top : top + shape[0], left : left + shape[1]]
    planes = np.moveaxis(piece[:: rng.choice([-1, 1]), :: rng.choice([-1, 1])], -1, 0)
    if rng.random() < 0.4:
        planes = planes[rng.permutation(3)] * rng.uniform(0.8, 1.2, (3, 1, 1)).astype(np.float32)
    return np.ascontiguousarray(planes)


def _through_lens(scene: np.ndarray, rng: np.random.Generator, linear: bool) -> np.ndarray:
    """Adds blur and chromatic aberration. The truth has them too: resampling undoes aberration."""
    if rng.random() < (0.7 if linear else 0.08):
        softness = rng.uniform(0.5, 1.3) * rng.uniform(0.9, 1.15, 3)
        scene = np.stack([cv2.GaussianBlur(scene[c], (0, 0), softness[c]) for c in range(3)])
    if rng.random() < (0.4 if linear else 0.02):
        for plane in scene[::2]:
            shift = np.hstack([np.eye(2), rng.normal(0, 0.55, (2, 1))])
            plane[:] = cv2.warpAffine(
                plane, shift, plane.shape[::-1], None, cv2.INTER_LINEAR, cv2.BORDER_REFLECT
            )
    return scene


def _sensing_matrix(places: np.ndarray, step: float, aperture: float, blur: float) -> np.ndarray:
    """Returns (samples, n): each integrates the Lanczos interpolant of n pixels at `places`."""
    grid = np.arange(-160, 161) / 20
    kernel = np.sinc(grid / step) * np.sinc(grid / step / 4) * (np.abs(grid) < 4 * step)
    box = (aperture * 10 + 0.5 - np.abs(np.arange(-11, 12))).clip(0, 1)
    kernel = np.convolve(kernel, box, "same")
    kernel = np.convolve(kernel, np.exp(-0.5 * (grid[120:-120] / (blur + 1e-3)) ** 2), "same")
    weights = np.interp(np.arange(SENSOR_SIDE)[:, None] - places, grid, kernel)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def spline_weights(distance: np.ndarray) -> np.ndarray:
    """Returns the cubic B-spline at each distance, in samples."""
    far, near = ((reach - np.abs(distance)).clip(0).astype(np.float32) for reach in (2, 1))
    return (far * far * far - 4 * near * near * near) / 6
