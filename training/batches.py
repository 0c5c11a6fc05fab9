"""Simulates captures for training: a piece of a picture as the view, and its noisy mosaic.

Each axis has its own scale, so that both the sensor and the resampling are two matrix products.
Rotation comes from the pictures themselves.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np
import torch

from rigpipe.raw.frame import PHASE_COLORS
from training.noise import gaussian_noise, merged_noise, sensor_noise

SENSOR_SIDE = 96
_BORDER = 6  # samples that lack context, and are not scored
_SHARES = {"photos": 0.58, "film": 0.2, "drawn": 0.22}
LINEAR_SHARE = 0.3  # captures in linear light, with a real sensor's contrast, noise and clipping
_MERGED_SHARE = 0.12
_NO_FINE_SHARE = 0.15  # a coarse view leaves the fine luma out, so the rest must do without it


class TrainingBatch(NamedTuple):
    """Holds n simulated captures, and the views that they should give."""

    cells: torch.Tensor  # (n, 4, h, w) the mosaic's four phases
    variance: torch.Tensor  # (n, 2, h, w) of green, and of red and blue
    y: torch.Tensor  # (n, view height) where the view's rows lie on the sensor
    x: torch.Tensor
    fine: torch.Tensor  # (n,) 1, or 0 for a view that gets no fine luma
    truth: torch.Tensor  # (n, 3, view height, view width)
    emphasis: torch.Tensor  # (n, 1, view height, view width) how much an error shows
    noise: torch.Tensor  # (n, 3) as `Noise.model`
    linear: torch.Tensor  # (n,) 1 for linear light, or 0 for values that have a display's curve


def draw_batch(
    scenes: dict[str, np.ndarray],
    rng: np.random.Generator,
    count: int,
    sigma: float | None = None,
    linear_share: float = LINEAR_SHARE,
) -> TrainingBatch:
    """Simulates `count` random captures, whose views have one size.

    With a `sigma`, the scenes keep their colours and tones, and get Gaussian noise of that level.
    """
    steps = np.exp(rng.uniform(np.log([0.45, 0.8]), np.log([1.2, 1.25])))
    if rng.random() < 0.2:
        steps = rng.uniform(0.4, 0.75, 2)
    sizes = ((SENSOR_SIDE - 2 * _BORDER) / rng.permutation(steps)).astype(int)
    captures = [_capture(scenes, rng, sizes, sigma, linear_share) for _ in range(count)]
    parts = zip(*captures, strict=True)
    return TrainingBatch(*(torch.from_numpy(np.array(part, np.float32)) for part in parts))


def _capture(
    scenes: dict[str, np.ndarray],
    rng: np.random.Generator,
    sizes: np.ndarray,
    sigma: float | None,
    linear_share: float,
) -> tuple[np.ndarray, ...]:
    pads, varied = sizes // 8 + 5, sigma is None
    linear = varied and rng.random() < linear_share
    scene = _piece(scenes, rng, sizes + 2 * pads)
    if varied:
        scene = _recolored(scene, rng)
    if linear:
        scene = scene ** rng.uniform(2.2, 3.2) * math.exp(rng.uniform(-0.7, 1.2))
        scene += math.exp(rng.uniform(-7, -4))  # flare
    scene = _through_lens(scene, rng, linear)
    aperture, blur = 1.0, 0.0
    if (optics := rng.random()) < 0.12:
        aperture = rng.uniform(0.3, 1)
    elif optics < 0.3:
        blur = rng.uniform(0, 0.5)
    sensing, table = [], []
    for size, pad in zip(sizes, pads, strict=True):
        step = (SENSOR_SIDE - 2 * _BORDER) / size * rng.uniform(0.93, 1)
        middle = (SENSOR_SIDE - 1) / 2 + rng.uniform(-0.5, 0.5)
        places = middle + step * (np.arange(size + 2 * pad) - pad - (size - 1) / 2)
        sensing.append(_sensing_matrix(places, step, aperture, blur))
        table.append(places[pad:-pad])
    sensed = sensing[0] @ scene @ sensing[1].T
    cells = np.stack([sensed[c, i // 2 :: 2, i % 2 :: 2] for i, c in enumerate(PHASE_COLORS)])
    truth = scene[:, pads[0] : -pads[0], pads[1] : -pads[1]]
    if linear:
        cells, truth = cells.clip(0, 1), truth.clip(0, 1)

    if sigma is None:
        low, high = ((0, 0), (0, 8), (8, 20), (20, 40))[rng.choice(4, p=[0.12, 0.3, 0.48, 0.1])]
        sigma = rng.uniform(low, high) / 255 * (rng.uniform(0.2, 1) if linear else 1)
    real = linear or (varied and rng.random() < 0.1)
    noise, variance, model = (sensor_noise if real else gaussian_noise)(cells, sigma, rng)
    if varied and rng.random() < _MERGED_SHARE:
        noise, variance = merged_noise(noise, variance, rng)
    variance = np.stack([variance[1] + variance[2], variance[0] + variance[3]]) / 2

    fine = np.array(not (varied and rng.random() < _NO_FINE_SHARE))
    emphasis = np.ones_like(truth[:1])
    if linear:
        # After the tone curve, ringing shows most on the dark side of an edge.
        emphasis = 0.5 / np.sqrt(truth.mean(axis=0, keepdims=True) + 0.004)
    # Every noise level should count alike, as it does in decibels.
    emphasis = emphasis / np.sqrt(1 + sigma * 255 / 8)
    return cells + noise, variance, *table, fine, truth, emphasis, np.array(model), np.array(linear)


def _piece(
    scenes: dict[str, np.ndarray], rng: np.random.Generator, shape: np.ndarray
) -> np.ndarray:
    """Returns a random part of a random scene, as three planes from 0 to 1."""
    shares = np.array([_SHARES[kind] for kind in scenes])
    pool = list(scenes.values())[rng.choice(len(shares), p=shares / shares.sum())]
    scene = pool[rng.integers(len(pool))]
    if rng.random() < 0.5:
        scene = scene.swapaxes(0, 1)
    top, left = rng.integers(0, len(scene) - shape + 1)
    down, across = 2 * rng.integers(0, 2, 2) - 1
    piece = scene[top : top + shape[0], left : left + shape[1]][::down, ::across]
    return np.ascontiguousarray(np.moveaxis(piece, -1, 0)).astype(np.float32) / 255


def _recolored(scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Swaps, tints or saturates the colours of some scenes."""
    if rng.random() < 0.3:
        scene = scene[rng.permutation(3)] * rng.uniform(0.8, 1.2, (3, 1, 1)).astype(np.float32)
    if rng.random() < 0.2:
        grey = scene.mean(axis=0)
        scene = (grey + rng.uniform(1.2, 2.5) * (scene - grey)).clip(0, 1)
    return scene


def _through_lens(scene: np.ndarray, rng: np.random.Generator, linear: bool) -> np.ndarray:
    """Adds blur and chromatic aberration. The truth has them too: resampling undoes aberration."""
    if rng.random() < (0.7 if linear else 0.25):
        softness = rng.uniform(0.4, 1.3 if linear else 1) * rng.uniform(0.9, 1.15, 3)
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
    distances = np.arange(SENSOR_SIDE)[:, None] - places
    near, weights = np.abs(distances) < 4 * step + 2, np.zeros(distances.shape, np.float32)
    weights[near] = np.interp(distances[near], grid, kernel)
    return weights / weights.sum(axis=1, keepdims=True)
