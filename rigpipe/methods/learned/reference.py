"""Implements `fast` and `best` in plain numpy and scipy. The kernels are tested against it.

Images are (channels, rows, columns). Results are not valid within a method's reach of an edge.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, sparse

from rigpipe.core.arrays import Array
from rigpipe.methods import footprints
from rigpipe.methods.base import OPPONENT
from rigpipe.methods.learned.weights import (
    COLOR_CONTRAST,
    DIAGONAL_WEIGHT,
    DIRECTIONS,
    GLARE_NOISE_MARGIN,
    STRENGTHS,
    VARIANCE_FLOOR,
    Weights,
)
from rigpipe.raw.frame import PHASE_COLORS


def solve(weights: Weights, mosaic: Array, variance: Array, table: Array) -> Array:
    """Returns RGB at each (x, y) of `table`, from an RGGB mosaic and each sample's noise variance.

    The mosaic's sides are multiples of 8, and its corner is that of a block of 8.
    """
    cells, (red, green, other_green, blue) = phases(mosaic), phases(variance)
    variances = np.stack([green + other_green, red + blue]) / 2
    cells = cells + coarse_change(weights, cells, variances.mean(axis=0) + VARIANCE_FLOOR)
    channels, sizes = steered_filter(weights, cells, variances)
    pixels, quarters = np.split(channels, [3])
    tolerances, strengths = np.split(sizes, [len(weights.cell_steps) + 1])
    solved = means = downsampled(pixels)
    for index, step in enumerate(weights.cell_steps):
        own = np.split(strengths, len(weights.cell_steps))[index]
        solved = sweep(solved, tolerances[index], weights.graphs.cells[index], step, own)
    pixels += upsampled(solved - means)
    for axis in (1, 2):
        pixels = ndimage.correlate1d(pixels, weights.prefilter, axis)
    coefficients = np.concatenate([pixels, tolerances[-1:].repeat(2, 1).repeat(2, 2)])
    view = resample(coefficients, table, interleaved(quarters)[0] if weights.fine else None)
    return mixed(OPPONENT.T, regularize(view[:3], view[3], weights.graphs.view))


def edge_weights(
    signal: Array, tolerance: Array, contrast: Array, step: int, mutual: bool
) -> Iterator[sparse.csr_array]:
    """Yields W for each direction: w = (1 + d² / (tᵢ + tⱼ))⁻², between nodes `step` apart.

    Unless the edges are `mutual`, node i weighs them with 2 tᵢ.
    """
    (rows, columns), (y, x) = tolerance.shape, np.indices(tolerance.shape).reshape(2, -1)
    values, tolerance = signal.reshape(3, -1), tolerance.ravel()
    for down, right in DIRECTIONS:
        ends = x + step * right
        ones = np.flatnonzero((y + step * down < rows) & (ends >= 0) & (ends < columns))
        others = ones + step * (down * columns + right)
        i, j = np.concatenate([ones, others]), np.concatenate([others, ones])
        distance = contrast @ (values[:, i] - values[:, j]) ** 2
        weight = (1 + distance / (tolerance[i] + tolerance[j if mutual else i])) ** -2
        nearness = DIAGONAL_WEIGHT if down and right else 1
        yield sparse.csr_array((nearness * weight, (i, j)), shape=(len(y), len(y)))


def sweep(
    signal: Array, tolerance: Array, constants: Array, step: int = 1, strengths: Array | None = None
) -> Array:
    """Weighs the edges, then takes a Jacobi step on (I + Σ μL) x = signal, over the directions."""
    values, factors = signal.reshape(3, -1), np.ones(STRENGTHS) if strengths is None else strengths
    mus = (factors.reshape(len(DIRECTIONS), 2, -1) / constants[2:, None])[:, [0, 1, 1]]
    graphs = list(edge_weights(signal, tolerance, constants[[0, 1, 1]], step, strengths is None))
    pull = sum(mu * (values @ w.T) for mu, w in zip(mus, graphs, strict=True))
    degree = sum(mu * w.sum(axis=1) for mu, w in zip(mus, graphs, strict=True))
    return np.asarray((values + pull) / (1 + degree)).reshape(signal.shape)


def regularize(signal: Array, tolerance: Array, sweeps: Array) -> Array:
    for constants in sweeps:
        signal = sweep(signal, tolerance, constants)
    return signal


def coarse_change(weights: Weights, cells: Array, variance: Array) -> Array:
    """Returns what the graphs on blocks of 8 and of 4 samples add to each sample."""
    blocks4 = downsampled(mixed(OPPONENT, cell_colors(cells)))
    blocks8, tolerance = downsampled(blocks4), downsampled(variance[None])
    start = blocks4 + upsampled(
        regularize(blocks8, downsampled(tolerance)[0], weights.graphs.blocks8) - blocks8
    )
    change = regularize(start, tolerance[0], weights.graphs.blocks4) - blocks4
    return upsampled(mixed(OPPONENT.T[PHASE_COLORS], change))


def steered_filter(weights: Weights, cells: Array, variances: Array) -> tuple[Array, Array]:
    """Returns every sample's channels, and every cell's tolerances and strengths."""
    base, responses = np.split(convolved(cells, weights.filters, 1), [len(weights.mix)])
    gates, sizes, contrast = steer(weights, cells, responses, variances)
    gated = gates * responses[: len(gates)]
    pixels = interleaved(base + convolved(gated, weights.mix, 1))
    variance = variances.mean(axis=0) + VARIANCE_FLOOR
    return suppress_ringing(weights, pixels, cells, contrast, variance), sizes


def steer(
    weights: Weights, cells: Array, responses: Array, variances: Array
) -> tuple[Array, Array, Array]:
    """Runs the network. Returns each cell's gates, tolerances then strengths, and contrast."""
    variance = variances.mean(axis=0) + VARIANCE_FLOOR
    contrast = blurred(variance + (responses**2).mean(axis=0))
    features = [np.concatenate([np.abs(responses), np.sqrt(variances)]) / np.sqrt(contrast)]
    if weights.sees_color:
        rgb = cell_colors(cells)
        level = np.sqrt((rgb**2).sum(axis=0) + COLOR_CONTRAST * contrast)
        features += [responses / np.sqrt(contrast), 2 * rgb / level]
    states = [np.concatenate(features)]
    for layer in weights.layers:
        state = convolved(states[-1], layer.weights, layer.dilation) + layer.bias[:, None, None]
        if layer.residual:
            state += states[-2]
        states.append(np.maximum(state, 0) if layer.relu else state)
    gates, sizes = np.split(states[-1], [weights.mix.shape[1]])
    tolerances, strengths = np.split(np.exp(np.arcsinh(sizes)), [len(weights.cell_steps) + 1])
    units = np.stack([contrast if step == 1 else variance for step in (*weights.cell_steps, 1)])
    sizes = np.concatenate([units * tolerances**2 + VARIANCE_FLOOR, strengths])
    return gates / (1 + np.abs(gates)), sizes, contrast


