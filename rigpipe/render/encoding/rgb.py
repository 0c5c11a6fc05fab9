"""Encodes the solver's linear planes as output pixels: matrix, curves and quantisation."""

import numpy as np

from rigpipe.core.arrays import Array, Float32, Mask
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.simd import LANES, Vector, fma, load, store
from rigpipe.raw.frame import Matrix
from rigpipe.render.encoding.base import Color
from rigpipe.render.encoding.tone import filmic

_ZERO, _ONE, _HALF = np.float32(0), np.float32(1), np.float32(0.5)
_HUGE = np.float32(1e20)
_MAX_HALF = np.float32(65504)
_MIN_NORMAL_HALF = np.float32(2**-14)

# The sRGB curve is straight up to the knee. Above, it is 1.055 t^(5/3) - 0.055 in t = x^(1/4),
# which this Chebyshev interpolant follows to 0.14 of 65535; square roots vectorise, powers do not.
KNEE, SLOPE = np.float32(0.0031308), np.float32(12.92)
_C0, _C1, _C2, _C3, _C4, _C5, _C6 = np.array(
    [-0.0597390114, 0.141958263, 1.35457265, -0.825280017, 0.621002284, -0.294247637, 0.0617343075],
    np.float32,
)
_ALL_SEEN = np.ones((0, 0), np.bool_)
# A shuffle takes two vectors, so red and green are interleaved first, and then blue.
_pairs = simd.shuffle(i // 3 + LANES * (i % 3 == 1) for i in range(3 * LANES))
_first_third, _second_third, _last_third = (
    simd.shuffle(LANES + i // 3 if i % 3 == 2 else i - start for i in range(start, start + LANES))
    for start in range(0, 3 * LANES, LANES)
)


def encode(
    planes: Float32,
    seen: Mask | None,
    matrix: Array | Matrix,
    color: Color,
    out: Array,
    roll_off: bool = False,
) -> None:
    """Fills `out`, (h, w, 3) integers or floats, from the top left of (3, ≥h, ≥w) `planes`.

    `matrix` is always applied, then with `roll_off` the filmic curve, and for "srgb" the sRGB
    curve. Negative values, NaN and pixels where the (h, w) mask `seen` is false become 0. Values
    above 1 are kept in float16, and in float32 unless it is sRGB.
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
    if spare := -planes.shape[2] % LANES:  # the kernels read whole vectors
        planes = np.pad(planes, ((0, 0), (0, 0), (0, spare)))
    line = np.empty(3 * planes.shape[2], np.float32)
    packed = out if out.flags.c_contiguous else np.empty(out.shape, out.dtype)
    lines = packed.reshape(height, 3 * width)
    if out.dtype == np.float16:
        _to_halves(planes, seen, rows, color == "srgb", roll_off, line, lines.view(np.uint16))
    elif out.dtype == np.float32:
        _to_floats(planes, seen, rows, color == "srgb", roll_off, line, lines)
    else:
        top = np.float32(255 if out.dtype == np.uint8 else 65535)
        _to_integers(planes, seen, rows, color == "srgb", roll_off, top, line, lines)
    if packed is not out:
        out[...] = packed


def interleave(planes: Float32, seen: Mask | None, out: Float32) -> None:
    """Fills `out` as `encode` does, but with the planes as they are: unclipped, with no matrix."""
    _interleave(np.ascontiguousarray(planes), _ALL_SEEN if seen is None else seen, out)


@kernel
def _to_floats(
    planes: Float32,
    seen: Mask,
    matrix: Float32,
    srgb: bool,
    roll_off: bool,
    line: Float32,
    out: Float32,
) -> None:
    limit = _ONE if srgb else _HUGE
    for y in range(out.shape[0]):
        _code_row(planes, seen, matrix, srgb, roll_off, y, limit, out.shape[1] // 3, line)
        for i in range(out.shape[1]):
            out[y, i] = line[i]


@kernel
def _to_integers(
    planes: Float32,
    seen: Mask,
    matrix: Float32,
    srgb: bool,
    roll_off: bool,
    top: np.float32,
    line: Float32,
    out: Array,
) -> None:
    for y in range(out.shape[0]):
        _code_row(planes, seen, matrix, srgb, roll_off, y, _ONE, out.shape[1] // 3, line)
        target = out[y]
        for i in range(target.size):
            target[i] = np.int32(line[i] * top + _HALF)


@kernel
def _to_halves(
    planes: Float32,
    seen: Mask,
    matrix: Float32,
    srgb: bool,
    roll_off: bool,
    line: Float32,
    out: Array,
) -> None:
    """Encodes as float16. Numba has no such type, so `out` is uint16 and takes the bits."""
    bits = line.view(np.int32)
    for y in range(out.shape[0]):
        _code_row(planes, seen, matrix, srgb, roll_off, y, _MAX_HALF, out.shape[1] // 3, line)
        target = out[y]
        for i in range(target.size if srgb else 0):
            if line[i] > _ONE:
                line[i] = 1.055 * line[i] ** (1 / 2.4) - 0.055
        for i in range(target.size):
            # Rebias the exponent and round to the nearest, ties to even.
            normal = np.int32(bits[i] - (112 << 23) + 0xFFF + (bits[i] >> 13 & 1)) >> 13
            small = np.int32(min(line[i], _ONE) * np.float32(2**24) + _HALF)
            target[i] = small if line[i] < _MIN_NORMAL_HALF else normal


@inlined
def _code_row(
    planes: Float32,
    seen: Mask,
    matrix: Float32,
    srgb: bool,
    roll_off: bool,
    y: int,
    limit: float | np.float32,
    width: int,
    line: Float32,
) -> None:
    """Fills `line` with row `y` times the matrix, interleaved, from 0 to `limit`, and curved."""
    for x in range(0, width, LANES):
        red, green, blue = colors_at(planes, y, x)
        rgb = _finite(red), _finite(green), _finite(blue)
        red, green, blue = toned_colors(rgb, matrix, roll_off, limit)
        if srgb:
            red, green, blue = srgb_curve(red), srgb_curve(green), srgb_curve(blue)
        pairs = _pairs(red, green)
        store(line, (3 * x,), _first_third(pairs[0], blue)[0])
        store(line, (3 * x + LANES,), _second_third(pairs[1], blue)[0])
        store(line, (3 * x + 2 * LANES,), _last_third(pairs[2], blue)[0])
    for x in range(width if seen.size else 0):
        if not seen[y, x]:
            line[3 * x] = line[3 * x + 1] = line[3 * x + 2] = 0


@inlined
def colors_at(planes: Float32, y: int, x: int) -> tuple[Vector, Vector, Vector]:
    return load(planes, (0, y, x)), load(planes, (1, y, x)), load(planes, (2, y, x))


@inlined
def toned_colors(
    rgb: tuple[Vector, ...], matrix: Float32, roll_off: bool, limit: float | np.float32
) -> tuple[Vector, Vector, Vector]:
    """Returns `mixed_colors`, up to `limit`, or with `roll_off` through the filmic curve."""
    red, green, blue = mixed_colors(rgb, matrix, _HUGE if roll_off else np.float32(limit))
    return filmic(red, green, blue) if roll_off else (red, green, blue)


@inlined
def mixed_colors(
    rgb: tuple[Vector, ...], matrix: Float32, limit: float | np.float32
) -> tuple[Vector, Vector, Vector]:
    """Returns the matrix times a vector of pixels, from 0 to `limit`. NaN gives black."""
    return (
        _mixed(matrix, 0, rgb, limit),
        _mixed(matrix, 1, rgb, limit),
        _mixed(matrix, 2, rgb, limit),
    )


@inlined
def _finite(value: Vector) -> Vector:
    return simd.smaller(simd.if_positive(value + _HUGE, value, 0), _HUGE)


@inlined
def _mixed(matrix: Float32, row: int, rgb: tuple[Vector, ...], limit: float | np.float32) -> Vector:
    total = fma(rgb[0], matrix[row, 0], fma(rgb[1], matrix[row, 1], rgb[2] * matrix[row, 2]))
    return simd.smaller(simd.larger(total, 0), limit)


@inlined
def srgb_curve(x: Vector) -> Vector:
    """Applies the sRGB curve from 0 to 1, and leaves larger values as they are."""
    t = simd.sqrt(simd.sqrt(x))
    bent = fma(fma(fma(fma(fma(fma(t, _C6, _C5), t, _C4), t, _C3), t, _C2), t, _C1), t, _C0)
    return simd.if_positive(x - KNEE, simd.if_positive(x - 1, x, simd.smaller(bent, 1)), x * SLOPE)


@kernel
def _interleave(planes: Float32, seen: Mask, out: Float32) -> None:
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            visible = seen.size == 0 or seen[y, x]
            for color in range(3):
                out[y, x, color] = planes[color, y, x] if visible else _ZERO
