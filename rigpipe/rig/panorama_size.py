"""Reads the size that a user asks of the panorama, in a file, a flag or a call."""

import re
from collections.abc import Iterable, Mapping

from rigpipe.core.limits import MAX_SIDE

MIN_WIDTH = 64
_SIDES = re.compile(r"([0-9]{1,9})(?:\.0+)?(?:\s*[xX×*]\s*([0-9]{1,9})(?:\.0+)?)?")


def parse_size(value: object) -> tuple[int, int]:
    """Returns the (width, height) of "WxH" or of a pair. Raises ValueError, with the mend."""
    listed = (
        value if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else [value]
    )
    if not (found := _SIDES.fullmatch("x".join(map(str, listed)).strip())):
        raise ValueError("give a width and a height in whole pixels, such as 1920x960")
    width, height = int(found[1]), found[2] and int(found[2])
    half = min(max(round(width / 4) * 2, MIN_WIDTH // 2), MAX_SIDE // 2)
    if not MIN_WIDTH <= width <= MAX_SIDE:
        reason = f"a panorama is {MIN_WIDTH} to {MAX_SIDE} pixels wide"
    elif height is None:
        reason = "the height is missing"
    elif width != 2 * height:
        reason = "a panorama is 360° by 180°, so twice as wide as it is high"
    else:
        return width, width // 2
    raise ValueError(f"{reason}. Give {size_text((2 * half, half))}")


def size_text(size: tuple[int, int]) -> str:
    return f"{size[0]}x{size[1]}"