def suppress_ringing(
    weights: Weights, pixels: Array, cells: Array, contrast: Array, variance: Array
) -> Array:
    """Fades dark pixels beside far brighter ones to bilinear demosaicking, which cannot ring."""
    red, green, blue = np.zeros(pixels[:3].shape)
    red[::2, ::2], green[::2, 1::2], green[1::2, ::2], blue[1::2, 1::2] = cells
    tent, cross = (
        np.outer([1, 2, 1], [1, 2, 1]) / 4,
        np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4,
    )
    rgb = [ndimage.correlate(*pair) for pair in ((red, tent), (green, cross), (blue, tent))]
    bilinear = np.concatenate([mixed(OPPONENT, np.stack(rgb)), 0 * pixels[3:]])
    amplitude, noise = np.sqrt([contrast, blurred(variance)]).repeat(2, 1).repeat(2, 2)
    share = amplitude / (weights.glare * bilinear[0].clip(0) + GLARE_NOISE_MARGIN * noise) - 1
    return np.asarray(pixels + share.clip(0, 1) * (bilinear - pixels))


def resample(coefficients: Array, table: Array, fine: Array | None = None) -> Array:
    """Returns the cubic B-spline at each entry, or its footprint's mean in a coarse view."""
    view = np.stack(
        [ndimage.map_coordinates(c, table[::-1], prefilter=False) for c in coefficients]
    )
    if fine is not None:
        view[0] += ndimage.map_coordinates(fine, 2 * table[::-1] + 0.5, prefilter=False)
    y, x = np.indices(coefficients.shape[1:])
    steps = np.stack([table[:, :-2, 1:-1], table[:, 1:-1, :-2]]) - table[:, 1:-1, 1:-1]
    for row, column in np.argwhere(np.linalg.norm(steps, axis=1).max(0) > footprints.FILTERED_FROM):
        near = table[:, row : row + 3, column : column + 3].astype(float)
        jacobian = np.column_stack([slope(*near[:, 1].T), slope(*near[:, :, 1].T)])
        limits = footprints.FILTERED_FROM, footprints.FILTERED_AT
        if share := np.interp(np.linalg.norm(jacobian, axis=0).max(), limits, (0, 1)):
            shape = jacobian @ jacobian.T + footprints.ROUNDING * np.eye(2)
            offsets = np.stack([x - near[0, 1, 1], y - near[1, 1, 1]], axis=-1) / footprints.RADIUS
            q = np.minimum((offsets @ np.linalg.inv(shape) * offsets).sum(axis=-1), 1)
            weights = (1 - q) ** 3 * (1 - footprints.LOBE * q)
            pixel = view[:, row + 1, column + 1]
            noise_share = min((1 + footprints.ROUNDING) / np.sqrt(np.linalg.det(shape)), 1)
            mean = np.tensordot(coefficients[:3], weights) / weights.sum()
            pixel += share * (np.append(mean, noise_share * pixel[3]) - pixel)
    return view


