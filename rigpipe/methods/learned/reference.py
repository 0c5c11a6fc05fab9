"""`fast` and `best` in plain numpy and scipy: slow, and what the kernels are tested against.

Images are (channels, rows, columns). Nothing here is right within a method's reach of an edge.
"""

import numpy as np
from scipy import ndimage, sparse

from rigpipe.core.arrays import Array
from rigpipe.methods.learned import resampling
from rigpipe.methods.learned.weights import (
    DIAGONAL_WEIGHT,
    GLARE_NOISE_MARGIN,
    OPPONENT,
    VARIANCE_FLOOR,
    Fitted,
)


def solve(fitted: Fitted, mosaic: Array, variance: Array, table: Array) -> Array:
    """RGB at each (x, y) of `table`, from an RGGB mosaic and the variance of each sample's noise.

    The mosaic's sides are multiples of 8, and its corner is that of a block of 8.
    """
    cells, (red, green, other_green, blue) = phases(mosaic), phases(variance)
    variances = np.stack([green + other_green, red + blue]) / 2
    cells = cells + coarse_change(fitted, cells, variances.mean(axis=0) + VARIANCE_FLOOR)
    pixels, tolerances = steered_filter(fitted, cells, variances)
    means = halved(pixels)
    pixels += doubled(regularize(means, tolerances[:-1], fitted.graphs.cells) - means)
    for axis in (1, 2):
        pixels = ndimage.correlate1d(pixels, fitted.prefilter, axis)
    view = resample(np.concatenate([pixels, tolerances[-1:].repeat(2, 1).repeat(2, 2)]), table)
    return mixed(OPPONENT.T, regularize(view[:3], view[3:], fitted.graphs.view))


def edge_weights(signal: Array, tolerance: Array, contrast: Array) -> sparse.csr_array:
    """W of the 8-connected graph: w = (1 + d² / (tᵢ + tⱼ))⁻², less along the diagonals."""
    node = np.arange(tolerance.size).reshape(tolerance.shape)
    pairs = [
        (node[:, :-1], node[:, 1:], 1.0),
        (node[:-1], node[1:], 1.0),
        (node[:-1, :-1], node[1:, 1:], DIAGONAL_WEIGHT),
        (node[:-1, 1:], node[1:, :-1], DIAGONAL_WEIGHT),
    ]
    values, tolerance = signal.reshape(3, -1), tolerance.ravel()
    weights = sparse.csr_array((node.size, node.size))
    for ones, others, nearness in pairs:
        i, j = ones.ravel(), others.ravel()
        distance = contrast @ (values[:, i] - values[:, j]) ** 2
        weight = nearness / (1 + distance / (tolerance[i] + tolerance[j])) ** 2
        weights += sparse.csr_array((weight, (i, j)), shape=weights.shape)
    return weights + weights.T


def regularize(signal: Array, tolerances: Array, sweeps: Array) -> Array:
    """For each sweep: weigh the graph, and take a Jacobi step on (I + μL) x = signal, L = D - W."""
    for index, constants in enumerate(sweeps):
        contrast, mu = constants[[0, 1, 1]], 1 / constants[[2, 3, 3], None]
        weights = edge_weights(signal, tolerances[index % len(tolerances)], contrast)
        values, degree = signal.reshape(3, -1), weights.sum(axis=0)
        signal = ((values + mu * (values @ weights)) / (1 + mu * degree)).reshape(signal.shape)
    return signal


def coarse_change(fitted: Fitted, cells: Array, variance: Array) -> Array:
    """What the graphs on blocks of 8 and of 4 samples add to each sample."""
    fours = halved(mixed(OPPONENT, np.stack([cells[0], (cells[1] + cells[2]) / 2, cells[3]])))
    eights, tolerance = halved(fours), halved(variance[None])
    start = fours + doubled(regularize(eights, halved(tolerance), fitted.graphs.eights) - eights)
    change = regularize(start, tolerance, fitted.graphs.fours) - fours
    return doubled(mixed(OPPONENT.T[[0, 1, 1, 2]], change))


