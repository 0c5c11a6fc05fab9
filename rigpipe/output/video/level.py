"""Chooses H.264's level, and the range of its motion vectors, from a video's size and rate."""

import math
from typing import NamedTuple


class Level(NamedTuple):
    """Holds a row of H.264's table A-1. A block is 16 × 16 pixels."""

    idc: int  # ten times the level
    blocks_per_second: int
    blocks: int
    motion_range: int  # vertical, in pixels


# Level 6 would allow motion of 8192 pixels, but hardware decoders stop at level 5's 512, and show
# broken blocks for more.
_LEVELS = (
    Level(10, 1485, 99, 64),
    Level(11, 3000, 396, 128),
    Level(12, 6000, 396, 128),
    Level(13, 11_880, 396, 128),
    Level(21, 19_800, 792, 256),
    Level(22, 20_250, 1620, 256),
    Level(30, 40_500, 1620, 256),
    Level(31, 108_000, 3600, 512),
    Level(32, 216_000, 5120, 512),
    Level(40, 245_760, 8192, 512),
    Level(42, 522_240, 8704, 512),
    Level(50, 589_824, 22_080, 512),
    Level(51, 983_040, 36_864, 512),
    Level(52, 2_073_600, 36_864, 512),
    Level(60, 4_177_920, 139_264, 512),
    Level(61, 8_355_840, 139_264, 512),
    Level(62, 16_711_680, 139_264, 512),
)


def level_for(size: tuple[int, ...], rate: float) -> Level:
    """Returns the lowest level that holds `rate` frames a second of `size`, or else the highest."""
    sides = [math.ceil(side / 16) for side in size]
    blocks = math.prod(sides)
    fitting = (
        level
        for level in _LEVELS
        if max(blocks, max(sides) ** 2 / 8) <= level.blocks
        and blocks * rate <= level.blocks_per_second
    )
    return next(fitting, _LEVELS[-1])


def with_level(options: dict[str, str], size: tuple[int, ...], rate: float) -> dict[str, str]:
    """Returns libx264's `options`, with the level and the motion range added."""
    level = level_for(size, rate)
    params = f"{options['x264-params']}:level={level.idc}:mvrange={level.motion_range}"
    return {**options, "x264-params": params}


def raise_level(avcc: bytes, size: tuple[int, ...], rate: float) -> bytes:
    """Returns an MP4's decoder configuration, with a level that is high enough for `rate`."""
    config = bytearray(avcc)
    # The level stands in the record's head, and again in the sequence parameter set after it.
    config[3] = config[11] = max(config[3], level_for(size, rate).idc)
    return bytes(config)
