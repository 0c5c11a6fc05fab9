"""Runs Algorithm 1 on one patch, in Numba. `reference.py` says what each step means.

A patch is flat, row after row, so that each step is one long loop that vectorises. Its edges are
(4, pixels): from each pixel to the one right, below, below right and below left of it.

The kernels share a file because Numba's cache notices changes only to a function's own file.
"""

import math
from typing import Any

import numpy as np

from rigpipe.core.arrays import Float32, Float64
from rigpipe.methods.compiling import compiler
from rigpipe.methods.paper.parameters import PaperParameters

_f32 = np.float32

_DIRECTIONS = ((1, 0), (0, 1), (1, 1), (-1, 1))
_MAX_EXPONENT = _f32(30)  # also keeps products clear of the slow denormal numbers
_BATCH = 256  # edges whose neighbourhoods are laid side by side; they should stay in cache

# Sums may be reordered, but NaN stays NaN: the bounds on indices rely on that.
_kernel = compiler(cache=True, nogil=True, fastmath={"contract", "reassoc", "nsz"})


def solve_patch(y: Float32, places: Float32, paper: PaperParameters) -> Float32:
    """Computes what `reference.solve_patch` does. A place off the mosaic is moved onto it."""
    size = places.shape[-1]
    if places.shape != (3, 2, size, size) or min(y.shape) < max(paper.window, 6):
        raise ValueError(f"a mosaic of {y.shape} with places of {places.shape} cannot be solved")
    on_mosaic = _clamp_places(places.reshape(3, 2, -1), *y.shape)
    patch = _interpolate(y, on_mosaic)
    rho = _color_correlation(y, on_mosaic[1])
    gradients = _likeliest_gradients(y, on_mosaic[1], size, rho, paper.window, paper.sigma_v)
    settings = paper.mu, paper.iterations, paper.sigma_w_first, paper.sigma_w, paper.tolerance
    _restore(patch, gradients, size, paper.fidelity == "previous", *settings)
    return patch.reshape(3, size, size)


@_kernel
def _exp_minus(x: Any) -> Any:
    """Returns exp(-x) for x >= 0, to five digits, in operations that vectorise."""
    power = (x if x < _MAX_EXPONENT else _MAX_EXPONENT) * _f32(-1.442695041)
    whole = np.floor(power)
    f = power - whole
    tail = _f32(0.24144275) + f * (_f32(0.05201146) + f * _f32(0.01353417))
    scale = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return scale * (_f32(1.0000026) + f * (_f32(0.69300383) + f * tail))


@_kernel
def _clamp_places(places: Float32, height: int, width: int) -> Float32:
    """Keeps places, NaN too, two samples inside the border, so that no later step reads outside."""
    inside = np.empty_like(places)
    for color in range(3):
        for axis, last in enumerate((_f32(width - 3), _f32(height - 3))):
            for i in range(places.shape[2]):
                place = places[color, axis, i]
                place = place if place > _f32(2) else _f32(2)
                inside[color, axis, i] = place if place < last else last
    return inside


@_kernel
def _bilinear(a: Any, b: Any, c: Any, d: Any, u: Any, v: Any) -> Any:
    first, second = a + u * (b - a), c + u * (d - c)
    return first + v * (second - first)


@_kernel
def _interpolate(y: Float32, places: Float32) -> Float32:
    """Returns Hy, the bilinear interpolation of each colour."""
    hy = np.empty((3, places.shape[2]), np.float32)
    for i in range(places.shape[2]):
        for color in (0, 2):
            first = color // 2
            u, v = (places[color, 0, i] - first) / 2, (places[color, 1, i] - first) / 2
            c, r = 2 * int(u) + first, 2 * int(v) + first
            corners = y[r, c], y[r, c + 2], y[r + 2, c], y[r + 2, c + 2]
            hy[color, i] = _bilinear(*corners, u - int(u), v - int(v))
        # Green's lattice is turned by 45°.
        across, down = np.float64(places[1, 0, i]) - 1, np.float64(places[1, 1, i])
        u, v = (across + down) / 2, (across - down) / 2
        whole_u, whole_v = math.floor(u), math.floor(v)
        c, r = whole_u + whole_v + 1, whole_u - whole_v
        corners = y[r, c], y[r + 1, c + 1], y[r - 1, c + 1], y[r, c + 2]
        hy[1, i] = _bilinear(*corners, u - whole_u, v - whole_v)
    return hy


