"""Finds where small patches of one picture lie in another that is nearly the same."""

from dataclasses import dataclass

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64, Mask
from rigpipe.raw.sensor.preview import split_blocks

PATCH_RADIUS = 8  # pixels from a patch's middle to its edge
_MIN_CORRELATION = 0.75
_MIN_CONTRAST = 0.002  # below this, a match may come from the rim or from rounding
_MIN_COVER = 0.55
# In pixels: the error of the best patches, and the one that means "anywhere along this edge".
_MIN_SIGMA, _EDGE_SIGMA = 0.03, 5.0
_STEPS = np.arange(-PATCH_RADIUS, PATCH_RADIUS + 1, dtype=np.float32)
_WINDOW = np.exp(-(_STEPS**2 + _STEPS[:, None] ** 2) / (2 * (0.7 * PATCH_RADIUS) ** 2))


@dataclass(frozen=True, eq=False)
class Shifts:
    """Says that what is at `places` in one picture is at `places + shifts` in the other."""

    places: Float64  # (n, 2)
    shifts: Float64  # (n, 2)
    axes: Float64  # (n, 2, 2): two directions, as rows
    sigmas: Float64  # (n, 2): the error along each. An edge fixes one direction only
    tried: int  # how many patches had anything to match


def match_patches(
    pictures: tuple[Float32, Float32],
    masks: tuple[Mask, Mask],
    search_radius: int,
    max_patches: int,
) -> Shifts:
    """Matches patches within `search_radius` pixels, whatever the gain, offset or smooth flare."""
    first, second = (_blurred(p, mask, 0.9) for p, mask in zip(pictures, masks, strict=True))
    details = [_detail(p, mask) for p, mask in zip((first, second), masks, strict=True)]
    window = np.ones((search_radius + 1, search_radius + 1), np.uint8)
    near = cv2.dilate(masks[1].astype(np.uint8), window) > 0
    places = _choose_places(details[0], masks[0], near, max_patches)
    shifts = _search(details[0], details[1], places, search_radius)
    return refine_shifts((first, second), masks, places, shifts)


def refine_shifts(
    pictures: tuple[Float32, Float32], masks: tuple[Mask, Mask], places: Array, shifts: Array
) -> Shifts:
    """Refines shifts by Lucas-Kanade at whole-pixel `places`. Keeps the patches that correlate."""
    if not len(places):
        return Shifts(np.empty((0, 2)), np.empty((0, 2)), np.empty((0, 2, 2)), np.empty((0, 2)), 0)
    inner = [cv2.erode(m.astype(np.float32), np.ones((3, 3), np.uint8)) for m in masks]
    weights = _WINDOW * _patches_at(inner[0], places, PATCH_RADIUS, cv2.INTER_NEAREST)
    weights *= _patches_at(inner[1], places + shifts, PATCH_RADIUS, cv2.INTER_NEAREST)
    covered = weights.sum(axis=(1, 2)) > _MIN_COVER * _WINDOW.sum()
    if not covered.all():
        return refine_shifts(pictures, masks, places[covered], shifts[covered])
    root = np.sqrt(weights).reshape(len(places), 1, -1)
    basis = np.stack(np.broadcast_arrays(np.float32(1), _STEPS, _STEPS[:, None])).reshape(3, -1)
    planes = np.linalg.qr((root * basis).transpose(0, 2, 1)).Q

    def normalized(picture: Float32, at: Array) -> Float32:
        """Returns (n, 3, pixels): patches and gradients, less their planes, at unit contrast."""
        p = _patches_at(picture, at, PATCH_RADIUS + 1, cv2.INTER_CUBIC)
        across, down = p[:, 1:-1, 2:] - p[:, 1:-1, :-2], p[:, 2:, 1:-1] - p[:, :-2, 1:-1]
        rows = np.stack([p[:, 1:-1, 1:-1], across / 2, down / 2], 1).reshape(len(at), 3, -1) * root
        faint = _MIN_CONTRAST * np.linalg.norm(rows[:, :1], axis=2, keepdims=True) + 1e-12
        rows -= rows @ planes @ planes.transpose(0, 2, 1)
        rows /= np.maximum(np.linalg.norm(rows[:, :1], axis=2, keepdims=True), faint)
        rows[:, 1:] -= rows[:, 1:] @ rows[:, 0, :, None] * rows[:, :1]
        return np.asarray(rows)

    one, start = normalized(pictures[0], places), shifts
    for _ in range(4):
        shifts = np.round(shifts * 32) / 32  # as far as OpenCV's interpolation can tell apart
        other = normalized(pictures[1], places + shifts)
        gradient = (one[:, 1:] + other[:, 1:]) / 2
        mean = (gradient @ gradient.transpose(0, 2, 1)).astype(np.float64)
        damping = (0.01 * np.trace(mean, axis1=1, axis2=2) + 1e-9)[:, None, None] * np.eye(2)
        mismatch = gradient @ (one[:, 0] - other[:, 0])[..., None]
        shifts = shifts + np.linalg.solve(mean + damping, mismatch)[..., 0].clip(-1, 1)
    correlation = (one[:, 0] * other[:, 0]).sum(axis=1)
    # Noise has gradients too, but not the same ones in both pictures.
    shared = one[:, 1:] @ other[:, 1:].transpose(0, 2, 1)
    strengths, axes = np.linalg.eigh((shared + shared.transpose(0, 2, 1)).astype(np.float64) / 2)
    strengths[:, 0] -= 0.04 * strengths[:, 1]
    variance = (1 - correlation.clip(max=1))[:, None] / 8 / np.maximum(strengths, 1e-9)
    sigmas = np.sqrt(variance + _MIN_SIGMA**2)
    sigmas[(sigmas > 1) | (strengths <= 0)] = _EDGE_SIGMA
    energy = (gradient**2).sum(axis=1) + 1e-20
    middles = places + energy @ basis[1:].T / energy.sum(axis=1, keepdims=True)
    good = (correlation > _MIN_CORRELATION) & (sigmas[:, 1] < 1)
    good &= np.abs(shifts - start).max(axis=1) < 2
    axes = axes.transpose(0, 2, 1)
    return Shifts(middles[good], shifts[good], axes[good], sigmas[good], len(places))


