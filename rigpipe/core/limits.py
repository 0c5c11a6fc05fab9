"""Sets the largest input that rigpipe takes, above real rigs. Anything past these is refused."""

import os

MAX_CAMERAS = 64
MAX_VIEWS = 256
MAX_NEIGHBORS = 8  # that one frame borrows from
MAX_WORKERS = 1024  # on one host
MAX_SIDE = 32_768
MIN_SENSOR_SIDE = 16
MAX_SENSOR_PIXELS = 256_000_000
MAX_VIEW_PIXELS = 32_768 * 16_384
MAX_FRAMES = 1_000_000
MAX_TEXT_BYTES = 16 * 2**20
MAX_MESSAGE_BYTES = 640 * 2**20
MAX_GRID_SIDE = 1100


def size_problem(width: int, height: int, min_side: int = MIN_SENSOR_SIDE) -> str | None:
    """Says why a sensor of this size cannot be used, if it cannot."""
    if max(width, height) > MAX_SIDE or width * height > MAX_SENSOR_PIXELS:
        limits = f"{MAX_SIDE} a side and {MAX_SENSOR_PIXELS:,} pixels"
        return f"{width}x{height} is too large: the limits are {limits}"
    if min(width, height) < min_side:
        return f"{width}x{height} is too small: each side should be at least {min_side} pixels"
    return None


def core_count() -> int:
    """Returns how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
