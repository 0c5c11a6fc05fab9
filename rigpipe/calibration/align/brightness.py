"""Fits each camera's gain, and the vignetting that is left, to the brightness of the overlaps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from rigpipe.calibration.align.bundle import linked_groups
from rigpipe.calibration.align.eyes import Eye, look_up, pixels_per_radian, rim_radius
from rigpipe.calibration.align.mixture import weighted_median
from rigpipe.calibration.align.overlaps import Strip, strips_of
from rigpipe.calibration.align.unknowns import alike
from rigpipe.core.arrays import Array, Float32, Float64
from rigpipe.methods.base import FrameParams
from rigpipe.output.options import OutputOptions
from rigpipe.pipeline.balance import ColorBalancer
from rigpipe.pipeline.settings import RunSettings
from rigpipe.raw.grids import gains_at
from rigpipe.raw.shading import Vignetting
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensors_of

_CELL, _CELL_SAMPLES = math.radians(1.5), 4
_DARKEST = 1e-3
_MIN_CELLS = 20
# Of the terms in r², r⁴ and r⁶ of the logarithm of brightness. A narrow overlap shows little more
# than the slope at the rim, and these put that down to the rim rather than to the whole picture.
_PRIOR = np.array([0.1, 0.1, 0.1])
_TILT_PRIOR, _MIN_TILT = 0.03, 0.01
_VEILS, _VEIL = 13, 0.012  # the usual flare, as a share of an overlap's typical brightness
_EFFECTIVE_CELLS = 100  # flare and parallax err alike over many cells
_MIN_VIGNETTING = 0.015


@dataclass(frozen=True, eq=False)
class Cells:
    """Small squares of an overlap, as `rigpipe run` would show them."""

    pair: tuple[int, int]
    ratios: Float64  # (n, 3): the logarithm of the first camera's colour over the second's
    places: Float64  # (2, n, 2): x and y from each camera's centre, with 1 at its rim
    veils: Float64  # (n, _VEILS): what flare at each of a few places on the seam adds to a ratio
    weights: Float64  # (n,)

    @property
    def step(self) -> float:
        """The typical difference in brightness, as a share."""
        return math.expm1(weighted_median(np.abs(self.ratios[:, 1]), self.weights))


@dataclass(frozen=True, eq=False)
class _Fit:
    gains: Float64  # (cameras, 3), as logarithms
    terms: Float64  # (makes, 3), of vignetting
    tilts: Float64  # (cameras, 2)
    misfit: float  # the typical error left

    @property
    def strongest_curve(self) -> float:
        return float(np.abs(self.terms).sum(axis=1).max(initial=0))


def compare_brightness(
    rig: Rig, eyes: Sequence[Eye], pairs: Sequence[tuple[int, int]]
) -> list[Cells]:
    """For those of the `pairs` that share enough which is neither black nor clipped."""
    sensors = sensors_of(rig)
    balancer = ColorBalancer(rig, sensors, RunSettings(OutputOptions()))
    index_of = {camera.name: index for index, camera in enumerate(rig.cameras)}
    pictures: list[dict[int, Float32]] = [{} for _ in eyes]
    for number in {number for eye in eyes for number in eye.shots}:
        shots = {sensor.name: eyes[index_of[sensor.name]].shots.get(number) for sensor in sensors}
        infos = {name: shot.info for name, shot in shots.items() if shot}
        for name, recipe in balancer.render_params(infos).items():
            shot = eyes[index_of[name]].shots[number]
            pictures[index_of[name]][number] = _developed(
                shot.colours, shot.colour_scale, recipe.frame
            )
    sharpness = min(pixels_per_radian(camera.lens) for camera in rig.cameras)
    pitch = min(_CELL, 100 / sharpness) / _CELL_SAMPLES
    strips = [strip for strip in strips_of(rig.cameras, eyes, pitch, 0) if strip.pair in pairs]
    found = (_cells(strip, rig.cameras, eyes, pictures) for strip in strips)
    return [cells for cells in found if len(cells.weights) >= _MIN_CELLS]


def balanced(cameras: Sequence[Camera], overlaps: Sequence[Cells]) -> list[Camera]:
    """With new gains and curves. The first camera of each linked group keeps its gain."""
    if not overlaps:
        return list(cameras)
    seen = {index for cells in overlaps for index in cells.pair}
    flats = {i for i in seen if (own := cameras[i].vignetting) and own.flat}
    curved = sorted(seen - flats)
    makes = [[curved[i] for i in group] for group in alike([cameras[i].lens for i in curved])]
    fit = _fit(len(cameras), overlaps, [], [])
    radial = _fit(len(cameras), overlaps, makes, [])
    if radial.misfit < 0.97 * fit.misfit and radial.strongest_curve >= _MIN_VIGNETTING:
        fit = radial
    # In a ring, tilts can pass for gains, so they must explain the overlaps clearly better.
    tilted = _fit(len(cameras), overlaps, makes, curved)
    if tilted.misfit < 0.85 * radial.misfit and np.abs(tilted.tilts).max() >= _MIN_TILT:
        fit = tilted
    result = []
    for index, camera in enumerate(cameras):
        red, green, blue = (camera.gain * np.exp(-fit.gains[index])).clip(1 / 64, 64).tolist()
        camera = replace(camera, gain=(red, green, blue))
        for make, own in zip(makes, fit.terms, strict=False):
            if index in make:
                camera = replace(camera, vignetting=_curve(camera, own, fit.tilts[index]))
        result.append(camera)
    return result


def _developed(colours: Float32, scale: int, conditions: FrameParams) -> Float32:
    picture = colours * np.array(conditions.gains, np.float32)
    if conditions.shading is not None:
        rows, columns = (scale * np.arange(side) for side in colours.shape[:2])
        red, green, other_green, blue = gains_at(conditions.shading, columns, rows)
        picture *= np.stack([red, (green + other_green) / 2, blue], axis=-1)
    return picture


def _cells(
    strip: Strip,
    cameras: Sequence[Camera],
    eyes: Sequence[Eye],
    pictures: Sequence[dict[int, Float32]],
) -> Cells:
    numbers = sorted(pictures[strip.pair[0]].keys() & pictures[strip.pair[1]].keys())

    def blocks(array: Array) -> Array:
        """(cells, samples, ...)"""
        rows, columns, n = *(side // _CELL_SAMPLES for side in array.shape[:2]), _CELL_SAMPLES
        cut = array[: rows * n, : columns * n].reshape(rows, n, columns, n, -1)
        return cut.swapaxes(1, 2).reshape(rows * columns, n * n, -1)

    def side(index: int) -> Iterator[Array]:
        lens, pixels = cameras[index].lens, strip.pixels(cameras[index])
        scale = eyes[index].shots[numbers[0]].colour_scale
        seen = eyes[index].sees(pixels, 2 * scale)[..., None]
        looks = (look_up(pictures[index][n], pixels / scale, cv2.INTER_LINEAR) for n in numbers)
        samples = np.concatenate([blocks(np.where(seen, look, np.nan)) for look in looks])
        places = (blocks(pixels).mean(axis=1) - lens.center) / rim_radius(lens)
        yield from (samples.mean(axis=1), samples[..., 1].std(axis=1))
        yield np.tile(places, (len(numbers), 1))

    colours, contrast, places = (
        np.stack(both) for both in zip(*map(side, strip.pair), strict=True)
    )
    # Judged on both at once: a limit on each would keep the cells that noise has brightened.
    level = colours[..., 1].mean(axis=0)
    good = (colours > 0).all(axis=(0, 2)) & (level > _DARKEST)
    colours, level = colours[:, good].astype(np.float64), level[good]
    # Noise and flare tell most in the dark, and any misalignment at edges.
    typical = np.median(level) if len(level) else 1.0
    weights = 1 / (
        1 + (0.5 * typical / level) ** 2 + (contrast.mean(axis=0)[good] / level / 0.1) ** 2
    )
    columns = np.broadcast_to(np.arange(strip.size[0]), strip.size[::-1])
    along = np.tile(blocks(columns).mean(axis=(1, 2)), len(numbers))[good] / strip.size[0]
    tents = 1 - np.abs(along[:, None] * (_VEILS - 1) - np.arange(_VEILS))
    veils = tents.clip(0) * (typical / level)[:, None]
    return Cells(strip.pair, np.log(colours[0] / colours[1]), places[:, good], veils, weights)


def _fit(
    count: int, overlaps: Sequence[Cells], makes: Sequence[Sequence[int]], tilted: Sequence[int]
) -> _Fit:
    from scipy.linalg import block_diag

    design = np.concatenate([_design(count, cells, makes, tilted) for cells in overlaps])
    ratios = np.concatenate([cells.ratios for cells in overlaps])
    weights = np.concatenate([cells.weights for cells in overlaps])
    design[:, [group[0] for group in linked_groups(count, [c.pair for c in overlaps])]] = 0
    # Flare belongs to these frames and not to the rig. It is fitted to keep it out of the rest.
    veils = block_diag(*(cells.veils for cells in overlaps))
    spreads = [np.full(count, 1e3), np.full(2 * count, _TILT_PRIOR), np.tile(_PRIOR, len(makes))]
    spreads.append(np.full(veils.shape[1], _VEIL))
    stiffness, kept = np.concatenate(spreads) ** -2, design.shape[1]
    design = np.hstack([design, veils])

    def robust(design: Float64, values: Float64, stiffness: Float64) -> tuple[Float64, float]:
        trust, misfit, stiffness = weights, 0.01, stiffness.copy()
        for _ in range(25):
            scale = _EFFECTIVE_CELLS * len(overlaps) / trust.sum() / (1.5 * misfit + 1e-3) ** 2
            weighted = design.T * trust * scale
            solution = np.linalg.solve(weighted @ design + np.diag(stiffness), weighted @ values)
            stiffness[kept:] = 1 / (_VEIL**2 + solution[kept:] ** 2)  # rare, but then strong
            errors = values - design @ solution
            misfit = weighted_median(np.abs(errors), weights)
            trust = weights / (1 + weights * (errors / (2.5 * misfit + 1e-3)) ** 2)
        return solution, misfit

    solution, misfit = robust(design, ratios[:, 1], stiffness)
    tints = [
        robust(design[:, :count], ratios[:, colour] - ratios[:, 1], stiffness[:count])[0]
        for colour in (0, 2)
    ]
    gains = solution[:count, None] + np.stack([tints[0], np.zeros(count), tints[1]], axis=-1)
    tilts, terms = solution[count : 3 * count], solution[3 * count : kept]
    return _Fit(gains, terms.reshape(-1, len(_PRIOR)), tilts.reshape(-1, 2), misfit)


def _design(
    count: int, cells: Cells, makes: Sequence[Sequence[int]], tilted: Sequence[int]
) -> Float64:
    rows = len(cells.weights)
    gains, tilts = np.zeros((rows, count)), np.zeros((rows, count, 2))
    terms = np.zeros((rows, len(makes), len(_PRIOR)))
    for index, places, sign in zip(cells.pair, cells.places, (1, -1), strict=True):
        powers = _powers(np.linalg.norm(places, axis=1), len(_PRIOR))
        gains[:, index] = sign
        tilts[:, index] = sign * places * powers[:, :1] * (index in tilted)
        terms[:, [index in make for make in makes]] += sign * powers[:, None]
    return np.hstack([gains, tilts.reshape(rows, -1), terms.reshape(rows, -1)])


def _powers(radii: Float64, count: int) -> Float64:
    return np.asarray(radii[:, None] ** (2 * np.arange(1, count + 1)))


def _curve(camera: Camera, terms: Float64, tilt: Float64) -> Vignetting:
    """The camera's own curve, if it has one, times what was found on top of it."""
    radius, radii = rim_radius(camera.lens), np.linspace(0, 1, 64)
    brightness = np.exp(_powers(radii, len(terms)) @ terms)
    if (old := camera.vignetting) and old.curve and old.radius:
        brightness *= 1 + _powers(radii * radius / old.radius, len(old.curve)) @ old.curve
        tilt = tilt + np.array(old.tilt or (0, 0)) * (radius / old.radius) ** 3
    curve = np.linalg.lstsq(_powers(radii, 4), brightness - 1)[0]
    x, y = tilt.clip(-1, 1).round(4).tolist()
    lean = (x, y) if x or y else None
    return Vignetting(curve=tuple(curve.round(4).tolist()), radius=round(radius, 1), tilt=lean)
