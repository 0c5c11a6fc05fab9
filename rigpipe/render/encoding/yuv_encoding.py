"""Encodes the solver's linear planes straight to 4:2:0: matrix, tone, sRGB curve, and BT.709."""

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.simd import LANES, Vector, fma
from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.rgb import KNEE, SLOPE, colors_at, toned_colors

_RED, _GREEN, _BLUE = yuv.LUMA_WEIGHTS
_RUN = 2 * LANES  # pixels that give one vector of chroma
# As `rgb.srgb_curve`, but in √x, which saves a square root and is within 0.07 of a level.
_C0, _C1, _C2, _C3, _C4, _C5, _C6 = (
    -0.040864,
    1.542336,
    -1.645612,
    3.032616,
    -3.552748,
    2.248499,
    -0.584271,
)


def encode_yuv(
    planes: Float32,
    matrix: Float32,
    out: tuple[Array, Array],
    place: tuple[int, int, int, int],
    roll_off: bool = False,
) -> None:
    """Fills the even x, y, width and height `place` of `yuv.planes`, as `encode` fills RGB."""
    (x, y, width, height), (luma, chroma) = place, out
    inside = 0 <= x <= luma.shape[1] - width and 0 <= y <= len(luma) - height
    if (
        not inside
        or (x | y | width | height) & 1
        or planes.shape[1] < height
        or planes.shape[2] < width
    ):
        raise ValueError(f"planes of {planes.shape} cannot fill {place} of {luma.shape}")
    if not width % _RUN and planes.flags.c_contiguous:
        _encode(planes, matrix, roll_off, x, y, width, height, luma, chroma)
        return
    padded = np.pad(planes[:, :height, :width], ((0, 0), (0, 0), (0, -width % _RUN)))
    own_luma, own_chroma = yuv.planes(yuv.blank((padded.shape[2], height), yuv.FORMAT))
    _encode(
        np.ascontiguousarray(padded),
        matrix,
        roll_off,
        0,
        0,
        padded.shape[2],
        height,
        own_luma,
        own_chroma,
    )
    luma[y : y + height, x : x + width] = own_luma[:, :width]
    chroma[:, y // 2 : (y + height) // 2, x // 2 : (x + width) // 2] = own_chroma[..., : width // 2]


@kernel
def _encode(
    planes: Float32,
    matrix: Float32,
    roll_off: bool,
    left: int,
    top: int,
    width: int,
    height: int,
    luma: Array,
    chroma: Array,
) -> None:
    for y in range(0, height, 2):
        for x in range(0, width, _RUN):
            zero = simd.splat(0)
            blues, reds = (zero, zero), (zero, zero)
            for half in range(2):
                blue = red = zero
                at = x + half * LANES
                for row in range(y, y + 2):
                    r, g, b = toned_colors(colors_at(planes, row, at), matrix, roll_off, 1)
                    r, g, b = _curve(r), _curve(g), _curve(b)
                    grey = fma(r, _RED, fma(g, _GREEN, b * _BLUE))
                    simd.store_bytes(luma, (top + row, left + at), fma(grey, 219, 16.5))
                    blue, red = blue + (b - grey), red + (r - grey)
                blues, reds = (blues[1], blue), (reds[1], red)
            place = (top + y) // 2, (left + x) // 2
            simd.store_bytes(chroma, (0, place[0], place[1]), _chroma(blues, _BLUE))
            simd.store_bytes(chroma, (1, place[0], place[1]), _chroma(reds, _RED))


@inlined
def _curve(x: Vector) -> Vector:
    t = simd.sqrt(x)
    bent = fma(fma(fma(fma(fma(fma(t, _C6, _C5), t, _C4), t, _C3), t, _C2), t, _C1), t, _C0)
    return simd.if_positive(x - KNEE, bent, x * SLOPE)


@inlined
def _chroma(differences: tuple[Vector, Vector], share: float) -> Vector:
    """Turns a colour's differences from luma, summed over two rows, into 2 x 2 blocks' chroma."""
    even, odd = simd.deinterleave(differences[0], differences[1])
    return fma(even + odd, 224 / 4 / (2 - 2 * share), 128.5)
