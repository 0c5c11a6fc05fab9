"""Turns a DNG's GainMap and FixVignetteRadial opcodes (DNG 1.3) into a `Shading`."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rigpipe.core.arrays import Array, Float64
from rigpipe.core.limits import MAX_GRID_SIDE
from rigpipe.raw.frame import PHASE_COLORS, Cfa, Shading, sites
from rigpipe.raw.shading import MAX_GAIN, grid_over, on_grid, same_grid

SHADING_OPCODES = _FIX_VIGNETTE_RADIAL, _GAIN_MAP = 3, 9
_OPCODE = struct.Struct(">4I")
_MAP = struct.Struct(">4i6I4dI")
_RADIAL = struct.Struct(">7d")
_MAX_OPCODES = 64


@dataclass(frozen=True)
class _GainMap:
    shading: Shading
    area: tuple[int, int, int, int]  # left, top, right, bottom

    def covers(self, shape: tuple[int, int]) -> bool:
        left, top, right, bottom = self.area
        return max(left, top) <= 1 and right >= shape[1] - 1 and bottom >= shape[0] - 1


def opcode_shading(
    on_mosaic: bytes, on_rgb: bytes, cfa: Cfa, shape: tuple[int, int]
) -> Shading | None:
    """Reads OpcodeList2 and 3 for an active area of `shape`. Raises ValueError if damaged."""
    maps, radials = [], []
    try:
        for opcodes, pattern in ((on_mosaic, cfa), (on_rgb, None)):
            for kind, body in split_opcodes(opcodes):
                if kind == _GAIN_MAP:
                    maps.append(_gain_map(body, pattern, shape))
                elif kind == _FIX_VIGNETTE_RADIAL:
                    radials.append(_RADIAL.unpack(body))
    except struct.error:
        raise ValueError("an opcode is cut short") from None
    if not maps and not radials:
        return None
    if not radials and all(m.covers(shape) and same_grid(m.shading, maps[0].shading) for m in maps):
        first = maps[0].shading
        if all(2 <= side <= MAX_GRID_SIDE for side in first.gains.shape[1:]):
            product = np.prod([m.shading.gains for m in maps], axis=0, dtype=np.float64)
            bounded = product.clip(1 / MAX_GAIN, MAX_GAIN).astype(np.float32)
            return Shading(bounded, first.origin, first.step)
    return on_grid(_resample(maps, radials, shape))


def shading_opcodes(shading: Shading, cfa: Cfa, shape: tuple[int, int]) -> bytes:
    """Returns the OpcodeList2 that gives this shading: a GainMap for each of the four colours."""
    (height, width), (x, y) = shape, shading.origin
    grid = shading.step[1] / height, shading.step[0] / width, (y + 0.5) / height, (x + 0.5) / width
    opcodes = (4).to_bytes(4, "big")
    for gains, (left, top) in zip(shading.gains, sites(cfa), strict=True):
        body = _MAP.pack(top, left, height, width, 0, 1, 2, 2, *gains.shape, *grid, 1)
        body += gains.astype(">f4").tobytes()
        opcodes += _OPCODE.pack(_GAIN_MAP, 0x01030000, 1, len(body)) + body
    return opcodes


def split_opcodes(opcodes: bytes) -> Iterator[tuple[int, bytes]]:
    """Yields each opcode's id and parameters."""
    count, start = int.from_bytes(opcodes[:4], "big"), 4
    used = 0
    for _ in range(count):
        kind, _version, _flags, length = _OPCODE.unpack_from(opcodes, start)
        start += _OPCODE.size + length
        used += kind in SHADING_OPCODES
        if used > _MAX_OPCODES:
            raise ValueError(f"it has more than {_MAX_OPCODES} gain maps")
        yield kind, opcodes[start - length : start]


def _gain_map(body: bytes, cfa: Cfa | None, shape: tuple[int, int]) -> _GainMap:
    """Parses one GainMap. `cfa` is None for a map that acts on red, green and blue planes."""
    fields = _MAP.unpack_from(body)
    top, left, bottom, right, plane, planes, row_pitch, column_pitch = fields[:8]
    rows, columns, step_y, step_x, origin_y, origin_x, depth = fields[8:]
    if len(body) != _MAP.size + 4 * rows * columns * depth or rows * columns * depth == 0:
        raise ValueError("a gain map's size does not match its data")
    values = np.frombuffer(body, ">f4", offset=_MAP.size).reshape(rows, columns, depth)
    step_x, origin_x = (step_x, origin_x) if columns > 1 else (1.0, 0.0)
    step_y, origin_y = (step_y, origin_y) if rows > 1 else (1.0, 0.0)
    placed = all(1e-4 < step < 1e3 for step in (step_x, step_y)) and all(
        abs(origin) < 100 for origin in (origin_x, origin_y)
    )
    if not (placed and np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        raise ValueError("a gain map holds impossible numbers")
    if bottom <= top or right <= left:  # an empty area stands for the whole image
        top, left, (bottom, right) = 0, 0, shape

    gains = np.ones((4, rows, columns), np.float32)
    for colour, (x, y) in enumerate(sites(cfa or "RGGB")):
        channel = 0 if cfa else PHASE_COLORS[colour]
        skipped = (x - left) % math.gcd(column_pitch, 2) or (y - top) % math.gcd(row_pitch, 2)
        if plane <= channel < plane + planes and not (cfa and skipped):
            gains[colour] = values[..., min(channel, depth - 1)].clip(0, MAX_GAIN)
    # The map's coordinates run from 0 to 1 between the image's edges, not its pixel centres.
    height, width = shape
    origin = origin_x * width - 0.5, origin_y * height - 0.5
    shading = Shading(gains, origin, (step_x * width, step_y * height))
    return _GainMap(shading, (left, top, right, bottom))


def _resample(
    maps: list[_GainMap], radials: list[tuple[float, ...]], shape: tuple[int, int]
) -> Array:
    (height, width), (x, y) = shape, grid_over(shape)
    gains = np.ones((4, len(y), len(x)))
    for gain_map in maps:
        left, top, right, bottom = gain_map.area
        within = _within(y, top, bottom, height)[:, None] & _within(x, left, right, width)
        gains *= np.where(within, gain_map.shading.grid.at(x, y), 1)
    for *terms, center_x, center_y in radials:
        if not all(abs(number) < 1e6 for number in (*terms, center_x, center_y)):
            raise ValueError("a vignette correction holds impossible numbers")
        reach = math.hypot(
            max(center_x, 1 - center_x) * width, max(center_y, 1 - center_y) * height
        )
        squared = (x + 0.5 - center_x * width) ** 2 + (y[:, None] + 0.5 - center_y * height) ** 2
        radial = np.polyval([*terms[::-1], 1], np.minimum(squared / reach**2, 1.25))
        gains *= radial.clip(0, MAX_GAIN)
    return gains


def _within(at: Float64, start: int, stop: int, side: int) -> Array:
    nearest = at.clip(1, side - 2)
    return (start <= nearest) & (nearest < stop)
