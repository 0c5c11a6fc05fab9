"""Encodes the solver's linear planes as output pixels: matrix, sRGB curve and quantisation.

The kernels use no fast-math, so every machine gives the same bits.
"""

import numpy as np
from numba import njit

from rigpipe.core.arrays import Array, Float32, Mask
from rigpipe.output.viewset import Color
from rigpipe.raw.frame import Matrix

_ZERO, _ONE, _HALF = np.float32(0), np.float32(1), np.float32(0.5)
_HUGE = np.float32(1e20)
_MAX_HALF = np.float32(65504)
_MIN_NORMAL_HALF = np.float32(2**-14)

# The sRGB curve is straight up to the knee. Above, it is 1.055 t^(5/3) - 0.055 in t = x^(1/4),
# which this Chebyshev interpolant follows to 0.14 of 65535; square roots vectorise, powers do not.
_KNEE, _SLOPE = np.float32(0.0031308), np.float32(12.92)
_C0, _C1, _C2, _C3, _C4, _C5, _C6 = np.array(
    [-0.0597390114, 0.141958263, 1.35457265, -0.825280017, 0.621002284, -0.294247637, 0.0617343075],
    np.float32,
)
_ALL_SEEN = np.ones((0, 0), np.bool_)


def encode(
    planes: Float32, seen: Mask | None, matrix: Array | Matrix, color: Color, out: Array
) -> None:
    """Fills `out`, (h, w, 3) integers or floats, from the top left of (3, ≥h, ≥w) `planes`.

    `matrix` is always applied, and for "srgb" the sRGB curve after it. Negative values, NaN and
    pixels where the (h, w) mask `seen` is false become 0. Only float16 keeps values above 1.
    A float32 `out` gets the planes as they are, but for the mask.
    """
    height, width = out.shape[:2]
    rows = np.ascontiguousarray(matrix, np.float32)
    if out.shape[2:] != (3,) or out.dtype not in (np.uint8, np.uint16, np.float16, np.float32):
        raise ValueError(f"cannot encode into {out.dtype} {out.shape}")
    if planes.ndim != 3 or len(planes) != 3 or planes.shape[1] < height or planes.shape[2] < width:
        raise ValueError(f"planes of {planes.shape} do not cover {out.shape}")
    if rows.shape != (3, 3) or (seen is not None and seen.shape != (height, width)):
        raise ValueError(f"the matrix or the mask does not fit {out.shape}")

    planes = np.ascontiguousarray(planes, np.float32)
    seen = _ALL_SEEN if seen is None else np.ascontiguousarray(seen, np.bool_)
    if out.dtype == np.float32:
        _interleave(planes, seen, out)
        return
    packed = out if out.flags.c_contiguous else np.empty(out.shape, out.dtype)
    lines = packed.reshape(height, 3 * width)
    if out.dtype == np.float16:
        _to_halves(planes, seen, rows, color == "srgb", lines.view(np.uint16))
    else:
        top = np.float32(255 if out.dtype == np.uint8 else 65535)
        _to_integers(planes, seen, rows, color == "srgb", top, lines)
    if packed is not out:
        out[...] = packed


@njit(cache=True, nogil=True)
def _to_integers(
    planes: Float32, seen: Mask, matrix: Float32, srgb: bool, top: np.float32, out: Array
) -> None:
    line = np.empty(out.shape[1], np.float32)
    for y in range(out.shape[0]):
        _apply_matrix(planes, seen, matrix, y, _ONE, line)
        target = out[y]
        if srgb:
            for i in range(line.size):
                target[i] = np.int32(_srgb_curve(line[i]) * top + _HALF)
        else:
            for i in range(line.size):
                target[i] = np.int32(line[i] * top + _HALF)


@njit(cache=True, nogil=True)
def _to_halves(planes: Float32, seen: Mask, matrix: Float32, srgb: bool, out: Array) -> None:
    """Encodes as float16. Numba has no such type, so `out` is uint16 and takes the bits."""
    line = np.empty(out.shape[1], np.float32)
    bits = line.view(np.int32)
    for y in range(out.shape[0]):
        _apply_matrix(planes, seen, matrix, y, _MAX_HALF, line)
        if srgb:
            for i in range(line.size):
                line[i] = _srgb_curve(line[i]) if line[i] <= _ONE else line[i]
            for i in range(line.size):
                if line[i] > _ONE:
                    line[i] = 1.055 * line[i] ** (1 / 2.4) - 0.055
        target = out[y]
        for i in range(line.size):
            # Rebias the exponent and round to the nearest, ties to even.
            normal = np.int32(bits[i] - (112 << 23) + 0xFFF + (bits[i] >> 13 & 1)) >> 13
            small = np.int32(min(line[i], _ONE) * np.float32(2**24) + _HALF)
            target[i] = small if line[i] < _MIN_NORMAL_HALF else normal


@njit(cache=True, nogil=True)
def _apply_matrix(
    planes: Float32, seen: Mask, matrix: Float32, y: int, limit: np.float32, line: Float32
) -> None:
    """Fills `line` with row `y` times the matrix, interleaved and clamped from 0 to `limit`."""
    red, green, blue = planes[0, y], planes[1, y], planes[2, y]
    rr, rg, rb = matrix[0, 0], matrix[0, 1], matrix[0, 2]
    gr, gg, gb = matrix[1, 0], matrix[1, 1], matrix[1, 2]
    br, bg, bb = matrix[2, 0], matrix[2, 1], matrix[2, 2]
    width = line.size // 3
    for x in range(width):
        r, g, b = _finite(red[x]), _finite(green[x]), _finite(blue[x])
        line[3 * x] = _clamp(rr * r + rg * g + rb * b, limit)
        line[3 * x + 1] = _clamp(gr * r + gg * g + gb * b, limit)
        line[3 * x + 2] = _clamp(br * r + bg * g + bb * b, limit)
    if seen.size and not _all(seen[y]):
        for x in range(width):
            if not seen[y, x]:
                line[3 * x] = line[3 * x + 1] = line[3 * x + 2] = _ZERO


@njit(cache=True, nogil=True)
def _all(row: Mask) -> bool:
    every = True
    for x in range(row.size):
        every &= row[x]
    return every


@njit(cache=True, nogil=True)
def _finite(value: np.float32) -> np.float32:
    value = value if value > -_HUGE else _ZERO
    return value if value < _HUGE else _HUGE


@njit(cache=True, nogil=True)
def _clamp(value: np.float32, limit: np.float32) -> np.float32:
    value = value if value > _ZERO else _ZERO
    return value if value < limit else limit


@njit(cache=True, nogil=True)
def _srgb_curve(x: np.float32) -> np.float32:
    t = np.sqrt(np.sqrt(x))
    bent = _C0 + t * (_C1 + t * (_C2 + t * (_C3 + t * (_C4 + t * (_C5 + t * _C6)))))
    return x * _SLOPE if x <= _KNEE else _clamp(bent, _ONE)


@njit(cache=True, nogil=True)
def _interleave(planes: Float32, seen: Mask, out: Float32) -> None:
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            visible = seen.size == 0 or seen[y, x]
            for color in range(3):
                out[y, x, color] = planes[color, y, x] if visible else _ZERO
