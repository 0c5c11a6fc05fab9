"""Reads a raw's colour, exposure, time and noise, in the form that `FrameInfo` keeps."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from types import SimpleNamespace
from typing import Any

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.raw.frame import Matrix, NoiseModel, Triple
from rigpipe.raw.tags import Tags

_NEUTRAL = (1.0, 1.0, 1.0)
_NO_EXIF = SimpleNamespace(iso_speed=0.0, shutter_speed=0.0, aperture=0.0, timestamp=datetime.min)


# Linear sRGB to CIE XYZ, with the D65 white point, as dcraw and OpenCV round it.
XYZ_FROM_SRGB = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)


def balance_of(multipliers: Sequence[float]) -> Triple | None:
    """Scales red, green and blue multipliers so that green is 1. Returns None for nonsense."""
    red, green, blue = (float(value) for value in multipliers[:3])
    if not (green > 0 and 0.01 < red / green < 100 and 0.01 < blue / green < 100):
        return None
    return red / green, 1.0, blue / green


def as_matrix(srgb_from_camera: Array) -> Matrix | None:
    """Scales each row to sum to 1. Returns None for a matrix that is absent or nonsense."""
    matrix = srgb_from_camera.astype(np.float64)
    if not (np.abs(matrix).max() < 100 and matrix.sum(axis=1).min() > 0.01):
        return None
    red, green, blue = ((r, g, b) for r, g, b in (matrix / matrix.sum(axis=1)[:, None]).tolist())
    return red, green, blue


def matrix_from_xyz(camera_from_xyz: Array) -> Matrix | None:
    """Turns a matrix like a DNG's ColorMatrix into one from balanced camera RGB to sRGB."""
    camera_from_srgb = camera_from_xyz.astype(np.float64) @ XYZ_FROM_SRGB
    white = camera_from_srgb.sum(axis=1, keepdims=True)
    if not white.min() > 1e-5 or abs(np.linalg.det(camera_from_srgb / white)) < 1e-6:
        return None
    return as_matrix(np.linalg.inv(camera_from_srgb / white))


def color_matrix(raw: Any, tags: Tags) -> Matrix | None:
    """Chooses the matrix as LibRaw does: a DNG's own, and for other raws its table's, if any."""
    embedded = raw.color_matrix.astype(np.float64)
    embedded[:, 1] += embedded[:, 3]  # where the two greens count as two colours
    own = as_matrix(embedded[:, :3]) if embedded[0, 0] > 0.125 else None
    listed = matrix_from_xyz(raw.rgb_xyz_matrix[:3])
    return (own or listed) if tags.is_dng else (listed or own)


def white_balance(raw: Any, matrix: Matrix | None) -> Triple | None:
    """Returns the balance as shot, or daylight's if that is a placeholder (all 0 or all 1)."""
    as_shot = balance_of(raw.camera_whitebalance)
    if as_shot not in (None, _NEUTRAL):
        return as_shot
    daylight = balance_of(raw.daylight_whitebalance)
    if daylight is None or np.allclose(daylight, 1, atol=2e-3):
        return _NEUTRAL if matrix else as_shot
    return daylight


def exposure_and_iso(raw: Any, tags: Tags) -> tuple[float | None, float | None]:
    """Returns the exposure, as `FrameInfo` defines it, and the ISO.

    An unknown ISO counts as 100 and an unknown aperture as f/1: both cancel within a rig.
    """
    exif = _libraw_exif(raw)
    seconds = _stated(tags, "ExposureTime", exif.shutter_speed)
    f_number = _stated(tags, "FNumber", exif.aperture)
    iso = float(exif.iso_speed) if 0 < exif.iso_speed < 1e8 else None
    if not 1e-9 < seconds < 1e6:
        return None, iso
    return seconds * (iso or 100) / 100 / (f_number if 0.1 < f_number < 1e3 else 1) ** 2, iso


def capture_time(raw: Any, tags: Tags) -> int | None:
    """Returns nanoseconds since the epoch. A time with no zone is read as UTC on every machine."""
    try:
        stated = str(tags.exif.get("DateTimeOriginal"))[:19]
        clock = datetime.strptime(stated, "%Y:%m:%d %H:%M:%S")
    except ValueError:
        clock = _libraw_exif(raw).timestamp  # back from the local time that LibRaw took it for
        if clock.year <= 1970:
            return None
    seconds = int(clock.replace(tzinfo=UTC).timestamp())
    if zone := re.match(r"([-+])(\d\d):(\d\d)", str(tags.exif.get("OffsetTimeOriginal"))):
        seconds -= int(f"{zone[1]}1") * (int(zone[2]) * 3600 + int(zone[3]) * 60)
    digits = re.match(r"\s*([0-9]{0,9})", str(tags.exif.get("SubsecTimeOriginal")))
    nanoseconds = seconds * 10**9 + int((digits[1] if digits else "").ljust(9, "0"))
    return nanoseconds if 0 <= nanoseconds < 2**63 else None


def noise_profile(tags: Tags) -> NoiseModel | None:
    """Reads a DNG's NoiseProfile. One given for each colour is averaged over the mosaic."""
    pairs = tags.numbers.get("NoiseProfile")
    if pairs is None or pairs.size not in (2, 6, 8):
        return None
    weights = (1, 2, 1) if pairs.size == 6 else None
    shot, read = np.average(pairs.clip(0, 1).reshape(-1, 2), axis=0, weights=weights).tolist()
    return NoiseModel(shot, read) if 0 < shot + read < 0.25 else None


def _libraw_exif(raw: Any) -> Any:
    try:
        return raw.other
    except (ValueError, OverflowError, OSError):  # a date that Python cannot hold
        return _NO_EXIF


def _stated(tags: Tags, name: str, otherwise: float) -> float:
    """Reads a tag, or else `otherwise`. Zero means unknown, where LibRaw would invent a value."""
    match tags.exif.get(name):
        case (int(top), int(bottom)):
            return top / bottom if bottom else 0.0
    return tags.first(name, float(otherwise))
