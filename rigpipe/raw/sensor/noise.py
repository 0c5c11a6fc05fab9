"""Measures shot and read noise in a single Bayer frame.

Texture is alike in neighbouring samples and in all colours, and noise is not. So among the
principal components of a frame's 8 x 8 blocks the weakest hold almost only noise. Their energy
against each block's level gives the model. Stronger components say which blocks are flat
enough to use, and being independent of the weakest, they choose without biasing the result.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rigpipe.core.arrays import Array, Float64, Mask
from rigpipe.raw.frame import NoiseModel, RawFrame, sites

_SIDE = 8
MAX_BLOCKS = 2048
_MIN_BLOCKS = 4
# Of the 60 components that remain without the four means. The very strongest are only slopes.
_WEAK, _STRONG = slice(0, 16), slice(32, 57)
_BANDS = 8  # of level; each gives its flattest blocks
_FLATTEST = 0.1
_FLAT = 1.15  # energy of the strong components over that of noise
_TOO_CLEAN = 0.3
_OUTLIER = 2.5  # energy of the weak ones over that of noise: 1 in 1000 by chance
_SATURATING = 0.85
_QUARTILE = 0.7445  # the lower one of that energy, in blocks of noise alone
_MIN_BAND = 64
_MIN_ROUNDS, _MAX_ROUNDS = 3, 12
_TINY = 1e-12  # a variance, far below that of rounding to 16 bits
_SHOT_SHARES = np.concatenate([[0], 1 / (1 + np.exp(-np.arange(-4, 8.1, 0.2)))])


@dataclass(frozen=True)
class Measurement:
    """Holds a measured noise model, and the signal levels at which it was measured."""

    model: NoiseModel
    levels: tuple[float, ...]  # a dark, a middling and a bright level of the frame


def estimate_noise_of(samples: Array) -> NoiseModel:
    """Measures a (height, width) mosaic with black 0 and white 1. Gives no noise if none shows."""
    measured = _measure(_sample_blocks(samples, block_corners(samples.shape, None)))
    return measured.model if measured else NoiseModel()


def measure_noise(frame: RawFrame, inside: Mask | None) -> Measurement | None:
    """Measures the samples where the sensor-sized mask `inside` is true.

    Returns None for a frame that says nothing about noise, such as one all black or all white.
    """
    return measure_blocks(frame, block_corners(frame.samples.shape, inside))


def measure_blocks(frame: RawFrame, corners: Array) -> Measurement | None:
    """Measures the blocks that `block_corners` picked."""
    return _measure(_scaled_blocks(frame, corners))


def explains(model: NoiseModel, frame: RawFrame, corners: Array, tolerance: float) -> bool:
    """Whether the finest detail of a frame's flatter blocks is what the model's noise would give.

    `tolerance` is a ratio of standard deviations, over dark, middling and bright blocks. This takes
    a tenth of a measurement's time, but texture or clipping can make it deny a true model.
    """
    blocks = _scaled_blocks(frame, corners)
    levels = blocks.mean(axis=2).clip(0)
    usable = levels.max(axis=1, initial=0) <= _SATURATING
    blocks, levels = blocks[usable], levels[usable]
    if len(blocks) < 3 * _MIN_BAND:
        return False
    whitened = blocks / np.sqrt(model.shot * levels + model.read + _TINY)[..., None]
    energy = ((whitened.reshape(-1, 64) @ _BASIS[:, -_WEAK.stop :]) ** 2).mean(axis=1)
    bands = np.array_split(energy[np.argsort(levels.sum(axis=1), kind="stable")], 3)
    ratios = np.array([np.sort(band)[len(band) // 4] for band in bands]) / _QUARTILE
    gaps = np.log(ratios + _TINY) / 2
    return bool(np.sqrt(np.mean(gaps**2)) <= math.log(tolerance))


def _scaled_blocks(frame: RawFrame, corners: Array) -> Float64:
    """Samples the blocks, with black 0 and white 1."""
    blocks = _sample_blocks(frame.samples, corners)
    for (x, y), black in zip(sites(frame.info.cfa), frame.info.black, strict=True):
        blocks[:, 2 * y + x] -= black
        blocks[:, 2 * y + x] /= frame.info.white - black
    return blocks


def block_corners(shape: tuple[int, ...], inside: Mask | None, count: int = MAX_BLOCKS) -> Array:
    """Picks up to `count` evenly spread blocks, and returns their first rows and columns."""
    rows, columns = (side // _SIDE for side in shape)
    if inside is None:
        places = np.arange(rows * columns)
    else:
        corners = [inside[y::_SIDE, x::_SIDE][:rows, :columns] for y in (0, 7) for x in (0, 7)]
        places = np.flatnonzero(np.logical_and.reduce(corners))
    if len(places) > count:
        # One from each stretch, at the golden ratio's irregular offsets, to miss no pattern.
        index, stretch = np.arange(count), len(places) / count
        places = places[np.unique(((index + index * 0.6180339887 % 1) * stretch).astype(np.intp))]
    return np.asarray(np.array(np.divmod(places, max(columns, 1))) * _SIDE)


def _sample_blocks(samples: Array, corners: Array) -> Float64:
    """Returns the blocks as (blocks, 4, 16), by position in the 2 x 2 cell."""
    if not corners.size:
        return np.zeros((0, 4, 16))
    blocks = sliding_window_view(samples, (_SIDE, _SIDE))[corners[0], corners[1]]
    by_site = blocks.reshape(-1, 4, 2, 4, 2).transpose(0, 2, 4, 1, 3).reshape(-1, 4, 16)
    return np.asarray(by_site[np.isfinite(by_site).all(axis=(1, 2))], np.float64)


def _measure(blocks: Float64) -> Measurement | None:
    if len(blocks) < _MIN_BLOCKS:
        return None
    blocks, floor, ceiling = _drop_blank_blocks(_replace_clipped_colours(blocks))
    if len(blocks) < _MIN_BLOCKS:
        return None
    means = blocks.mean(axis=2)
    detail = blocks - means[..., None]
    levels = means.clip(0)
    model = NoiseModel(0, float(np.median((detail**2).mean(axis=(1, 2)))) + _TINY)
    kept = np.ones_like(means)
    for iteration in range(_MAX_ROUNDS):
        variance = model.shot * levels + model.read + _TINY
        if iteration:
            sigma = np.sqrt(variance)
            kept = _kept_variance((means - floor) / sigma) * _kept_variance(
                (ceiling - means) / sigma
            )
        model = _refine(detail, levels, variance, kept, first=iteration == 0)
        # How much clipping hides depends on the answer, which then takes longer to settle.
        growth = np.median((model.shot * levels + model.read) / variance)
        if iteration + 1 >= _MIN_ROUNDS and (kept.mean() > 0.95 or abs(growth - 1) < 0.01):
            break
    # Rounding hides the last bits, which differ between linear algebra libraries.
    shot, read = (
        float(f"{min(value, 1):.3g}") if value > 10 * _TINY else 0.0
        for value in (model.shot, model.read)
    )
    spread = np.quantile(levels, (0.2, 0.5, 0.8))
    return Measurement(NoiseModel(shot, read), tuple(round(float(v), 6) for v in spread))


def _replace_clipped_colours(blocks: Float64) -> Float64:
    """Replaces a colour that is clipped nearly everywhere with another, from other blocks."""
    unclipped = np.count_nonzero((blocks[..., 0:1] == blocks[..., 1:4]).sum(axis=2) == 0, axis=0)
    best = int(unclipped.argmax())
    for site in np.flatnonzero(unclipped < 0.02 * unclipped[best]):
        blocks[:, site] = np.roll(blocks[:, best], site + 1, axis=0)
    return blocks


def _drop_blank_blocks(blocks: Float64) -> tuple[Float64, Float64, Float64]:
    """Drops clipped and painted-over blocks. Also gives each site's clipping levels, or ±∞."""
    low, high = blocks.min(axis=2), blocks.max(axis=2)
    limits = []
    clipped = np.zeros(low.shape)
    # Hot and dead pixels can lie past the level at which the rest clip.
    for extremes, share, none in ((low, 0.002, -np.inf), (high, 0.998, np.inf)):
        limit = np.quantile(extremes, share, axis=0, method="nearest")
        count = np.count_nonzero(blocks == limit[:, None], axis=2)
        piled_up = (count >= 4).sum(axis=0) > max(0.002 * len(blocks), 1)
        limits.append(np.where(piled_up, limit, none))
        clipped += count * piled_up
    constant = (low == high).all(axis=1)
    blank = (clipped > 12).any(axis=1)
    # Constant blocks at many levels are a scene without noise; at one or two, a mask or a caption.
    if len(np.unique(low[constant & ~blank, 0])) < 3:
        blank |= constant
    # Real sensors saturate softly and below their stated white (GoPros at 0.87 to 0.95).
    bright = blocks.mean(axis=2).max(axis=1) > _SATURATING
    if np.count_nonzero(~(blank | bright)) >= 0.1 * len(blocks):
        blank |= bright
    return blocks[~blank], limits[0], limits[1]


