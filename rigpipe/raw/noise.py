"""Shot and read noise, measured in a single Bayer frame.

Texture is alike in neighbouring samples and in all colours, and noise is not. So among the
principal components of a frame's 8 x 8 blocks the weakest hold almost only noise. Their energy
against each block's level gives the model. Stronger components say which blocks are plain
enough to trust, and being independent of the weakest, they choose without biasing the result.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rigpipe.core.arrays import Array, Float64, Mask
from rigpipe.raw.frame import NoiseModel, RawFrame, sites

_SIDE = 8
_MAX_BLOCKS = 2048
_MIN_BLOCKS = 4
# Of the 60 components that remain without the four means. The very strongest are only slopes.
_QUIET, _LOUD = slice(0, 16), slice(32, 57)
_BANDS = 8  # of level; each gives its plainest blocks
_PLAINEST = 0.1
_PLAIN = 1.15  # energy of the loud components over that of noise
_TOO_CLEAN = 0.3
_OUTLIER = 2.5  # energy of the quiet ones over that of noise: 1 in 1000 by chance
_SATURATING = 0.85
_ROUNDS, _MAX_ROUNDS = 3, 12
_TINY = 1e-12  # a variance, far below that of rounding to 16 bits
_SHOT_SHARES = np.concatenate([[0], 1 / (1 + np.exp(-np.arange(-4, 8.1, 0.2)))])


@dataclass(frozen=True)
class Measurement:
    model: NoiseModel
    levels: tuple[float, ...]  # a dark, a middling and a bright one of the frame's, where it holds


def estimate_noise(frame: RawFrame, inside: Mask | None = None) -> NoiseModel:
    """From where the sensor-sized mask `inside` is true. No noise, where there is none to see."""
    measured = measure_noise(frame, inside)
    return measured.model if measured else NoiseModel()


def estimate_noise_of(samples: Array) -> NoiseModel:
    """The same for a (height, width) mosaic with black at 0 and white at 1."""
    measured = _measure(_sample_blocks(samples, None))
    return measured.model if measured else NoiseModel()


def measure_noise(frame: RawFrame, inside: Mask | None) -> Measurement | None:
    """None for a frame that says nothing about noise, such as one all black or all white."""
    blocks = _sample_blocks(frame.samples, inside)
    for (x, y), black in zip(sites(frame.info.cfa), frame.info.black, strict=True):
        blocks[:, 2 * y + x] -= black
        blocks[:, 2 * y + x] /= frame.info.white - black
    return _measure(blocks)


def _sample_blocks(samples: Array, inside: Mask | None) -> Float64:
    """(blocks, 4, 16): evenly spread blocks, by place in the 2 x 2 cell."""
    if min(samples.shape) < _SIDE:
        return np.zeros((0, 4, 16))
    rows, columns = (side // _SIDE for side in samples.shape)
    if inside is None:
        places = np.arange(rows * columns)
    else:
        corners = [inside[y::_SIDE, x::_SIDE][:rows, :columns] for y in (0, 7) for x in (0, 7)]
        places = np.flatnonzero(np.logical_and.reduce(corners))
    if len(places) > _MAX_BLOCKS:
        # One from each stretch, at the golden ratio's irregular offsets, to miss no pattern.
        turn = np.arange(_MAX_BLOCKS)
        stretch = len(places) / _MAX_BLOCKS
        places = places[np.unique(((turn + turn * 0.6180339887 % 1) * stretch).astype(np.intp))]
    y, x = np.divmod(places, columns)
    blocks = sliding_window_view(samples, (_SIDE, _SIDE))[y * _SIDE, x * _SIDE]
    by_site = blocks.reshape(-1, 4, 2, 4, 2).transpose(0, 2, 4, 1, 3).reshape(-1, 4, 16)
    return np.asarray(by_site[np.isfinite(by_site).all(axis=(1, 2))], np.float64)


def _measure(blocks: Float64) -> Measurement | None:
    if len(blocks) < _MIN_BLOCKS:
        return None
    blocks, floor, ceiling = _without_blanks(_without_dead_colours(blocks))
    if len(blocks) < _MIN_BLOCKS:
        return None
    means = blocks.mean(axis=2)
    detail = blocks - means[..., None]
    levels = means.clip(0)
    model = NoiseModel(0, float(np.median((detail**2).mean(axis=(1, 2)))) + _TINY)
    kept = np.ones_like(means)
    for turn in range(_MAX_ROUNDS):
        variance = model.shot * levels + model.read + _TINY
        if turn:
            sigma = np.sqrt(variance)
            kept = _kept_variance((means - floor) / sigma) * _kept_variance(
                (ceiling - means) / sigma
            )
        model = _refine(detail, levels, variance, kept, first=turn == 0)
        # How much clipping hides depends on the answer, which then takes longer to settle.
        growth = np.median((model.shot * levels + model.read) / variance)
        if turn + 1 >= _ROUNDS and (kept.mean() > 0.95 or abs(growth - 1) < 0.01):
            break
    # Rounding hides the last bits, which differ between linear algebra libraries.
    shot, read = (
        float(f"{min(value, 1):.3g}") if value > 10 * _TINY else 0.0
        for value in (model.shot, model.read)
    )
    spread = np.quantile(levels, (0.2, 0.5, 0.8))
    return Measurement(NoiseModel(shot, read), tuple(round(float(v), 6) for v in spread))


def _without_dead_colours(blocks: Float64) -> Float64:
    """A colour that is clipped nearly everywhere gives its place to another, from other blocks."""
    alive = np.count_nonzero((blocks[..., 0:1] == blocks[..., 1:4]).sum(axis=2) == 0, axis=0)
    best = int(alive.argmax())
    for site in np.flatnonzero(alive < 0.02 * alive[best]):
        blocks[:, site] = np.roll(blocks[:, best], site + 1, axis=0)
    return blocks


def _without_blanks(blocks: Float64) -> tuple[Float64, Float64, Float64]:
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
    """The mean and variance of a unit Gaussian that is clipped at 0, as its centre rises."""
    centre = np.linspace(-3, 4, 71)
    above = np.array([(1 + math.erf(value / math.sqrt(2))) / 2 for value in centre])
    density = np.exp(-(centre**2) / 2) / math.sqrt(2 * math.pi)
    mean = centre * above + density
    return mean, (centre**2 + 1) * above + centre * density - mean**2


_CLIPPED_MEAN, _CLIPPED_VARIANCE = _clipped_moments()


def _kept_variance(headroom: Float64) -> Float64:
    """The share of noise that clipping leaves, for a mean so many deviations from the limit."""
    return np.asarray(np.interp(headroom, _CLIPPED_MEAN, _CLIPPED_VARIANCE))


def _refine(
    detail: Float64, levels: Float64, variance: Float64, kept: Float64, first: bool
) -> NoiseModel:
    """A better model, from blocks that are whitened by the `variance` of the last."""
    scale = 1 / (variance * np.maximum(kept, 0.2))
    white = (detail * np.sqrt(scale)[..., None]).reshape(-1, 64)
    quiet, loud, site_shares = _split_energy(white)
    per_read = site_shares * scale * kept
    per_shot, per_read = (per_read * levels).sum(axis=1), per_read.sum(axis=1)

    trust = _trust(loud, per_shot / per_read, first)
    chosen = trust > 0
    return _fit(quiet[chosen], per_shot[chosen], per_read[chosen], trust[chosen])


def _trust(loud: Float64, level: Float64, first: bool) -> Float64:
    """Each block's say in the fit, from 0 to 1. The first round's whitening is only rough."""
    count = min(_BANDS, max(len(loud) // 32, 1))
    bands = np.array_split(np.argsort(level, kind="stable"), count)
    plainest = [
        band[np.argsort(loud[band], kind="stable")[: max(int(_PLAINEST * len(band)), 16)]]
        for band in bands
    ]
    trust = np.zeros(len(loud))
    trust[np.concatenate(plainest)] = 1
    if first:
        return trust
    # Several bands set the standard, so that one smoothed or compressed area cannot take over.
    usual = float(np.quantile([np.median(loud[some]) for some in plainest], 0.3))
    trust[loud < _PLAIN] = 1
    trust[loud < _TOO_CLEAN * usual] = 0
    return np.asarray(trust * np.maximum(loud / max(usual, _PLAIN), 1) ** -3)


def _split_energy(white: Float64) -> tuple[Float64, Float64, Float64]:
    """Each block's mean energy in the quiet and the loud components, and the sites' shares.

    Half of the blocks find the components for the other half: on their own blocks, the weakest
    components would look weaker than the noise is.
    """
    quiet, loud, shares = np.empty(len(white)), np.empty(len(white)), np.empty((len(white), 4))
    energy = np.einsum("ij,ij->i", white, white) / 60
    evened = white / np.sqrt(energy + 1)[:, None]  # a few strong edges must not decide
    for half in (0, 1):
        others = evened[1 - half :: 2] @ _BASIS
        # Where few blocks leave it open, fine detail is taken to be the quietest.
        _, vectors = np.linalg.eigh(others.T @ others + np.diag(np.linspace(1e-3, 0, 60)))
        components = _BASIS @ vectors
        squares = (white[half::2] @ components) ** 2
        quiet[half::2] = squares[:, _QUIET].mean(axis=1)
        loud[half::2] = squares[:, _LOUD].mean(axis=1)
        shares[half::2] = (components[:, _QUIET] ** 2).reshape(4, -1).sum(axis=1) / _QUIET.stop
    return quiet, loud, shares


def _detail_basis() -> Float64:
    """(64, 60): each site's 4 x 4 cosine transform without its mean, from coarse to fine."""
    k = np.arange(4)
    cosines = np.cos(np.pi * (k[:, None] + 0.5) * k / 4) * np.sqrt(np.where(k, 0.5, 0.25))
    fineness = np.tile(np.add.outer(k, k).ravel(), 4)
    basis = np.kron(np.eye(4), np.kron(cosines, cosines))
    return np.asarray(basis[:, np.argsort(fineness, kind="stable")[4:]], np.float64)


_BASIS = _detail_basis()


def _fit(energy: Float64, per_shot: Float64, per_read: Float64, trust: Float64) -> NoiseModel:
    """The likeliest model for chi-squared energies, leaving out those far above it."""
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
        used = (ratios[best] <= _OUTLIER * size) * trust
        sizes = ratios @ used / used.sum()
        best = int(np.argmin(used.sum() * np.log(sizes + _TINY) + logs @ used + prior))
        size = float(sizes[best])
    share = float(_SHOT_SHARES[best])
    return NoiseModel(size * share / level, size * (1 - share))
