"""Builds the picture-quality cases from public images, and scores a view against the truth.

Values are in [0, 1]. Noise is Gaussian, with `sigma` given in 8-bit steps, and is not clipped:
a real raw sits on a black pedestal, so its noise goes below black too.
"""

from dataclasses import dataclass

import cv2
import numpy as np
import scipy.io

from benchmarks import data
from rigpipe.core.arrays import Array, Float32

SCENES = ("box", "chair", "skull", "teddy")
# Scores are stated on these, so nothing may be trained on them.
YORK_FRAMES = (1, 2, 3)
KODAK_IMAGES = (1, 3, 5, 7, 9, 11)
MCMASTER_IMAGES = (2, 5, 8, 11, 14, 17)
LINEAR_IMAGES = [f"kodak/kodim{n:02d}.png" for n in KODAK_IMAGES]
LINEAR_IMAGES += [f"mcmaster/{n}.tif" for n in MCMASTER_IMAGES]

# PSNR in dB and SSIM for each of SCENES at σ15, from Table 1 of Lan, Yang, Cheung and Tan 2020.
YORK_PUBLISHED = {
    "Bilinear": [(21.88, 0.599), (26.68, 0.601), (26.02, 0.648), (27.63, 0.722)],
    "HQL": [(21.20, 0.531), (25.35, 0.505), (24.92, 0.556), (26.10, 0.641)],
    "paper": [(22.52, 0.849), (29.80, 0.916), (27.58, 0.861), (31.63, 0.919)],
}

_SEQUENCE_FRAMES = 7


@dataclass(frozen=True)
class Case:
    """Holds a noisy fisheye mosaic, its reverse map, and the view that should come of them."""

    bayer: Float32  # (height, width), RGGB
    map_x: Float32  # sensor column of each output pixel, 0-based, as cv2.remap takes it
    map_y: Float32
    truth: Float32  # (side, side, 3) RGB
    noise: float  # standard deviation, in the units of `bayer`


def york(scene: str, frame: int, sigma: float) -> Case:
    """Returns one pair of the York fisheye set, with its published reverse map."""
    maps = scipy.io.loadmat(data.find("york/fov160to16mm512px.mat"))
    fisheye, truth = (
        _read(f"york/{scene}/{kind}/{frame:04d}.bmp") for kind in ("fisheye", "perspective")
    )
    return _case(fisheye, maps["mapx"], maps["mapy"], truth, sigma, seed=frame)


def kodak(number: int, sigma: float) -> Case:
    """Returns a photograph's central 512 x 512 as a 90° view, seen through an equidistant lens."""
    return _through_lens(_middle(kodak_photo(number), 512), sigma, number)


def mcmaster(number: int, sigma: float) -> Case:
    """Returns a case like `kodak`'s, at 480 x 480, with saturated colours and sharp edges."""
    return _through_lens(_middle(_read(f"mcmaster/{number}.tif"), 480), sigma, number)


def linear(name: str, shot: float) -> Case:
    """Returns a photograph as a sensor records it: linear, with variance `shot * (signal + 0.01)`.

    `name` is one of LINEAR_IMAGES. `noise` holds `shot`, and the truth is sRGB, so score
    `psnr(srgb(result), case.truth)`.
    """
    truth = _middle(_read(name), 480)
    light = np.where(truth <= 0.04045, truth / 12.92, ((truth + 0.055) / 1.055) ** 2.4)
    clean = _through_lens(light, 0, 0)
    noise = np.random.default_rng(sum(name.encode())).standard_normal(clean.bayer.shape, np.float32)
    bayer = clean.bayer + np.sqrt(shot * (clean.bayer + 0.01)) * noise
    return Case(bayer.astype(np.float32), clean.map_x, clean.map_y, truth, shot)


def srgb(light: Array) -> Array:
    light = light.clip(0, 1)
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def video(name: str, sigma: float) -> list[Case]:
    """Returns seven frames of real video, each like `kodak`'s, at 480 x 480, with fresh noise."""
    photos = [_read(f"video/{name}/{n + 1:02d}.png") for n in range(_SEQUENCE_FRAMES)]
    return [_through_lens(_middle(photo, 480), sigma, seed) for seed, photo in enumerate(photos)]


