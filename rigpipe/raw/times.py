"""Reads the time at which a raw was taken from its header alone, without LibRaw."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import BinaryIO

from rigpipe.raw.tags import directories
from rigpipe.raw.tiff import TIFF_SIGNATURES, Directory, TiffReader

# The tags of a date, its fraction of a second and its zone.
_ORIGINAL, _DIGITIZED, _MODIFIED = (36867, 37521, 36881), (36868, 37522, 36882), (306, 37520, 36880)
_TIME_ZONE_OFFSET = 34858  # TIFF/EP's: whole hours, for the original date
_LIKE_TIFF = (*TIFF_SIGNATURES, b"IIRO", b"IIRS", b"MMOR", b"IIU\0")
# What stands before the Exif of a CR3, of an MRW, and of a JPEG, which a RAF has too.
_EMBEDDED = re.compile(rb"(?:CMT2|\0TTW....|Exif\0\0)(?=II\*\0|MM\0\*)", re.DOTALL)
_SEARCHED_BYTES = 2**16
_DATE = re.compile(
    r"(\d{4})\D(\d\d?)\D(\d\d?)\D(\d\d?):(\d\d?):(\d\d?)(?:\.(\d+))?(.*)", re.ASCII | re.DOTALL
)


def capture_time(stream: BinaryIO, original_only: bool = False) -> int | None:
    """Returns DateTimeOriginal, or else DateTimeDigitized or DateTime, in ns since the epoch."""
    stream.seek(0)
    start = 0
    if stream.read(4) not in _LIKE_TIFF:
        if not (found := _EMBEDDED.search(stream.read(_SEARCHED_BYTES))):
            return None
        start = 4 + found.end()
    try:
        tiff = TiffReader(stream, start)
    except EOFError:
        return None
    own, exifs = directories(tiff)
    places = [*exifs, tiff.first, own]
    for codes in [_ORIGINAL] if original_only else [_ORIGINAL, _DIGITIZED, _MODIFIED]:
        dates, fractions, zones = (_texts(tiff, places, code) for code in codes)
        if codes is _ORIGINAL and _TIME_ZONE_OFFSET in tiff.first:
            with suppress(EOFError):
                zones.append(f"{tiff.numbers(tiff.first[_TIME_ZONE_OFFSET])[0]:+03.0f}:00")
        for date in dates:
            if (
                time := parse_time(date, *(e[0] if e else "" for e in (fractions, zones)))
            ) is not None:
                return time
    return None


def parse_time(date: str, fraction: str = "", zone: str = "") -> int | None:
    """Parses an Exif or ISO 8601 date. One with no zone is read as UTC on every machine."""
    if not (found := _DATE.match(date)):
        return None
    year, month, day, hour, minute, second = map(int, found.groups()[:6])
    try:
        seconds = int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp())
    except ValueError:
        return None
    if offset := re.match(r"\s*([-+])([0-9]{2}):?([0-9]{2})", zone or found[8]):
        seconds -= int(f"{offset[1]}1") * (int(offset[2]) * 3600 + int(offset[3]) * 60)
    digits = re.split("[^0-9]", fraction or found[7] or "")[0]
    nanoseconds = seconds * 10**9 + int(digits[:9].ljust(9, "0"))
    return nanoseconds if 0 <= nanoseconds < 2**63 else None


def _texts(tiff: TiffReader, places: list[Directory], code: int) -> list[str]:
    found = []
    for directory in places:
        with suppress(KeyError, EOFError):
            found.append(tiff.text(directory[code]))
    return list(filter(None, found))
