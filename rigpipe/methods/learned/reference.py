"""Implements `fast` and `best` in plain numpy and scipy. The kernels are tested against it.

Images are (channels, rows, columns). Results are not valid within a method's reach of an edge.
"""

import numpy as np
from scipy import ndimage, sparse

from rigpipe.core.arrays import Array
from rigpipe.methods.learned import footprints
from rigpipe.methods.learned.weights import (
    DIAGONAL_WEIGHT,
    GLARE_NOISE_MARGIN,
    OPPONENT,
    PIXEL_PLANES,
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
    pixels, tolerances = steered_filter(weights, cells, variances)
    means = downsampled(pixels)
    pixels += upsampled(regularize(means, tolerances[:-1], weights.graphs.cells) - means)
    for axis in (1, 2):
        pixels = ndimage.correlate1d(pixels, weights.prefilter, axis)
    view = resample(np.concatenate([pixels, tolerances[-1:].repeat(2, 1).repeat(2, 2)]), table)
    return mixed(OPPONENT.T, regularize(view[:3], view[3:], weights.graphs.view))


def edge_weights(signal: Array, tolerance: Array, contrast: Array) -> sparse.csr_array:
    """Returns W of the 8-connected graph: w = (1 + d² / (tᵢ + tⱼ))⁻², less along the diagonals."""
    node = np.arange(tolerance.size).reshape(tolerance.shape)
    pairs = [
        (node[:, :-1], node[:, 1:], 1.0),
        (node[:-1], node[1:], 1.0),
        (node[:-1, :-1], node[1:, 1:], DIAGONAL_WEIGHT),
        (node[:-1, 1:], node[1:, :-1], DIAGONAL_WEIGHT),
    ]
    values, tolerance = signal.reshape(3, -1), tolerance.ravel()
    adjacency = sparse.csr_array((node.size, node.size))
    for ones, others, nearness in pairs:
        i, j = ones.ravel(), others.ravel()
        distance = contrast @ (values[:, i] - values[:, j]) ** 2
        weight = nearness / (1 + distance / (tolerance[i] + tolerance[j])) ** 2
        adjacency += sparse.csr_array((weight, (i, j)), shape=adjacency.shape)
    return adjacency + adjacency.T


def regularize(signal: Array, tolerances: Array, sweeps: Array) -> Array:
    """Runs the sweeps. Each weighs the edges, then takes a Jacobi step on (I + μL) x = signal."""
    for index, constants in enumerate(sweeps):
        contrast, mu = constants[[0, 1, 1]], 1 / constants[[2, 3, 3], None]
        adjacency = edge_weights(signal, tolerances[index % len(tolerances)], contrast)
        values, degree = signal.reshape(3, -1), adjacency.sum(axis=0)
        signal = ((values + mu * (values @ adjacency)) / (1 + mu * degree)).reshape(signal.shape)
    return signal


def coarse_change(weights: Weights, cells: Array, variance: Array) -> Array:
    """Returns what the graphs on blocks of 8 and of 4 samples add to each sample."""
    blocks4 = downsampled(
        mixed(OPPONENT, np.stack([cells[0], (cells[1] + cells[2]) / 2, cells[3]]))
    )
    blocks8, tolerance = downsampled(blocks4), downsampled(variance[None])
    start = blocks4 + upsampled(
        regularize(blocks8, downsampled(tolerance), weights.graphs.blocks8) - blocks8
    )
    change = regularize(start, tolerance, weights.graphs.blocks4) - blocks4
    return upsampled(mixed(OPPONENT.T[PHASE_COLORS], change))


def steered_filter(weights: Weights, cells: Array, variances: Array) -> tuple[Array, Array]:
    """Returns luma and chromas at every sample, and each later graph's tolerance for each cell."""
    base, responses = np.split(convolved(cells, weights.filters, 1), [PIXEL_PLANES])
    gates, tolerances, contrast = steer(weights, responses, variances)
    gated = gates * responses[: len(gates)]
    planes = (base + convolved(gated, weights.mix, 1)).reshape(3, 2, 2, *contrast.shape)
    pixels = planes.transpose(0, 3, 1, 4, 2).reshape(3, 2 * len(contrast), -1)
    variance = variances.mean(axis=0) + VARIANCE_FLOOR
    return suppress_ringing(weights, pixels, cells, contrast, variance), tolerances


def steer(weights: Weights, responses: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Runs the network. Returns each cell's gates, tolerances and local contrast."""
    contrast = blurred(variances.mean(axis=0) + VARIANCE_FLOOR + (responses**2).mean(axis=0))
    features = [np.abs(responses), np.sqrt(variances)] + [responses] * weights.signed
    states = [np.concatenate(features) / np.sqrt(contrast)]
    for layer in weights.layers:
        state = convolved(states[-1], layer.weights, layer.dilation) + layer.bias[:, None, None]
        if layer.residual:
            state += states[-2]
        states.append(np.maximum(state, 0) if layer.relu else state)
    gates, sizes = np.split(states[-1], [weights.mix.shape[1]])
    tolerances = contrast * np.exp(2 * np.arcsinh(sizes)) + VARIANCE_FLOOR
    return gates / (1 + np.abs(gates)), tolerances, contrast


def suppress_ringing(
    weights: Weights, pixels: Array, cells: Array, contrast: Array, variance: Array
) -> Array:
    """Fades dark pixels beside far brighter ones to bilinear demosaicking, which cannot ring."""
    red, green, blue = np.zeros(pixels.shape)
    red[::2, ::2], green[::2, 1::2], green[1::2, ::2], blue[1::2, 1::2] = cells
    tent, cross = (
        np.outer([1, 2, 1], [1, 2, 1]) / 4,
        np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4,
    )
    rgb = [ndimage.correlate(*pair) for pair in ((red, tent), (green, cross), (blue, tent))]
    bilinear = mixed(OPPONENT, np.stack(rgb))
    amplitude, noise = np.sqrt([contrast, blurred(variance)]).repeat(2, 1).repeat(2, 2)
    share = amplitude / (weights.glare * bilinear[0].clip(0) + GLARE_NOISE_MARGIN * noise) - 1
    return np.asarray(pixels + share.clip(0, 1) * (bilinear - pixels))


def resample(coefficients: Array, table: Array) -> Array:
    """Returns the cubic B-spline at each entry, or its footprint's mean in a coarse view."""
    view = np.stack(
        [ndimage.map_coordinates(c, table[::-1], prefilter=False) for c in coefficients]
    )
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