def steered_filter(fitted: Fitted, cells: Array, variances: Array) -> tuple[Array, Array]:
    """Luma and chroma at every sample, and a tolerance per cell for each graph that follows."""
    base, responses = np.split(convolved(cells, fitted.filters, 1), [12])
    energy = variances.mean(axis=0) + VARIANCE_FLOOR + (responses**2).mean(axis=0)
    contrast = blurred(energy)
    seen = [np.abs(responses), np.sqrt(variances)] + [responses] * fitted.signed
    outputs = network(fitted, np.concatenate(seen) / np.sqrt(contrast))
    gates, sizes = np.split(outputs, [fitted.mix.shape[1]])
    gated = gates / (1 + np.abs(gates)) * responses[: len(gates)]
    planes = (base + convolved(gated, fitted.mix, 1)).reshape(3, 2, 2, *contrast.shape)
    pixels = planes.transpose(0, 3, 1, 4, 2).reshape(3, 2 * len(contrast), -1)
    pixels = calmed(fitted, pixels, cells, contrast, variances.mean(axis=0) + VARIANCE_FLOOR)
    return pixels, contrast * np.exp(2 * np.arcsinh(sizes)) + VARIANCE_FLOOR


def calmed(fitted: Fitted, pixels: Array, cells: Array, contrast: Array, variance: Array) -> Array:
    """Dark pixels beside far brighter ones fade to bilinear demosaicking, which cannot ring."""
    red, green, blue = np.zeros(pixels.shape)
    red[::2, ::2], green[::2, 1::2], green[1::2, ::2], blue[1::2, 1::2] = cells
    tent, cross = (
        np.outer([1, 2, 1], [1, 2, 1]) / 4,
        np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4,
    )
    rgb = [ndimage.correlate(*pair) for pair in ((red, tent), (green, cross), (blue, tent))]
    plain = mixed(OPPONENT, np.stack(rgb))
    swing, noise = np.sqrt([contrast, blurred(variance)]).repeat(2, 1).repeat(2, 2)
    share = swing / (fitted.glare * plain[0].clip(0) + GLARE_NOISE_MARGIN * noise) - 1
    return np.asarray(pixels + share.clip(0, 1) * (plain - pixels))


def network(fitted: Fitted, features: Array) -> Array:
    states = [features]
    for layer in fitted.layers:
        state = convolved(states[-1], layer.weights, layer.dilation) + layer.bias[:, None, None]
        if layer.residual:
            state += states[-2]
        states.append(np.maximum(state, 0) if layer.rectified else state)
    return states[-1]


def resample(coefficients: Array, table: Array) -> Array:
    """The cubic B-spline at each entry; where entries are far apart, their footprints' means."""
    view = np.stack(
        [ndimage.map_coordinates(c, table[::-1], prefilter=False) for c in coefficients]
    )
    y, x = np.indices(coefficients.shape[1:])
    for row, column in np.ndindex(table.shape[1] - 2, table.shape[2] - 2):
        near = table[:, row : row + 3, column : column + 3].astype(float)
        jacobian = np.column_stack([slope(*near[:, 1].T), slope(*near[:, :, 1].T)])
        limits = resampling.FILTERED_FROM, resampling.FILTERED_AT
        if share := np.interp(np.linalg.norm(jacobian, axis=0).max(), limits, (0, 1)):
            shape = jacobian @ jacobian.T + resampling.ROUNDING * np.eye(2)
            offsets = np.stack([x - near[0, 1, 1], y - near[1, 1, 1]], axis=-1) / resampling.RADIUS
            q = np.minimum((offsets @ np.linalg.inv(shape) * offsets).sum(axis=-1), 1)
            weights = (1 - q) ** 3 * (1 - resampling.LOBE * q)
            pixel = view[:, row + 1, column + 1]
            quieter = min((1 + resampling.ROUNDING) / np.sqrt(np.linalg.det(shape)), 1)
            mean = np.tensordot(coefficients[:3], weights) / weights.sum()
            pixel += share * (np.append(mean, quieter * pixel[3]) - pixel)
    return view


def slope(before: Array, here: Array, after: Array) -> Array:
    """The shorter of a table's two steps, or none where it turns sharply."""
    short, long = sorted([after - here, here - before], key=lambda step: step @ step)
    length = np.linalg.norm(short)
    if short @ long <= resampling.STRAIGHT * length * np.linalg.norm(long):
        return np.zeros(2)
    return np.asarray(short * min(resampling.LONGEST_STEP / length, 1))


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


def halved(image: Array) -> Array:
    return np.asarray(image.reshape(len(image), -1, 2, image.shape[2] // 2, 2).mean(axis=(2, 4)))


def doubled(image: Array) -> Array:
    return np.stack([ndimage.zoom(c, 2, order=1, mode="nearest", grid_mode=True) for c in image])