@_kernel
def _color_correlation(y: Float32, places: Float32) -> Float32:
    count = places.shape[1]
    planes: Float64 = np.empty((4, count))
    for i in range(count):
        column, row = 2 * int((places[0, i] + 0.5) / 2), 2 * int((places[1, i] + 0.5) / 2)
        for plane in range(4):
            planes[plane, i] = y[row + plane // 2, column + plane % 2]
    covariance = np.empty((4, 4))
    for a in range(4):
        for b in range(a + 1):
            sum_a = sum_b = products = 0.0
            for i in range(count):
                from_a, from_b = planes[a, i] - planes[a, 0], planes[b, i] - planes[b, 0]
                sum_a, sum_b, products = sum_a + from_a, sum_b + from_b, products + from_a * from_b
            covariance[a, b] = covariance[b, a] = (products - sum_a * sum_b / count) / count
    rho = np.zeros((3, 4), np.float32)
    for a in range(4):
        color = (a + 1) // 2
        for b in range(4):
            spreads = math.sqrt((covariance[a, a] + 1e-12) * (covariance[b, b] + 1e-12))
            rho[color, b] = max(rho[color, b], 1.0 if a == b else covariance[a, b] / spreads)
    return rho


@_kernel
def _likeliest_gradients(
    y: Float32, places: Float32, size: int, rho: Float32, window: int, sigma_v: float
) -> Float32:
    """Returns Δ of equations 7 to 9, as (3, 4, pixels). Edges that leave the patch go unused."""
    pixels = size * size
    gradients = np.zeros((3, 4, pixels), np.float32)
    # Rows are padded so that they do not all fall on the same lines of the cache.
    samples = np.empty((window * window, _BATCH + 8), np.float32)
    ends = np.empty((4, _BATCH), np.float32)
    sums = np.empty((4, 2, _BATCH), np.float32)
    for direction, (dx, dy) in enumerate(_DIRECTIONS):
        offset = dy * size + dx
        for start in range(0, pixels, _BATCH):
            count = min(_BATCH, pixels - start)
            _gather(y, places, start, offset, count, window, samples, ends)
            _observe(samples, ends, count, window, _f32(1 / sigma_v**2), sums)
            for color in range(3):
                out = gradients[color, direction, start:]
                for i in range(count):
                    total, weight = _f32(0), _f32(1e-30)
                    for plane in range(4):
                        total += rho[color, plane] * sums[plane, 0, i]
                        weight += rho[color, plane] * sums[plane, 1, i]
                    out[i] = total / weight
    return gradients


@_kernel
def _gather(
    y: Float32,
    places: Float32,
    start: int,
    offset: int,
    count: int,
    window: int,
    samples: Float32,
    ends: Float32,
) -> None:
    """Copies each edge's neighbourhood to a column of `samples`, and its s and t to `ends`.

    s and t are counted from the neighbourhood's corner.
    """
    height, width = y.shape
    flat = y.reshape(-1)
    corners = np.empty(count, np.uintp)
    for i in range(count):
        sx, sy = np.float64(places[0, start + i]), np.float64(places[1, start + i])
        j = min(start + offset + i, places.shape[1] - 1)
        tx, ty = places[0, j], places[1, j]
        left = min(max(2 * int((sx + tx - window + 3) / 4), 0), width - window)
        top = min(max(2 * int((sy + ty - window + 3) / 4), 0), height - window)
        corners[i] = top * width + left
        ends[0, i], ends[1, i], ends[2, i], ends[3, i] = sx - left, sy - top, tx - left, ty - top
    for row in range(window):
        for column in range(0, window, 2):
            tap, shift = row * window + column, np.uintp(row * width + column)
            for i in range(count):
                at = corners[i] + shift
                samples[tap, i], samples[tap + 1, i] = flat[at], flat[at + np.uintp(1)]


@_kernel
def _observe(
    samples: Float32, ends: Float32, count: int, window: int, sharpness: Any, sums: Float32
) -> None:
    """Sums vδ and v for each of the four planes, without ρ or a factor that equation 7 cancels."""
    sums[:] = 0
    near, nearness = np.empty((5, _BATCH), np.float32), np.empty(_BATCH, np.float32)
    for axis in range(2):
        # In place of turning each pair (m, n), turn (s, t) once: `near` holds the end that goes
        # with m, the end that goes with n less the pair's length, and the edge's signed length.
        for i in range(count):
            along = ends[2 + axis, i] - ends[axis, i]
            s_along, t_along = ends[axis, i], ends[2 + axis, i]
            s_across, t_across = ends[1 - axis, i], ends[3 - axis, i]
            forwards = along >= 0
            near[0, i] = s_along if forwards else t_along
            near[1, i] = s_across if forwards else t_across
            near[2, i] = (t_along if forwards else s_along) - _f32(2)
            near[3, i] = t_across if forwards else s_across
            near[4, i] = along
        for across in range(window):
            for step in range(window - 2):
                column, row = (across, step) if axis else (step, across)
                m = np.uintp(row * window + column)
                n = m + np.uintp(2 * window if axis else 2)
                plane, u, v = np.uintp(2 * (row % 2) + column % 2), _f32(step), _f32(across)
                # Three short loops run faster than one, whose steps would wait for each other.
                for i in range(count):
                    a, b, c, d = near[0, i] - u, near[1, i] - v, near[2, i] - u, near[3, i] - v
                    nearness[i] = (a * a + b * b) * (c * c + d * d) * sharpness
                for i in range(count):
                    nearness[i] = _exp_minus(nearness[i])
                for i in range(count):
                    weight = nearness[i] * near[4, i]
                    sums[plane, 0, i] += weight * (samples[m, i] - samples[n, i])
                    sums[plane, 1, i] += abs(weight)


@_kernel
def _restore(
    patch: Float32,
    gradients: Float32,
    size: int,
    from_previous: bool,
    mu: float,
    iterations: int,
    sigma_w_first: float,
    sigma_w: float,
    tolerance: float,
) -> None:
    """Alternates solving and reweighting, in place on Hy."""
    pixels = size * size
    # Zeros before and after let every pixel look at eight neighbours.
    margin = (size + 8) // 8 * 8
    inner = slice(margin, margin + pixels)
    strength = np.zeros((4, pixels), np.float32)  # μ on the edges that stay in the patch
    for direction, (dx, dy) in enumerate(_DIRECTIONS):
        for row in range(size - dy):
            strength[direction, row * size + max(-dx, 0) : (row + 1) * size - max(dx, 0)] = mu
    weights = np.zeros((4, pixels + 2 * margin), np.float32)
    work = np.zeros((4, pixels + 2 * margin), np.float32)
    x = work[0, inner]
    for color in range(3):
        _copy(patch[color], x)
        for iteration in range(iterations):
            sharpness = _f32(1 / (sigma_w if iteration else sigma_w_first) ** 2)
            for direction, (dx, dy) in enumerate(_DIRECTIONS):
                gradient = gradients[color, direction]
                if iteration:
                    beyond = work[0, margin + dy * size + dx :]
                    for i in range(pixels):
                        gradient[i] = x[i] - beyond[i]
                out = weights[direction, inner]
                for i in range(pixels):
                    out[i] = strength[direction, i] * _exp_minus(
                        gradient[i] * gradient[i] * sharpness
                    )
            if not from_previous:
                _copy(patch[color], x)
            _conjugate_gradients(weights, work, size, margin, tolerance)
        _copy(x, patch[color])


@_kernel
def _copy(source: Float32, target: Float32) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@_kernel
def _conjugate_gradients(
    weights: Float32, work: Float32, size: int, margin: int, tolerance: float
) -> None:
    """Replaces work[0] by the x with (I + μL) x = work[0]. The other rows are scratch."""
    pixels = size * size
    x, p, r, q = work[0, margin:], work[1, margin:], work[2, margin:], work[3, margin:]
    _apply(weights, work[0], q, size, margin)
    squares = _f32(0)
    for i in range(pixels):
        r[i] = p[i] = x[i] - q[i]
        squares += r[i] * r[i]
    for _ in range(pixels):
        if not squares > tolerance * tolerance * pixels:
            break
        alpha = squares / _apply(weights, work[1], q, size, margin)
        before, squares = squares, _f32(0)
        for i in range(pixels):
            r[i] -= alpha * q[i]
            squares += r[i] * r[i]
        beta = squares / before
        for i in range(pixels):
            x[i] += alpha * p[i]
            p[i] = r[i] + beta * p[i]


@_kernel
def _apply(weights: Float32, p: Float32, q: Float32, size: int, margin: int) -> Any:
    """Sets q = (I + μL) p and returns p · q. Unsigned indices spare Numba's test for < 0."""
    one, row, first = np.uintp(1), np.uintp(size), np.uintp(margin)
    product = _f32(0)
    for i in range(size * size):
        at = first + np.uintp(i)
        here = total = p[at]
        for direction, step in enumerate((one, row, row + one, row - one)):
            total += weights[direction, at] * (here - p[at + step])
            total += weights[direction, at - step] * (here - p[at - step])
        q[i] = total
        product += here * total
    return product
