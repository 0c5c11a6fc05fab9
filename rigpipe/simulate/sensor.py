"""Simulates a Bayer sensor: the light that falls on it, and the noisy samples it reads out."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.raw.frame import Cfa, FrameInfo, NoiseModel, sites
from rigpipe.simulate.sampling import strips
from rigpipe.simulate.scene import RaysOf, Scene

# Sensor pixels (..., 2) to the share (...) of the light that reaches them.
Falloff: TypeAlias = Callable[[Array], Array]

DIM_LIGHT = NoiseModel(shot=2e-3, read=2e-5)


def typical_info(cfa: Cfa = "RGGB", noise: NoiseModel | None = None) -> FrameInfo:
    """Describes a 14-bit colour sensor in daylight."""
    return FrameInfo(
        cfa=cfa,
        black=(1024.0, 1024.0, 1024.0, 1024.0),
        white=16383.0,
        white_balance=(1.6, 1.0, 1.25),
        srgb_from_camera=((1.4, -0.3, -0.1), (-0.15, 1.3, -0.15), (0.0, -0.35, 1.35)),
        exposure=0.001,
        iso=400.0,
        noise=noise,
    )


def render_mosaic(
    scene: Scene,
    rays_of: RaysOf,
    size: tuple[int, int],
    info: FrameInfo,
    *,
    gain: float = 1.0,
    vignetting: Falloff | None = None,
) -> Float32:
    """Renders the light at each pixel's centre, through its filter, with black 0 and white 1."""
    camera_from_srgb = np.linalg.inv(np.array(info.srgb_from_camera or np.eye(3)))
    camera_from_srgb *= gain / np.array(info.white_balance or (1.0, 1.0, 1.0))[:, None]
    mosaic = np.empty(size[::-1], np.float32)
    for rows, pixels in strips(size):
        rays = rays_of(pixels)
        seen = np.isfinite(rays[..., 0] + rays[..., 1] + rays[..., 2])
        rgb = scene(np.where(seen[..., None], rays, (0.0, 0.0, 1.0)))
        for index, color in enumerate(info.cfa):
            site = np.s_[index // 2 :: 2, index % 2 :: 2]
            mosaic[rows][site] = rgb[site] @ camera_from_srgb["RGB".index(color)]
        mosaic[rows] *= seen if vignetting is None else np.where(seen, vignetting(pixels), 0)
    return np.maximum(mosaic, 0, out=mosaic)


def read_out(
    clean: Float32, info: FrameInfo, noise: NoiseModel | None, random: np.random.Generator
) -> Array:
    """Adds noise and quantises to uint16."""
    if noise is not None:
        clean = add_noise(clean, noise, random.standard_normal(clean.shape, dtype=np.float32))
    return quantise(clean, info)


def add_noise(clean: Float32, noise: NoiseModel, normals: Float32) -> Float32:
    """Adds unit `normals`, scaled to the model. Shot noise is Gaussian, with Poisson's variance."""
    noisy = np.float32(noise.shot) * clean
    noisy += np.float32(noise.read)
    np.sqrt(noisy, out=noisy)
    noisy *= normals
    noisy += clean
    return noisy


def quantise(signal: Float32, info: FrameInfo) -> Array:
    """Converts a mosaic with black 0 and white 1 to the sensor's uint16 levels."""
    samples, blacks = np.empty(signal.shape, np.uint16), np.empty((2, signal.shape[1]))
    for (x, y), black in zip(sites(info.cfa), info.black, strict=True):
        blacks[y, x::2] = black
    for y, row in enumerate(blacks):
        levels = signal[y::2] * (info.white - row).astype(signal.dtype)
        levels += row.astype(signal.dtype)
        samples[y::2] = np.rint(levels, out=levels).clip(0, info.white, out=levels)
    return samples


def daylight(time: float) -> float:
    """Returns the scene's brightness as clouds pass, which tells frames apart; 1 at time 0."""
    return 0.85 + 0.15 * math.cos(0.9 * time)
