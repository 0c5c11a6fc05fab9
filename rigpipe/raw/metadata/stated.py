"""Reads a raw's colour, exposure and noise, in the form that `FrameInfo` keeps.

`raw` is LibRaw with the file open, or None for a DNG that it does not read.
"""

from datetime import datetime
from types import SimpleNamespace
from typing import Any

import numpy as np

from rigpipe.raw.frame import MAX_STOPS, Matrix, NoiseModel, Triple
from rigpipe.raw.metadata.color import as_matrix, balance_of, matrix_from_xyz
from rigpipe.raw.metadata.dng_color import StatedColor, dng_color
from rigpipe.raw.metadata.shot_tags import ISO_OVERFLOW
from rigpipe.raw.metadata.tags import Tags

_NEUTRAL = (1.0, 1.0, 1.0)
_NO_EXIF = SimpleNamespace(iso_speed=0.0, shutter_speed=0.0, aperture=0.0, timestamp=datetime.min)
_ISO_TAGS = "ISOSpeedRatings", "ISOSpeed", "RecommendedExposureIndex", "StandardOutputSensitivity"


def stated_color(raw: Any, tags: Tags) -> StatedColor:
    """Takes the colour from a DNG's tags and, where those say nothing, from LibRaw."""
    stated = dng_color(tags) if tags.is_dng else StatedColor(None, None)
    if stated.matrix or raw is None:
        return stated
    matrix = _libraw_matrix(raw)
    return stated._replace(balance=stated.balance or _libraw_balance(raw, matrix), matrix=matrix)


def exposure_settings(raw: Any, tags: Tags) -> tuple[float, float, float | None]:
    """Returns the seconds, f-number and ISO. The first two are not checked, and 0 if unknown."""
    exif = _libraw_exif(raw)
    seconds = _stated(tags, "ExposureTime", "ShutterSpeedValue", 0.5, exif.shutter_speed)
    f_number = _stated(tags, "FNumber", "ApertureValue", 2**0.5, exif.aperture)
    speeds = [*(tags.exif.get(name, 0) for name in _ISO_TAGS), exif.iso_speed]
    speeds.sort(key=lambda speed: speed == ISO_OVERFLOW)
    iso = next((float(speed) for speed in speeds if 0 < speed < 1e8), None)
    return seconds, f_number, iso


def exposure_and_iso(
    seconds: float, f_number: float, iso: float | None
) -> tuple[float | None, float | None]:
    """Returns the exposure, as `FrameInfo` defines it, and the ISO.

    An unknown ISO counts as 100 and an unknown aperture as f/1: both cancel within a rig.
    """
    if not 1e-9 < seconds < 1e6:
        return None, iso
    return seconds * (iso or 100) / 100 / (f_number if 0.1 < f_number < 1e3 else 1) ** 2, iso


def baseline_exposure(tags: Tags) -> float:
    stops = tags.first("BaselineExposure") + tags.first("BaselineExposureOffset")
    return stops if abs(stops) <= MAX_STOPS else 0.0


def libraw_time(raw: Any) -> str:
    """Returns the time of a raw that has no Exif, in ISO 8601 with no zone, if it has one."""
    clock = _libraw_exif(raw).timestamp  # back from the local time that LibRaw took it for
    return str(clock.isoformat()) if 1970 < clock.year < 2262 else ""


def noise_profile(tags: Tags) -> NoiseModel | None:
    """Reads a DNG's NoiseProfile. One given for each colour is averaged over the mosaic."""
    pairs = tags.numbers.get("NoiseProfile")
    if pairs is None or pairs.size not in (2, 6, 8):
        return None
    weights = (1, 2, 1) if pairs.size == 6 else None
    shot, read = np.average(pairs.clip(0, 1).reshape(-1, 2), axis=0, weights=weights).tolist()
    return NoiseModel(shot, read) if 0 < shot + read < 0.25 else None


def _libraw_matrix(raw: Any) -> Matrix | None:
    """Returns the matrix in LibRaw's table of cameras, or else the file's own."""
    embedded = raw.color_matrix.astype(np.float64)
    embedded[:, 1] += embedded[:, 3]  # where the two greens count as two colours
    own = as_matrix(embedded[:, :3]) if embedded[0, 0] > 0.125 else None
    return matrix_from_xyz(raw.rgb_xyz_matrix[:3]) or own


def _libraw_balance(raw: Any, matrix: Matrix | None) -> Triple | None:
    """Returns the balance as shot, or daylight's if that is a placeholder (all 0 or all 1)."""
    as_shot = balance_of(raw.camera_whitebalance)
    if as_shot not in (None, _NEUTRAL):
        return as_shot
    daylight = balance_of(raw.daylight_whitebalance)
    if daylight is None or np.allclose(daylight, 1, atol=2e-3):
        return _NEUTRAL if matrix else as_shot
    return daylight


def _libraw_exif(raw: Any) -> Any:
    try:
        return _NO_EXIF if raw is None else raw.other
    except (ValueError, OverflowError, OSError):  # a date that Python cannot hold
        return _NO_EXIF


def _stated(tags: Tags, name: str, apex_name: str, base: float, otherwise: float) -> float:
    """Reads a tag, or else its APEX form. Zero means unknown, where LibRaw would invent a value."""
    apex = tags.exif.get(apex_name, 0)
    if not tags.exif.get(name) and 0 < abs(apex) < 40:
        return float(base**apex)
    return float(tags.exif.get(name, otherwise))