def _clipped_moments() -> tuple[Float64, Float64]:
    """Tabulates the mean and variance of a unit Gaussian clipped at 0, as its centre rises."""
    centre = np.linspace(-3, 4, 71)
    above = np.array([(1 + math.erf(value / math.sqrt(2))) / 2 for value in centre])
    density = np.exp(-(centre**2) / 2) / math.sqrt(2 * math.pi)
    mean = centre * above + density
    return mean, (centre**2 + 1) * above + centre * density - mean**2


_CLIPPED_MEAN, _CLIPPED_VARIANCE = _clipped_moments()


def _kept_variance(headroom: Float64) -> Float64:
    """Returns the share of variance that clipping leaves, `headroom` deviations from the limit."""
    return np.asarray(np.interp(headroom, _CLIPPED_MEAN, _CLIPPED_VARIANCE))


def _refine(
    detail: Float64, levels: Float64, variance: Float64, kept: Float64, first: bool
) -> NoiseModel:
    """Fits a better model to blocks that are whitened by the `variance` of the last one."""
    scale = 1 / (variance * np.maximum(kept, 0.2))
    whitened = (detail * np.sqrt(scale)[..., None]).reshape(-1, 64)
    weak, strong, site_shares = _split_energy(whitened)
    per_read = site_shares * scale * kept
    per_shot, per_read = (per_read * levels).sum(axis=1), per_read.sum(axis=1)

    weights = _block_weights(strong, per_shot / per_read, first)
    chosen = weights > 0
    return _fit(weak[chosen], per_shot[chosen], per_read[chosen], weights[chosen])


