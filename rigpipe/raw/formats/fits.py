"""Reads the first image of a FITS file, with the keywords that astronomy cameras write."""

import io
import math
import re
from typing import BinaryIO, cast

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.times import iso_time, nanoseconds
from rigpipe.raw.formats import refusals
from rigpipe.raw.formats.mosaic import StoredPicture
from rigpipe.raw.formats.refusals import Refusal
from rigpipe.raw.frame import RED_POSITION, Cfa
from rigpipe.raw.metadata.shot_tags import degrees_of
from rigpipe.raw.shot import Shot

_BLOCK, _CARD, _MAX_BLOCKS = 2880, 80, 256
_TYPES: dict[float, str] = {8: "u1", 16: ">i2", 32: ">i4", -32: ">f4", -64: ">f8"}
_VALUE = re.compile(r"\s*(?:'((?:[^']|'')*)'|([^/]*))")
Keywords = dict[str, str]


def fits_size(data: bytes) -> tuple[int, int]:
    return _size(_keywords(io.BytesIO(data)))


def fits_time(stream: BinaryIO) -> int | None:
    return nanoseconds(_time(_keywords(stream)))


def read_fits(data: bytes) -> StoredPicture:
    stream = io.BytesIO(data)
    keys = _keywords(stream)
    (width, height), axes = _size(keys), _number(keys, "NAXIS")
    planes = _number(keys, "NAXIS3", 1) if axes > 2 else 1
    if planes not in (1, 3) or (axes > 3 and (axes, _number(keys, "NAXIS4")) != (4, 1)):
        raise Refusal("it holds a cube of several frames. Save each frame to a file of its own.")
    dtype, count = _TYPES.get(_number(keys, "BITPIX")), width * height * int(planes)
    if not dtype or stream.tell() + count * np.dtype(dtype).itemsize > len(data):
        raise Refusal(refusals.DAMAGED)
    stored = np.frombuffer(data, dtype, count, stream.tell()).reshape(-1, height, width)
    # The standard's first row is the lowest, but cameras that do not say write the top one first.
    if keys.get("ROWORDER", "").upper() == "BOTTOM-UP":
        stored = stored[:, ::-1]
    values, largest = _physical(stored, _number(keys, "BZERO"), _number(keys, "BSCALE", 1))
    seconds = _number(keys, "EXPTIME") or _number(keys, "EXPOSURE")
    iso, white = _number(keys, "ISOSPEED"), _number(keys, "SATURATE")
    iso = iso if 0 < iso < 1e6 else 0
    return StoredPicture(
        values.transpose(1, 2, 0),
        largest,
        white if 0 < white <= (largest or math.inf) else None,
        _pattern(keys),
        seconds * (iso or 100) / 100 if 1e-9 < seconds < 1e6 else None,
        iso or None,
        nanoseconds(_time(keys)),
        shot=_shot(keys, seconds, iso),
    )


def _keywords(stream: BinaryIO) -> Keywords:
    """Reads headers up to the first that has an image, and leaves the stream at its data."""
    keys: Keywords = {}
    stream.seek(0)
    for _ in range(_MAX_BLOCKS):
        block = stream.read(_BLOCK).decode("latin-1")
        if len(block) < _BLOCK:
            break
        for start in range(0, _BLOCK, _CARD):
            card = block[start : start + _CARD]
            if card[8] == "=" and (value := _VALUE.match(card, 9)):
                keys[card[:8].strip()] = (value[1] or value[2] or "").strip()
            elif card[:8].rstrip(" \0") == "END":
                if _number(keys, "NAXIS"):
                    return keys
                break
    raise Refusal(refusals.DAMAGED)


def _size(keys: Keywords) -> tuple[int, int]:
    if keys.get("ZIMAGE") == "T":
        raise Refusal("it is a compressed FITS file. Unpack it with funpack.")
    if keys.get("XTENSION", "IMAGE") != "IMAGE" or _number(keys, "NAXIS") < 2:
        raise Refusal("it is a FITS table or spectrum, not an image. Leave it out of the source.")
    width, height = int(_number(keys, "NAXIS1")), int(_number(keys, "NAXIS2"))
    refusals.check_size(width, height)
    return width, height


def _physical(stored: Array, zero: float, scale: float) -> tuple[Array, float | None]:
    """Returns BZERO + BSCALE × stored, and for 8 or 16 bits the largest value that it can have."""
    if not (1e-30 < scale < 1e30 and abs(zero) < 1e30):
        raise Refusal(refusals.DAMAGED)
    if (stored.itemsize, zero, scale) == (1, 0, 1):
        return stored.copy(), 255
    if (stored.itemsize, zero, scale) == (2, 32768, 1):
        return stored.view(">u2") ^ np.uint16(32768), 65535
    if (stored.itemsize, zero, scale) == (2, 0, 1) and stored.min() >= 0:
        return stored.astype(np.uint16), 32767
    with np.errstate(all="ignore"):
        values = (zero + scale * stored.astype(np.float64)).astype(np.float32)
    return values, zero + scale * np.iinfo(stored.dtype).max if stored.itemsize <= 2 else None


def _pattern(keys: Keywords) -> Cfa | None:
    """Reads BAYERPAT as Siril does: from the picture's top row, moved by the offsets."""
    stated = keys.get("BAYERPAT", "").upper()
    if len(stated) == 36:
        raise Refusal(refusals.X_TRANS)
    if stated not in RED_POSITION:
        return None
    x, y = (int(_number(keys, f"{axis}BAYROFF")) % 2 for axis in "XY")
    return cast(Cfa, "".join(stated[site ^ (2 * y + x)] for site in range(4)))


def _shot(keys: Keywords, seconds: float, iso: float) -> Shot:
    def first(*names: str) -> str:
        return next((name for name in names if name in keys), "")

    longitude = _angle(keys, first("OBSGEO-L", "SITELONG", "LONG-OBS"))
    return Shot(
        _time(keys),
        model=keys.get("INSTRUME", "").replace("''", "'"),
        exposure_time=seconds,
        f_number=_number(keys, "FOCRATIO"),
        iso=iso,
        latitude=_angle(keys, first("OBSGEO-B", "SITELAT", "LAT-OBS")),
        longitude=longitude - 360 if longitude and 180 < longitude < 360 else longitude,
        altitude=_number(keys, first("OBSGEO-H", "SITEELEV", "ALT-OBS"), math.nan),
    )


def _angle(keys: Keywords, name: str) -> float | None:
    """Reads decimal degrees, or degrees, minutes and seconds such as "-22:57:08.9"."""
    text = keys.get(name, "")
    try:
        parts = re.split("[ :]+", text.lstrip("+- ").replace("D", "E").replace(",", "."))
        degrees = degrees_of([float(part) for part in parts[:3]])
    except ValueError:
        return None
    return degrees and (-degrees if text.startswith("-") else degrees)


def _time(keys: Keywords) -> str:
    date = keys.get("DATE-OBS", "")
    date = date if len(date) > 10 else f"{date}T{keys.get('TIME-OBS')}"
    # By the standard it is UTC, unless it names a zone or TIMESYS says otherwise.
    return iso_time(f"{date}Z" if keys.get("TIMESYS", "UTC") in ("UTC", "UT", "GMT") else date)


def _number(keys: Keywords, name: str, default: float = 0.0) -> float:
    try:
        value = float(keys[name].upper().replace("D", "E").replace(",", "."))
    except (KeyError, ValueError):
        return default
    return value if math.isfinite(value) else default
