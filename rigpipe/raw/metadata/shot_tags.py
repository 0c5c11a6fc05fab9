"""Reads a `Shot`, or only its time, from a file's Exif and GPS tags, without LibRaw."""

import math
from collections.abc import Sequence
from typing import Any, BinaryIO

from rigpipe.core.times import iso_time, nanoseconds
from rigpipe.raw.metadata.exif import Directories, Exif
from rigpipe.raw.shot import Shot

_MAKE, _MODEL, _UNIQUE_CAMERA_MODEL = 271, 272, 50708
_EXPOSURE_TIME, _F_NUMBER, _ISO = 33434, 33437, 34855
ISO_OVERFLOW = 65535  # all that the ISO tag can hold
# In the GPS directory, the tag before each of these gives its side or its reference.
_LATITUDE, _LONGITUDE, _ALTITUDE, _DIRECTION = 2, 4, 6, 17
_STATUS, _MEASURE_MODE = 9, 10
# The tags of a date, its fraction of a second and its zone.
_ORIGINAL, _DIGITIZED, _MODIFIED = (36867, 37521, 36881), (36868, 37522, 36882), (306, 37520, 36880)
_TIME_ZONE_OFFSET = 34858  # TIFF/EP's: whole hours, for the original date


def read_shot(exif: Exif, time: str, settings: Sequence[float | None] = (None,) * 3) -> Shot:
    """`settings` are the seconds, f-number and ISO to take where the usual tags have none."""
    seconds, f_number, iso = (value and float(f"{value:.6g}") for value in settings)
    stated_iso = exif.number(_ISO) or 0
    return Shot(
        time,
        exif.text(_MAKE),
        exif.text(_MODEL) or exif.text(_UNIQUE_CAMERA_MODEL),
        _positive(exif.number(_EXPOSURE_TIME)) or seconds,
        _positive(exif.number(_F_NUMBER)) or f_number,
        stated_iso if 0 < stated_iso < ISO_OVERFLOW else iso,
        **_place_and_heading(exif.gps),
    )


def capture_time(stream: BinaryIO, original_only: bool = False) -> int | None:
    """Returns `exif_time` in nanoseconds since the epoch."""
    return nanoseconds(exif_time(Exif(stream), original_only))


def exif_time(exif: Exif, original_only: bool = False) -> str:
    """Returns DateTimeOriginal, or else DateTimeDigitized or DateTime, as `iso_time` does."""
    for codes in [_ORIGINAL] if original_only else [_ORIGINAL, _DIGITIZED, _MODIFIED]:
        fraction, zone = map(exif.text, codes[1:])
        if codes is _ORIGINAL and (hours := exif.number(_TIME_ZONE_OFFSET)) is not None:
            zone = zone or f"{hours:+03.0f}:00"
        for date in exif.texts(codes[0]):
            if time := iso_time(date, fraction, zone):
                return time
    return ""


def degrees_of(parts: Sequence[float]) -> float | None:
    """Adds up degrees, minutes and seconds, of which the last two may be absent."""
    if not 0 < len(parts) <= 3 or min(parts) < 0 or max(parts[1:], default=0) > 60:
        return None
    return sum(part / 60**power for power, part in enumerate(parts))


def _positive(value: float | None) -> float | None:
    return value if value and value > 0 else None


def _place_and_heading(gps: Directories) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if gps.text(_STATUS).upper() != "V" and gps.text(_MEASURE_MODE) != "0":  # V is a void fix
        found["latitude"] = _coordinate(gps, _LATITUDE, {"N": 1, "S": -1})
        found["longitude"] = _coordinate(gps, _LONGITUDE, {"E": 1, "W": -1})
        if (altitude := gps.number(_ALTITUDE)) is not None:
            found["altitude"] = -abs(altitude) if gps.number(_ALTITUDE - 1) == 1 else altitude
    heading = gps.number(_DIRECTION)
    # Where the place is stated and is no place, a heading of 0 is one more placeholder.
    if heading or found.get("latitude") or found.get("longitude") or not gps.numbers(_LATITUDE):
        found |= {"heading": heading, "magnetic": gps.text(_DIRECTION - 1).upper() == "M"}
    return found


def _coordinate(gps: Directories, code: int, signs: dict[str, int]) -> float | None:
    """Returns signed degrees, or None if the side is not stated."""
    parts, sign = gps.numbers(code), signs.get(gps.text(code - 1)[:1].upper())
    # Some cameras give decimal minutes, and 0/0 for the seconds.
    degrees = degrees_of(parts[:1] + [0 if math.isnan(part) else part for part in parts[1:]])
    return None if degrees is None or sign is None else sign * degrees
