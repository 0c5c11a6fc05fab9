"""Implements Algorithm 1 in plain numpy and scipy. The kernels are tested against it.

`y` is an RGGB mosaic. A place is (x, y) on it, and a patch's pixels are numbered row by row.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from rigpipe.core.arrays import Array, Float64
from rigpipe.methods.paper.parameters import PaperParameters

# Each colour's samples form a lattice: its first point, and its two steps as columns.
_LATTICES = (
    ((0, 0), ((2, 0), (0, 2))),
    ((1, 0), ((1, 1), (1, -1))),
    ((1, 1), ((2, 0), (0, 2))),
)


def solve_patch(y: Array, places: Array, paper: PaperParameters) -> Float64:
    """Runs Algorithm 1. `places` is (3, 2, size, size), by colour. Returns (3, size, size)."""
    size = places.shape[-1]
    by_color = places.reshape(3, 2, -1).transpose(0, 2, 1).astype(np.float64)
    by_color = by_color.clip(2, np.array(y.shape[::-1]) - 3)
    y, green = y.astype(np.float64), by_color[1]

    i, j = edges(size)
    s, t = green[i], green[j]
    m, n = bayer_pairs(s, t, paper.window, y.shape)
    delta = observed_gradients(y, m, n)
    rho = color_correlation(y, green)
    plane = 2 * (m[..., 1] % 2) + m[..., 0] % 2

    patch = np.empty((3, size * size))
    for color in range(3):
        v = observation_weights(s, t, m, n, rho[color][plane], paper.sigma_v)
        w = edge_weights(likeliest_gradient(delta, v), paper.sigma_w_first)
        x = hy = interpolation_matrix(by_color[color], color, y.shape) @ y.ravel()
        for _ in range(paper.iterations):
            target = x if paper.fidelity == "previous" else hy
            x = restore(laplacian(i, j, w, size * size), target, paper.mu, paper.tolerance)
            w = edge_weights(x[i] - x[j], paper.sigma_w)
        patch[color] = x
    return patch.reshape(3, size, size)


def interpolation_matrix(places: Array, color: int, shape: tuple[int, ...]) -> sparse.csr_array:
    """Returns H (section 3.1): bilinear between the four nearest samples of one colour."""
    first, steps = (np.array(part) for part in _LATTICES[color])
    on_lattice = (places - first) @ np.linalg.inv(steps).T
    corners = np.floor(on_lattice)[:, None] + [(0, 0), (1, 0), (0, 1), (1, 1)]
    weights = np.prod(1 - np.abs(on_lattice[:, None] - corners), axis=-1)
    x, y = (corners @ steps.T + first).astype(int).reshape(-1, 2).T
    entries = weights.ravel(), (np.repeat(np.arange(len(places)), 4), y * shape[1] + x)
    return sparse.csr_array(entries, shape=(len(places), shape[0] * shape[1]))


def edges(size: int) -> tuple[Array, Array]:
    """Returns the pairs (i, j) of the 8-connected graph, each once (section 3.3)."""
    node = np.arange(size * size).reshape(size, size)
    i = node[:, :-1], node[:-1, :], node[:-1, :-1], node[:-1, 1:]
    j = node[:, 1:], node[1:, :], node[1:, 1:], node[1:, :-1]
    return np.concatenate(i, axis=None), np.concatenate(j, axis=None)


def bayer_pairs(s: Array, t: Array, window: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Returns the nearby same-colour pairs (m, n), turned to run along (s, t) (section 3.4).

    Both are (edges, pairs, 2).
    """
    corner = 2 * np.floor(((s + t) / 2 - (window - 1) / 2) / 2 + 0.5).astype(int)
    corner = corner.clip(0, np.array(shape[::-1]) - window)
    across = [((x, y), (x + 2, y)) for y in range(window) for x in range(window - 2)]
    down = [((x, y), (x, y + 2)) for y in range(window - 2) for x in range(window)]
    m, n = (corner[:, None] + ends for ends in np.array(across + down).transpose(1, 0, 2))
    backwards = np.sum((n - m) * (t - s)[:, None], axis=-1, keepdims=True) < 0
    return np.where(backwards, n, m), np.where(backwards, m, n)


def observed_gradients(y: Array, m: Array, n: Array) -> Array:
    """Returns each pair's difference δ (equation 8)."""
    return np.asarray(y[m[..., 1], m[..., 0]] - y[n[..., 1], n[..., 0]])


def color_correlation(y: Array, places: Array) -> Float64:
    """Returns ρ (section 3.4) over the cells under the patch: R, G, B by R, G1, G2, B."""
    column, row = 2 * np.floor((places.T + 0.5) / 2).astype(int)
    planes = np.array([y[row + plane // 2, column + plane % 2] for plane in range(4)])
    covariance = np.cov(planes, bias=True)
    spread = np.sqrt(np.diag(covariance) + 1e-12)  # so that a flat plane correlates with nothing
    rho = np.maximum(covariance / np.outer(spread, spread), 0)
    np.fill_diagonal(rho, 1)
    return np.array([rho[0], np.maximum(rho[1], rho[2]), rho[3]])


def observation_weights(
    s: Array, t: Array, m: Array, n: Array, rho: Array, sigma_v: float
) -> Array:
    """Returns v (equation 9). The exponent is bounded, so a long edge keeps some observations."""
    s, t = s[:, None], t[:, None]
    exponent = _length(s - m) ** 2 * _length(t - n) ** 2 / sigma_v**2
    lengths = np.maximum(_length(t - s) * _length(n - m), 1e-30)
    cos_theta = np.sum((t - s) * (n - m), axis=-1) / lengths
    return np.asarray(np.exp(-np.minimum(exponent, 30)) * cos_theta * rho)


def likeliest_gradient(delta: Array, v: Array) -> Array:
    """Returns Δ (equation 7, which solves equations 4 to 6). Where s and t coincide it is 0."""
    return np.asarray(np.sum(v * delta, axis=-1) / np.maximum(np.sum(v, axis=-1), 1e-30))


def edge_weights(gradient: Array, sigma_w: float) -> Array:
    """Returns w (equation 3)."""
    return np.asarray(np.exp(-(gradient**2) / sigma_w**2))


def laplacian(i: Array, j: Array, w: Array, nodes: int) -> sparse.csr_array:
    """Returns L = D - W (section 2)."""
    one_way = sparse.csr_array((w, (i, j)), shape=(nodes, nodes))
    adjacency = one_way + one_way.T
    return sparse.diags_array(adjacency.sum(axis=1)) - adjacency


def restore(graph: sparse.csr_array, target: Array, mu: float, tolerance: float) -> Array:
    """Solves (I + μL) x = target by conjugate gradients (equation 2, which solves equation 1)."""
    system = sparse.eye_array(len(target)) + mu * graph
    x, _ = cg(system, target, x0=target, rtol=0, atol=tolerance * np.sqrt(len(target)))
    return np.asarray(x)


def _length(vectors: Array) -> Array:
    return np.asarray(np.linalg.norm(vectors, axis=-1))