def slope(before: Array, here: Array, after: Array) -> Array:
    """Returns the shorter of a table's two steps, or zero where it turns sharply."""
    short, long = sorted([after - here, here - before], key=lambda step: step @ step)
    length = np.linalg.norm(short)
    if short @ long <= footprints.STRAIGHT * length * np.linalg.norm(long):
        return np.zeros(2)
    return np.asarray(short * min(footprints.MAX_STEP / length, 1))


def phases(mosaic: Array) -> Array:
    return np.stack([mosaic[y::2, x::2] for y in (0, 1) for x in (0, 1)]).astype(float)


def interleaved(planes: Array) -> Array:
    """Undoes `phases`, for every four planes."""
    _, rows, columns = planes.shape
    fours = planes.reshape(-1, 2, 2, rows, columns)
    return fours.transpose(0, 3, 1, 4, 2).reshape(-1, 2 * rows, 2 * columns)


def cell_colors(cells: Array) -> Array:
    return np.stack([cells[0], (cells[1] + cells[2]) / 2, cells[3]])


def convolved(image: Array, taps: Array, dilation: int) -> Array:
    reach = taps.shape[-1] // 2 * dilation
    padded, (_, rows, columns) = np.pad(image, ((0,), (reach,), (reach,)), "edge"), image.shape
    parts = [
        mixed(taps[..., y, x], padded[:, y * dilation :, x * dilation :][:, :rows, :columns])
        for y, x in np.ndindex(taps.shape[2:])
    ]
    return np.asarray(np.sum(parts, axis=0))


def mixed(matrix: Array, image: Array) -> Array:
    return np.tensordot(matrix, image, 1)


def blurred(plane: Array) -> Array:
    return np.asarray(ndimage.correlate(plane, np.full((3, 3), 1 / 9)))


def downsampled(image: Array) -> Array:
    return np.asarray(image.reshape(len(image), -1, 2, image.shape[2] // 2, 2).mean(axis=(2, 4)))


def upsampled(image: Array) -> Array:
    return np.stack([ndimage.zoom(c, 2, order=1, mode="nearest", grid_mode=True) for c in image])