def tripod(number: int, sigma: float) -> list[Case]:
    """Returns seven frames of a still Kodak scene, with a square that moves 24 pixels a frame."""
    still = _middle(kodak_photo(number), 512)
    frames = []
    for n in range(_SEQUENCE_FRAMES):
        truth = still.copy()
        truth[208:304, 64 + 24 * n : 160 + 24 * n] = still[:96, :96][::-1, :, ::-1]
        frames.append(_through_lens(truth, sigma, 100 * number + n))
    return frames


def psnr(image: Array, truth: Array) -> float:
    """Returns the PSNR in dB over all pixels and channels, with `image` clipped to [0, 1]."""
    return float(-10 * np.log10(np.mean((image.clip(0, 1) - truth) ** 2)))


def ssim(image: Array, truth: Array) -> float:
    """Returns the SSIM of Wang et al. 2004: 11 x 11 Gaussian window, mean over the channels."""
    a, b = image.clip(0, 1).astype(np.float64), truth.astype(np.float64)

    def mean(x: Array) -> Array:
        return cv2.GaussianBlur(x, (11, 11), 1.5)[5:-5, 5:-5]

    ma, mb = mean(a), mean(b)
    variances, covariance = mean(a * a + b * b) - ma**2 - mb**2, mean(a * b) - ma * mb
    c1, c2 = 0.01**2, 0.03**2
    top = (2 * ma * mb + c1) * (2 * covariance + c2)
    return float(np.mean(top / ((ma**2 + mb**2 + c1) * (variances + c2))))


def kodak_photo(number: int) -> Float32:
    """Reads a whole Kodak photograph as (height, width, 3) RGB."""
    return _read(f"kodak/kodim{number:02d}.png")


def mosaic(rgb: Array) -> Array:
    """Samples (height, width, 3) RGB as an RGGB sensor does, into (height, width)."""
    bayer = rgb[..., 1].copy()
    bayer[0::2, 0::2], bayer[1::2, 1::2] = rgb[0::2, 0::2, 0], rgb[1::2, 1::2, 2]
    return bayer


def _read(name: str) -> Float32:
    return cv2.imread(str(data.find(name)))[..., ::-1].astype(np.float32) / 255


def _middle(photo: Array, side: int) -> Array:
    top, left = (photo.shape[0] - side) // 2, (photo.shape[1] - side) // 2
    return photo[top : top + side, left : left + side]


def _through_lens(truth: Array, sigma: float, seed: int) -> Case:
    """Warps a 90° pinhole view into an equidistant fisheye, and makes the map that undoes it."""
    side, oversample = len(truth), 3
    sensor, half = side * 5 // 4, side / 2
    focal = sensor / 2

    v, u = (np.mgrid[: sensor * oversample, : sensor * oversample] + 0.5) / oversample - sensor / 2
    radius = np.maximum(np.hypot(u, v), 1e-9)
    scale = half * np.tan(np.minimum(radius / focal, 1.2)) / radius
    x, y = ((half - 0.5 + w * scale).astype(np.float32) for w in (u, v))
    fine = cv2.remap(truth, x, y, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)
    fisheye = cv2.resize(fine, (sensor, sensor), interpolation=cv2.INTER_AREA).clip(0, 1)

    v, u = np.mgrid[:side, :side] - (half - 0.5)
    radius = np.hypot(u, v)
    scale = focal * np.arctan(radius / half) / radius
    centre = (sensor - 1) / 2
    return _case(fisheye, centre + u * scale, centre + v * scale, truth, sigma, seed)


def _case(rgb: Array, x: Array, y: Array, truth: Array, sigma: float, seed: int) -> Case:
    bayer = mosaic(rgb)
    bayer += np.random.default_rng(seed).normal(0, sigma / 255, bayer.shape).astype(np.float32)
    x, y = (np.ascontiguousarray(m, dtype=np.float32) for m in (x, y))
    return Case(bayer, x, y, truth, sigma / 255)
