"""Adds a sensor's noise to a clean mosaic, and gives the variances that the product would know.

Mosaics are (4, h, w): the four phases of each cell.
"""

from typing import NamedTuple

import cv2
import numpy as np

from rigpipe.methods.temporal.kernels import NOISE_KEPT


class Noise(NamedTuple):
    values: np.ndarray
    variance: np.ndarray  # of each sample
    model: tuple[float, float, float]  # shot, read, and red's and blue's gain over green's


def gaussian_noise(cells: np.ndarray, sigma: float, rng: np.random.Generator) -> Noise:
    """Returns noise of one level."""
    variance = np.full_like(cells, sigma**2)
    return Noise(sigma * _normal(rng, cells.shape), variance, (0, sigma**2, 1))


def sensor_noise(cells: np.ndarray, sigma: float, rng: np.random.Generator) -> Noise:
    """Returns shot and read noise after white balance, and the variance of its usual model.

    That model knows nothing of long tails and banding, and its level is a little off.
    """
    level, share = max(cells.mean(), 0.01), rng.uniform(0.3, 1)
    shot, read = share * sigma**2, (1 - share) * sigma**2 * level
    gains = np.ones((4, 1, 1))
    gains[[0, 3], 0, 0] = rng.uniform(1, 2.6, 2)
    electron, light = np.maximum(shot * gains, 1e-9), cells.clip(0)
    noise = rng.poisson(light / electron) * electron - light
    floor = _normal(rng, cells.shape)
    if rng.random() < 0.3:
        floor *= np.exp(0.3 * _normal(rng, cells.shape) - 0.09)
    if rng.random() < 0.4:
        floor += rng.uniform(0, 0.5) * _normal(rng, (2, cells.shape[1], 1))[[0, 0, 1, 1]]
    if rng.random() < 0.1:
        floor += rng.uniform(0, 0.3) * _normal(rng, (2, 1, cells.shape[2]))[[0, 1, 0, 1]]
    noise += np.sqrt(read) * gains * floor
    variance = shot * gains * (cells + noise).clip(0) + read * gains**2
    off = np.exp(rng.normal(0, 0.1))
    return Noise(noise, variance * off, (shot * off, read * off, np.sqrt(gains.prod())))


def merged_noise(
    noise: np.ndarray, variance: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Returns both as after a temporal merge: uneven, and smoothed by the neighbours' shifts."""
    shape = noise.shape[1:]
    coarse = _normal(rng, tuple(rng.integers(2, 10, 2))) * rng.uniform(0, 0.7) + 0.8
    weight = cv2.resize(coarse, shape[::-1]).clip(0, 1) * rng.integers(1, 9)
    side = rng.uniform(0, 0.09)
    taps = np.array([side, 1 - 2 * side, side], np.float32)
    others = np.stack([cv2.sepFilter2D(p, -1, taps, taps) for p in _normal(rng, noise.shape)])
    merged = (noise + np.sqrt(weight * variance) * others) / (1 + weight)
    return merged, variance * (1 + NOISE_KEPT * weight) / (1 + weight) ** 2


def _normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)