def strongest_in_blocks(strength: Array, step: int) -> Array:
    """Returns (n, 2): the (x, y) of each block's highest value, where that is above 0."""
    blocks = split_blocks(strength, step)
    row, column = np.nonzero(blocks.max(axis=2) > 0)
    down, across = np.divmod(blocks[row, column].argmax(axis=1), step)
    return np.stack([column * step + across, row * step + down], axis=-1)


def _blurred(picture: Array, mask: Mask, sigma: float) -> Float32:
    weight = mask.astype(np.float32)
    total = cv2.GaussianBlur(picture * weight, (0, 0), sigma)
    return np.asarray(total / np.maximum(cv2.GaussianBlur(weight, (0, 0), sigma), 1e-6))


def _detail(picture: Float32, mask: Mask) -> Float32:
    level = np.sqrt(np.maximum(picture, 0))
    return np.asarray((level - _blurred(level, mask, 3.0)) * mask)


def _choose_places(detail: Float32, mask: Mask, wanted: Mask, max_patches: int) -> Array:
    """Spreads patches all over, as faint far things count for more than bold near ones."""
    side = 2 * PATCH_RADIUS + 1
    cover = cv2.blur(mask.astype(np.float32), (side, side), borderType=cv2.BORDER_CONSTANT)
    allowed = wanted & (cover > 0.8)
    strength = cv2.GaussianBlur(detail * detail, (0, 0), PATCH_RADIUS / 3) * allowed
    step = max(PATCH_RADIUS, round((allowed.sum() / max_patches) ** 0.5))
    return strongest_in_blocks(strength - 1e-9, step)


def _search(first: Float32, second: Float32, places: Array, search_radius: int) -> Float64:
    first, second = np.pad(first, PATCH_RADIUS), np.pad(second, PATCH_RADIUS + search_radius)
    steps = np.arange(-search_radius, search_radius + 1, dtype=np.float32)
    # Along an edge every shift fits alike, and the smallest is the likeliest.
    penalty = 0.1 * np.hypot(steps, steps[:, None]) / max(search_radius, 10)
    side, shifts = 2 * PATCH_RADIUS + 1, np.empty((len(places), 2))
    for shift, (x, y) in zip(shifts, places, strict=True):
        area = second[y : y + side + 2 * search_radius, x : x + side + 2 * search_radius]
        scores = cv2.matchTemplate(area, first[y : y + side, x : x + side], cv2.TM_CCORR_NORMED)
        shift[:] = cv2.minMaxLoc(scores - penalty)[3]
    return shifts - search_radius


def _patches_at(picture: Array, places: Array, half: int, interpolation: int) -> Float32:
    """Cuts out (n, side, side) patches."""
    side = 2 * half + 1
    steps = np.arange(-half, half + 1, dtype=np.float32)
    x, y = places.astype(np.float32).T[..., None]
    patches = cv2.remap(picture, x + np.tile(steps, side), y + steps.repeat(side), interpolation)
    return np.asarray(patches, np.float32).reshape(-1, side, side)
