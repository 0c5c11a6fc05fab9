"""Makes mosaics and tables for the methods' tests."""

from dataclasses import replace

import cv2
import numpy as np

from rigpipe.methods.base import Crop, FrameParams
from rigpipe.methods.mesh import measured
from rigpipe.methods.registry import get_method
from rigpipe.methods.table import row_spans, with_halo
from rigpipe.raw.frame import NoiseModel

CLEAN = FrameParams("RGGB", NoiseModel())


def mosaic(rgb, cfa="RGGB"):
    """Samples a (3, height, width) picture in a Bayer pattern."""
    samples = np.empty(rgb.shape[1:], np.float32)
    for phase, color in enumerate(cfa):
        place = np.s_[phase // 2 :: 2, phase % 2 :: 2]
        samples[place] = rgb["RGB".index(color)][place]
    return samples


def flat(color, side=288):
    return np.ones((3, side, side)) * np.reshape(color, (3, 1, 1))


def shapes(side=288, seed=0):
    """Draws coloured discs, blurred as by a lens."""
    rng = np.random.default_rng(seed)
    canvas = np.full((side, side, 3), 0.4, np.float32)
    for _ in range(side * side // 700):
        color = rng.uniform(0.2, 0.7) + rng.uniform(-0.15, 0.15, 3)
        centre = rng.integers(0, side, 2).tolist()
        cv2.circle(canvas, centre, int(rng.integers(3, 30)), color.tolist(), -1)
    return np.moveaxis(cv2.GaussianBlur(canvas, (0, 0), 0.8), -1, 0)


def noisy(samples, variance, seed=0):
    noise = np.random.default_rng(seed).standard_normal(samples.shape)
    return (samples + np.sqrt(variance) * noise).astype(np.float32)


def table(method, centre=(144, 144), steps=(1, 1), degrees=0, offset=(0, 0)):
    """Returns a turned and scaled grid about `centre`, moved by `offset` output pixels."""
    side = method.patch + 2 * method.halo
    v, u = np.mgrid[:side, :side] - side // 2
    along, down = (u + offset[0]) * steps[0], (v + offset[1]) * steps[1]
    places = complex(*centre) + (along + 1j * down) * np.exp(1j * np.radians(degrees))
    return np.array([places.real, places.imag], np.float32)


def inner(method, planes):
    return planes[..., method.halo : -method.halo, method.halo : -method.halo]


def table_of(places, wanted):
    """Makes a table that keeps every entry."""
    spans = with_halo(row_spans(wanted), (places.shape[-1] - len(wanted)) // 2)
    return measured(np.ascontiguousarray(places, np.float32)[None], 1, spans[None])[0]


def whole(method, places):
    return table_of(places, np.ones((method.patch,) * 2, bool))


class HalfChroma:
    """Is a method as a 4:2:0 picture has it."""

    def __init__(self, method):
        self.name, self.patch, self.halo = f"{method.name} 420", method.patch, method.halo
        self.reach, self._method = method.reach, method

    def solve(self, crop, tables, params, half_chroma=False):
        return self._method.solve(crop, tables, params, half_chroma=True)


def method_named(name):
    method = get_method(name.split()[0])
    return HalfChroma(method) if name.endswith("420") else method


def solve(method, samples, places, params=CLEAN, origin=(0, 0)):
    (rgb,) = (
        part.copy() for part in method.solve(Crop(samples, origin), [whole(method, places)], params)
    )
    return rgb


def seen(method, rgb, places):
    """Returns the scene itself at a table's places."""
    x, y = np.ascontiguousarray(inner(method, places))
    return np.stack([cv2.remap(np.float32(plane), x, y, cv2.INTER_LANCZOS4) for plane in rgb])


def rms(error):
    return float(np.sqrt(np.mean(np.square(error))))


def aberration_errors(method, aberration):
    """Returns the RMS error on a scene with this aberration: told of it, and not told."""
    y, x = np.mgrid[:288, :288]

    def scene(x, y):
        return 0.5 + 0.3 * np.sin(x / 3) * np.cos(y / 5)

    (cx, cy), scales = aberration.center, (aberration.red, 1, aberration.blue)
    samples = mosaic(np.stack([scene(cx + (x - cx) / s, cy + (y - cy) / s) for s in scales]))
    places = table(method, steps=(0.8, 0.8))
    truth = scene(*inner(method, places))
    corrected = solve(method, samples, places, replace(CLEAN, aberration=aberration))
    return rms(corrected - truth), rms(solve(method, samples, places) - truth)
