"""Fits each camera's gain, and its remaining vignetting, to the brightness of the overlaps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from rigpipe.calibration.align.bundle import linked_groups
from rigpipe.calibration.align.frames import CameraFrames, ReducedFrame, remap, set_numbers
from rigpipe.calibration.align.mixture import weighted_median
from rigpipe.calibration.align.overlaps import Strip, strips_of
from rigpipe.calibration.align.unknowns import similar_lenses
from rigpipe.calibration.lens_metrics import pixels_per_radian, rim_radius
from rigpipe.core.arrays import Array, Float32, Float64
from rigpipe.geometry.lenses.curves import even_powers
from rigpipe.methods.base import FrameParams
from rigpipe.raw.sensor.preview import split_blocks
from rigpipe.render.balance import ColorBalancer
from rigpipe.render.settings import RenderSettings
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensors_of
from rigpipe.rig.vignetting import Vignetting

_BLOCK, _BLOCK_POINTS = math.radians(1.5), 4  # a block's side, in radians and in points
_MIN_LEVEL = 1e-3
_MIN_BLOCKS = 20
# Standard deviations of the terms in r², r⁴ and r⁶ of log brightness. A narrow overlap shows little
# more than the slope at the rim, and these assign that to the rim and not to the whole picture.
_CURVE_PRIOR = np.array([0.1, 0.1, 0.1])
_TILT_PRIOR, _MIN_TILT = 0.03, 0.01
_FLARE_KNOTS = 13
_FLARE_PRIOR = 0.012  # the usual flare, as a fraction of an overlap's median brightness
_EFFECTIVE_BLOCKS = 100  # flare and parallax err alike over many blocks
_MIN_VIGNETTING = 0.015


@dataclass(frozen=True, eq=False)
class BrightnessBlocks:
    """Compares two cameras in small blocks of their overlap, as `rigpipe run` would show them."""

    pair: tuple[int, int]
    ratios: Float64  # (n, 3): the logarithm of the first camera's colour over the second's
    positions: Float64  # (2, n, 2): x and y from each camera's centre, with 1 at its rim
    flare: Float64  # (n, _FLARE_KNOTS): what flare at each knot along the seam adds to a ratio
    weights: Float64  # (n,)

    @property
    def step(self) -> float:
        """The median difference in brightness, as a fraction."""
        return math.expm1(weighted_median(np.abs(self.ratios[:, 1]), self.weights))


@dataclass(frozen=True, eq=False)
class _BrightnessFit:
    gains: Float64  # (cameras, 3), as logarithms
    terms: Float64  # (lens groups, 3), of vignetting
    tilts: Float64  # (cameras, 2)
    residual: float  # the median error left


def compare_brightness(
    rig: Rig, frames: Sequence[CameraFrames], pairs: Sequence[tuple[int, int]]
) -> list[BrightnessBlocks]:
    """Measures those of the `pairs` that share enough which is neither black nor clipped."""
    sensors = sensors_of(rig)
    balancer = ColorBalancer(rig, sensors, RenderSettings())
    index_of = {camera.name: index for index, camera in enumerate(rig.cameras)}
    pictures: list[dict[int, Float32]] = [{} for _ in frames]
    for number in set_numbers(frames):
        reduced = {s.name: frames[index_of[s.name]].by_set.get(number) for s in sensors}
        infos = {name: frame.info for name, frame in reduced.items() if frame}
        for name, render in balancer.camera_params(infos).items():
            index = index_of[name]
            pictures[index][number] = _with_gains(frames[index].by_set[number], render.frame)
    resolution = min(pixels_per_radian(camera.lens) for camera in rig.cameras)
    pitch = min(_BLOCK, 100 / resolution) / _BLOCK_POINTS
    strips = [strip for strip in strips_of(rig.cameras, frames, pitch, 0) if strip.pair in pairs]
    found = (_measure(strip, rig.cameras, frames, pictures) for strip in strips)
    return [blocks for blocks in found if len(blocks.weights) >= _MIN_BLOCKS]


def fit_brightness(cameras: Sequence[Camera], overlaps: Sequence[BrightnessBlocks]) -> list[Camera]:
    """Fits new gains and vignetting. The first camera of each linked group keeps its gain."""
    if not overlaps:
        return list(cameras)
    seen = {index for blocks in overlaps for index in blocks.pair}
    flats = {i for i in seen if (own := cameras[i].vignetting) and own.flat}
    curved = sorted(seen - flats)
    groups = [
        [curved[i] for i in group] for group in similar_lenses([cameras[i].lens for i in curved])
    ]
    fit = _fit(len(cameras), overlaps, [], [])
    radial = _fit(len(cameras), overlaps, groups, [])
    strongest_curve = np.abs(radial.terms).sum(axis=1).max(initial=0)
    if radial.residual < 0.97 * fit.residual and strongest_curve >= _MIN_VIGNETTING:
        fit = radial
    # In a ring, tilts can pass for gains, so they must explain the overlaps clearly better.
    tilted = _fit(len(cameras), overlaps, groups, curved)
    if tilted.residual < 0.85 * radial.residual and np.abs(tilted.tilts).max() >= _MIN_TILT:
        fit = tilted
    result = []
    for index, camera in enumerate(cameras):
        red, green, blue = (camera.gain * np.exp(-fit.gains[index])).clip(1 / 64, 64).tolist()
        camera = replace(camera, gain=(red, green, blue))
        for group, own in zip(groups, fit.terms, strict=False):
            if index in group:
                camera = replace(camera, vignetting=_curve(camera, own, fit.tilts[index]))
        result.append(camera)
    return result


def _with_gains(frame: ReducedFrame, params: FrameParams) -> Float32:
    picture = frame.colours * np.array(params.gains, np.float32)
    if params.shading is not None:
        rows, columns = (frame.colour_scale * np.arange(side) for side in picture.shape[:2])
        red, green, other_green, blue = params.shading.grid.at(columns, rows)
        picture *= np.stack([red, (green + other_green) / 2, blue], axis=-1)
    return picture


def _measure(
    strip: Strip,
    cameras: Sequence[Camera],
    frames: Sequence[CameraFrames],
    pictures: Sequence[dict[int, Float32]],
) -> BrightnessBlocks:
    numbers = sorted(pictures[strip.pair[0]].keys() & pictures[strip.pair[1]].keys())

    def in_blocks(array: Array) -> Array:
        return split_blocks(array, _BLOCK_POINTS).reshape(-1, _BLOCK_POINTS**2, *array.shape[2:])

    def side(index: int) -> Iterator[Array]:
        lens, pixels = cameras[index].lens, strip.pixels(cameras[index])
        scale = frames[index].by_set[numbers[0]].colour_scale
        seen = frames[index].sees(pixels, 2 * scale)[..., None]
        views = (remap(pictures[index][n], pixels / scale) for n in numbers)
        samples = np.concatenate([in_blocks(np.where(seen, view, np.nan)) for view in views])
        positions = (in_blocks(pixels).mean(axis=1) - lens.center) / rim_radius(lens)
        yield from (samples.mean(axis=1), samples[..., 1].std(axis=1))
        yield np.tile(positions, (len(numbers), 1))

    colours, contrast, positions = (
        np.stack(both) for both in zip(*map(side, strip.pair), strict=True)
    )
    # Judged on both at once: a limit on each would keep the blocks that noise has brightened.
    level = colours[..., 1].mean(axis=0)
    good = (colours > 0).all(axis=(0, 2)) & (level > _MIN_LEVEL)
    colours, level = colours[:, good].astype(np.float64), level[good]
    # Noise and flare matter most in the dark, and any misalignment at edges.
    typical = np.median(level) if len(level) else 1.0
    weights = 1 / (
        1 + (0.5 * typical / level) ** 2 + (contrast.mean(axis=0)[good] / level / 0.1) ** 2
    )
    columns = np.broadcast_to(np.arange(strip.size[0]), strip.size[::-1])
    along = np.tile(in_blocks(columns).mean(axis=1), len(numbers))[good] / strip.size[0]
    tents = 1 - np.abs(along[:, None] * (_FLARE_KNOTS - 1) - np.arange(_FLARE_KNOTS))
    flare = tents.clip(0) * (typical / level)[:, None]
    ratios = np.log(colours[0] / colours[1])
    return BrightnessBlocks(strip.pair, ratios, positions[:, good], flare, weights)


def _fit(
    count: int,
    overlaps: Sequence[BrightnessBlocks],
    groups: Sequence[Sequence[int]],
    tilted: Sequence[int],
) -> _BrightnessFit:
    design = np.concatenate([_design(count, blocks, groups, tilted) for blocks in overlaps])
    ratios = np.concatenate([blocks.ratios for blocks in overlaps])
    weights = np.concatenate([blocks.weights for blocks in overlaps])
    design[:, [linked[0] for linked in linked_groups(count, [b.pair for b in overlaps])]] = 0
    # Flare belongs to these frames and not to the rig. It is fitted to keep it out of the rest.
    flare = block_diag(*(blocks.flare for blocks in overlaps))
    sigmas = [
        np.full(count, 1e3),
        np.full(2 * count, _TILT_PRIOR),
        np.tile(_CURVE_PRIOR, len(groups)),
        np.full(flare.shape[1], _FLARE_PRIOR),
    ]
    precision, kept = np.concatenate(sigmas) ** -2, design.shape[1]
    design = np.hstack([design, flare])

    def irls(design: Float64, values: Float64, precision: Float64) -> tuple[Float64, float]:
        """Solves by iteratively reweighted least squares, and returns the median error too."""
        robust, residual, precision = weights, 0.01, precision.copy()
        for _ in range(25):
            scale = _EFFECTIVE_BLOCKS * len(overlaps) / robust.sum() / (1.5 * residual + 1e-3) ** 2
            weighted = design.T * robust * scale
            solution = np.linalg.solve(weighted @ design + np.diag(precision), weighted @ values)
            precision[kept:] = 1 / (_FLARE_PRIOR**2 + solution[kept:] ** 2)  # rare, but then strong
            errors = values - design @ solution
            residual = weighted_median(np.abs(errors), weights)
            robust = weights / (1 + weights * (errors / (2.5 * residual + 1e-3)) ** 2)
        return solution, residual

    solution, residual = irls(design, ratios[:, 1], precision)
    tints = [
        irls(design[:, :count], ratios[:, colour] - ratios[:, 1], precision[:count])[0]
        for colour in (0, 2)
    ]
    gains = solution[:count, None] + np.stack([tints[0], np.zeros(count), tints[1]], axis=-1)
    tilts, terms = solution[count : 3 * count], solution[3 * count : kept]
    return _BrightnessFit(
        gains, terms.reshape(-1, len(_CURVE_PRIOR)), tilts.reshape(-1, 2), residual
    )


def _design(
    count: int, blocks: BrightnessBlocks, groups: Sequence[Sequence[int]], tilted: Sequence[int]
) -> Float64:
    rows = len(blocks.weights)
    gains, tilts = np.zeros((rows, count)), np.zeros((rows, count, 2))
    terms = np.zeros((rows, len(groups), len(_CURVE_PRIOR)))
    for index, positions, sign in zip(blocks.pair, blocks.positions, (1, -1), strict=True):
        powers = even_powers(np.linalg.norm(positions, axis=1), len(_CURVE_PRIOR))
        gains[:, index] = sign
        tilts[:, index] = sign * positions * powers[:, :1] * (index in tilted)
        terms[:, [index in group for group in groups]] += sign * powers[:, None]
    return np.hstack([gains, tilts.reshape(rows, -1), terms.reshape(rows, -1)])


def _curve(camera: Camera, terms: Float64, tilt: Float64) -> Vignetting:
    """Multiplies the camera's own vignetting, if it has any, by what was fitted on top of it."""
    radius, radii = rim_radius(camera.lens), np.linspace(0, 1, 64)
    brightness = np.exp(even_powers(radii, len(terms)) @ terms)
    if (old := camera.vignetting) and old.curve and old.radius:
        brightness *= 1 + even_powers(radii * radius / old.radius, len(old.curve)) @ old.curve
        tilt = tilt + np.array(old.tilt or (0, 0)) * (radius / old.radius) ** 3
    curve = np.linalg.lstsq(even_powers(radii, 4), brightness - 1)[0]
    x, y = tilt.clip(-1, 1).round(4).tolist()
    tilt_xy = (x, y) if x or y else None
    return Vignetting(curve=tuple(curve.round(4).tolist()), radius=round(radius, 1), tilt=tilt_xy)
