"""Builds TIFF directories, and the Exif and GPS tags of a shot."""

import struct
from fractions import Fraction
from typing import TypeAlias

from rigpipe.core.times import time_parts
from rigpipe.raw.metadata.shot_tags import ISO_OVERFLOW
from rigpipe.raw.metadata.tiff import EXIF_TAG, GPS_TAG
from rigpipe.raw.shot import NO_SHOT, Shot
from rigpipe.render.encoding.base import Color

BYTE, _ASCII, _SHORT, _LONG, _RATIONAL, UNDEFINED = 1, 2, 3, 4, 5, 7
_ITEM_BYTES = {BYTE: 1, _ASCII: 1, _SHORT: 2, _LONG: 4, _RATIONAL: 8, UNDEFINED: 1}
Field: TypeAlias = tuple[int, bytes]  # a type, and values in little-endian order
Fields: TypeAlias = dict[int, "Field | Fields"]  # by tag; one may point to another directory


def text(value: str) -> Field:
    return _ASCII, value.encode() + b"\0"


def shorts(*values: int) -> Field:
    return _SHORT, struct.pack(f"<{len(values)}H", *values)


def longs(*values: int) -> Field:
    return _LONG, struct.pack(f"<{len(values)}I", *values)


def rationals(*values: float) -> Field:
    nearest = (Fraction(v).limit_denominator((2**32 - 1) // (int(v) + 1)) for v in values)
    return _RATIONAL, b"".join(struct.pack("<II", *each.as_integer_ratio()) for each in nearest)


def pack_directory(fields: Fields, start: int) -> tuple[bytes, int]:
    """Lays out values and then their directory, for offset `start`. Returns its offset too."""
    body, entries = bytes(start % 2), b""
    for tag, field in sorted(fields.items()):
        if isinstance(field, dict):
            child, offset = pack_directory(field, start + len(body))
            body, field = body + child, longs(offset)
        kind, data = field
        inline = data
        if len(data) > 4:
            inline = struct.pack("<I", start + len(body))
            body += data + bytes(len(data) % 2)
        entries += struct.pack("<HHI4s", tag, kind, len(data) // _ITEM_BYTES[kind], inline)
    return body + struct.pack("<H", len(fields)) + entries + bytes(4), start + len(body)


def tiff_fields(shot: Shot, color: Color) -> Fields:
    """Returns a TIFF's resolution and software, and the shot's tags."""
    # exiftool takes a TIFF's GPS directory for invalid without a GPSProcessingMethod.
    return _first_fields(shot, color, {}, {27: (UNDEFINED, b"ASCII\0\0\0GPS")})


def exif_block(shot: Shot, color: Color, shape: tuple[int, ...]) -> bytes:
    """Builds the TIFF structure that a JPEG or a PNG embeds, or nothing for an unknown shot."""
    if shot == NO_SHOT:
        return b""
    demanded: Fields = {
        37121: (UNDEFINED, bytes((1, 2, 3, 0))),  # ComponentsConfiguration
        40962: longs(shape[1]),  # PixelXDimension
        40963: longs(shape[0]),
    }
    fields = _first_fields(shot, color, demanded, {}) | {531: shorts(1)}  # YCbCrPositioning
    data, offset = pack_directory(fields, 8)
    return b"II*\0" + struct.pack("<I", offset) + data


def exif_date(time: str) -> str:
    """Returns a shot's time to the second, in the form that Exif and OpenEXR share."""
    return f"{time_parts(time)[0]:%Y:%m:%d %H:%M:%S}"


def _first_fields(shot: Shot, color: Color, more_exif: Fields, more_gps: Fields) -> Fields:
    """Returns IFD0, with the resolution that both baseline TIFF and Exif demand."""
    fields: Fields = {282: rationals(72), 283: rationals(72), 296: shorts(2), 305: text("rigpipe")}
    fields |= {tag: text(value) for tag, value in ((271, shot.make), (272, shot.model)) if value}
    if shot != NO_SHOT:
        fields[EXIF_TAG] = {
            36864: (UNDEFINED, b"0232"),  # ExifVersion
            40960: (UNDEFINED, b"0100"),  # FlashpixVersion
            40961: shorts(1 if color == "srgb" else 0xFFFF),  # ColorSpace: sRGB, or uncalibrated
            **_time_fields(shot.time),
            **_exposure_fields(shot),
            **more_exif,
        }
    if gps := _gps_fields(shot):
        fields[GPS_TAG] = {0: (BYTE, bytes((2, 3, 0, 0))), **gps, **more_gps}  # GPSVersionID
    return fields


def _time_fields(time: str) -> Fields:
    if not time:
        return {}
    parts = exif_date(time), *time_parts(time)[1:]
    # The date, its fraction and its zone: as taken, and as digitised.
    tags = (36867, 36868), (37521, 37522), (36881, 36882)
    return {tag: text(part) for both, part in zip(tags, parts, strict=True) if part for tag in both}


def _exposure_fields(shot: Shot) -> Fields:
    stated = (33434, shot.exposure_time), (33437, shot.f_number)
    fields: Fields = {tag: rationals(value) for tag, value in stated if value}
    if iso := round(shot.iso or 0):
        fields[34855] = shorts(min(iso, ISO_OVERFLOW))
    if iso >= ISO_OVERFLOW:
        fields |= {34864: shorts(3), 34867: longs(iso)}  # SensitivityType names ISOSpeed
    return fields


def _gps_fields(shot: Shot) -> Fields:
    fields: Fields = {}
    for tag, degrees, sides in ((1, shot.latitude, "NS"), (3, shot.longitude, "EW")):
        if degrees is not None:
            minutes, microseconds = divmod(round(abs(degrees) * 3600e6), 60 * 10**6)
            fields[tag] = text(sides[degrees < 0])
            fields[tag + 1] = rationals(*divmod(minutes, 60), microseconds / 1e6)
    if shot.altitude is not None:
        fields |= {5: (BYTE, bytes([shot.altitude < 0])), 6: rationals(abs(shot.altitude))}
    if shot.heading is not None:
        fields |= {16: text("M" if shot.magnetic else "T"), 17: rationals(shot.heading)}
    return fields
