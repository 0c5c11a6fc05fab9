"""A Bayer sensor: the light that falls on it, and the noisy numbers that it reads out."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.raw.frame import RED_POSITION, Cfa, FrameInfo, NoiseModel, RawFrame
from rigpipe.simulate.scene import RaysOf, Scene
from rigpipe.simulate.texture import strips

# Sensor pixels (..., 2) to the share (...) of the light that reaches them.
Vignetting: TypeAlias = Callable[[Array], Array]

DIM_LIGHT = NoiseModel(shot=2e-3, read=2e-5)


def typical_info(cfa: Cfa = "RGGB", noise: NoiseModel | None = None) -> FrameInfo:
    """A 14-bit colour sensor in daylight."""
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


def expose(
    scene: Scene,
    rays_of: RaysOf,
    size: tuple[int, int],
    info: FrameInfo,
    *,
    seed: int = 0,
    **light: Any,
) -> RawFrame:
    """One frame with the noise of `info.noise`: `render_mosaic(**light)`, then `read_out`."""
    clean = render_mosaic(scene, rays_of, size, info, **light)
    return RawFrame(read_out(clean, info, info.noise, np.random.default_rng(seed)), info)


def render_mosaic(
    scene: Scene,
    rays_of: RaysOf,
    size: tuple[int, int],
    info: FrameInfo,
    *,
    gain: float = 1.0,
    vignetting: Vignetting | None = None,
) -> Float32:
    """The light at each pixel's centre, through its filter, with black at 0 and white at 1."""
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
    """uint16 samples. Shot noise is drawn as Gaussian, with the Poisson variance."""
    signal: Array = clean
    if noise is not None:
        spread = np.sqrt(np.float32(noise.shot) * clean + np.float32(noise.read))
        signal = clean + spread * random.standard_normal(clean.shape, dtype=np.float32)
    samples = np.empty(clean.shape, np.uint16)
    red_x, red_y = RED_POSITION[info.cfa]
    for index, black in enumerate(info.black):
        site = np.s_[(index // 2) ^ red_y :: 2, (index % 2) ^ red_x :: 2]
        samples[site] = np.rint(signal[site] * (info.white - black) + black).clip(0, info.white)
    return samples


def daylight(time: float) -> float:
    """The scene's brightness as clouds pass, which tells frames apart. It is 1 at time 0."""
    return 0.85 + 0.15 * math.cos(0.9 * time)
