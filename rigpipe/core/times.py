"""Converts between dates as files state them, ISO 8601, and nanoseconds since the epoch."""

import re
from datetime import UTC, datetime

_DATE = re.compile(
    r"(\d{4})\D(\d\d?)\D(\d\d?)\D(\d\d?):(\d\d?):(\d\d?)(?:\.(\d+))?(.*)", re.ASCII | re.DOTALL
)
_ZONE = re.compile(r"\s*([-+](?:0[0-9]|1[0-4])):?([0-5][0-9])")
_ISO = re.compile(r"(.{19})\.?([0-9]*)(.*)")


def iso_time(date: str, fraction: str = "", zone: str = "") -> str:
    """Turns an Exif or ISO 8601 date into "2024-07-16T10:28:07.514+01:00", or "" if it is none.

    The fraction and the zone are there only if they are stated.
    """
    if not (found := _DATE.match(date)):
        return ""
    year, month, day, hour, minute, second = map(int, found.groups()[:6])
    try:
        time = datetime(year, month, day, hour, minute, second).isoformat()
    except ValueError:
        return ""
    if digits := re.split("[^0-9]", fraction or found[7] or "")[0]:
        time += f".{digits[:9]}"
    if offset := _ZONE.match(zone or found[8].replace("Z", "+00:00")):
        time += f"{offset[1]}:{offset[2]}"
    return time if nanoseconds(time) is not None else ""


def time_parts(time: str) -> tuple[datetime, str, str]:
    """Splits an `iso_time` into its whole seconds, its fraction's digits, and its zone."""
    found = _ISO.match(time)
    assert found is not None
    return datetime.fromisoformat(found[1] + found[3]), found[2], found[3]


def nanoseconds(time: str) -> int | None:
    """Counts from the epoch to an `iso_time`. One with no zone is read as UTC on every machine."""
    if not time:
        return None
    clock, digits, _ = time_parts(time)
    seconds = int(clock.replace(tzinfo=clock.tzinfo or UTC).timestamp())
    count = seconds * 10**9 + int(digits.ljust(9, "0"))
    return count if 0 <= count < 2**63 else None


def utc_time(time_ns: int) -> str:
    """Returns nanoseconds since the epoch as an `iso_time` in UTC, to the microsecond."""
    seconds, rest = divmod(time_ns, 10**9)
    clock = datetime.fromtimestamp(seconds, UTC).replace(microsecond=rest // 1000)
    return clock.isoformat(timespec="microseconds")