def _block_weights(strong: Float64, level: Float64, first: bool) -> Float64:
    """Weighs each block for the fit, from 0 to 1. The first round's whitening is only rough."""
    count = min(_BANDS, max(len(strong) // 32, 1))
    bands = np.array_split(np.argsort(level, kind="stable"), count)
    flattest = [
        band[np.argsort(strong[band], kind="stable")[: max(int(_FLATTEST * len(band)), 16)]]
        for band in bands
    ]
    weights = np.zeros(len(strong))
    weights[np.concatenate(flattest)] = 1
    if first:
        return weights
    # Several bands set the standard, so that one smoothed or compressed area cannot take over.
    usual = float(np.quantile([np.median(strong[some]) for some in flattest], 0.3))
    weights[strong < _FLAT] = 1
    weights[strong < _TOO_CLEAN * usual] = 0
    return np.asarray(weights * np.maximum(strong / max(usual, _FLAT), 1) ** -3)


def _split_energy(whitened: Float64) -> tuple[Float64, Float64, Float64]:
    """Returns each block's mean energy in the weak and strong components, and the sites' shares.

    Half of the blocks find the components for the other half: on their own blocks, the weakest
    components would look weaker than the noise is.
    """
    count = len(whitened)
    weak, strong, shares = np.empty(count), np.empty(count), np.empty((count, 4))
    energy = np.einsum("ij,ij->i", whitened, whitened) / 60
    evened = whitened / np.sqrt(energy + 1)[:, None]  # a few strong edges must not decide
    for half in (0, 1):
        others = evened[1 - half :: 2] @ _BASIS
        # Where few blocks leave it open, fine detail is taken to be the weakest.
        _, vectors = np.linalg.eigh(others.T @ others + np.diag(np.linspace(1e-3, 0, 60)))
        components = _BASIS @ vectors
        squares = (whitened[half::2] @ components) ** 2
        weak[half::2] = squares[:, _WEAK].mean(axis=1)
        strong[half::2] = squares[:, _STRONG].mean(axis=1)
        shares[half::2] = (components[:, _WEAK] ** 2).reshape(4, -1).sum(axis=1) / _WEAK.stop
    return weak, strong, shares


def _detail_basis() -> Float64:
    """Builds (64, 60): each site's 4 x 4 cosine transform without its mean, coarse to fine."""
    k = np.arange(4)
    cosines = np.cos(np.pi * (k[:, None] + 0.5) * k / 4) * np.sqrt(np.where(k, 0.5, 0.25))
    fineness = np.tile(np.add.outer(k, k).ravel(), 4)
    basis = np.kron(np.eye(4), np.kron(cosines, cosines))
    return np.asarray(basis[:, np.argsort(fineness, kind="stable")[4:]], np.float64)


_BASIS = _detail_basis()


def _fit(energy: Float64, per_shot: Float64, per_read: Float64, weights: Float64) -> NoiseModel:
    """Finds the likeliest model for chi-squared energies, leaving out those far above it."""
    level = max(float(np.median(per_shot / per_read)), 1e-4)
    shapes = _SHOT_SHARES[:, None] * (per_shot / level - per_read) + per_read
    ratios, logs = energy / shapes, np.log(shapes)
    # A frame of one level cannot tell the two kinds apart; shot noise leads unless it is black.
    typical = float(np.median(energy / per_read))
    likely = 0.8 if level**2 > typical else 0.0
    prior = 0.3 * (_SHOT_SHARES - likely) ** 2

    best = int(np.argmin(np.log(np.median(ratios, axis=1) + _TINY) + logs.mean(axis=1)))
    size = float(np.median(ratios[best]))
    for _ in range(3):
        used = (ratios[best] <= _OUTLIER * size) * weights
        sizes = ratios @ used / used.sum()
        best = int(np.argmin(used.sum() * np.log(sizes + _TINY) + logs @ used + prior))
        size = float(sizes[best])
    share = float(_SHOT_SHARES[best])
    return NoiseModel(size * share / level, size * (1 - share))
