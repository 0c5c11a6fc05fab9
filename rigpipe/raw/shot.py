"""Defines `Shot`: when, where and with what a frame was taken. No pixel depends on it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rigpipe.core.times import iso_time, nanoseconds

_MAX_TEXT = 128
_RANGES = {
    "exposure_time": (1e-9, 1e6),
    "f_number": (0.1, 1e3),
    "iso": (1, 1e8),
    "latitude": (-90, 90),
    "longitude": (-180, 180),
    "altitude": (-12e3, 1e6),
    "heading": (0, 360),
}


@dataclass(frozen=True)
class Shot:
    """Holds the tags that are copied to the output. What is unknown is None or empty.

    A value that is absurd, or of the wrong type, becomes unknown: a tag never fails a frame.
    """

    time: str = ""  # ISO 8601, with a fraction and a zone only if they are known
    make: str = ""
    model: str = ""
    exposure_time: float | None = None  # seconds
    f_number: float | None = None
    iso: float | None = None
    latitude: float | None = None  # degrees north
    longitude: float | None = None  # degrees east
    altitude: float | None = None  # metres above sea level
    heading: float | None = None  # of the picture's centre, in degrees clockwise from north
    magnetic: bool = False  # whether that is magnetic north

    def __post_init__(self) -> None:
        sound: dict[str, Any] = {key: _text(getattr(self, key)) for key in ("make", "model")}
        sound |= {key: _number(getattr(self, key), *limits) for key, limits in _RANGES.items()}
        time = iso_time(_text(self.time))
        sound["time"] = time if nanoseconds(time) else ""  # the epoch is a clock that was not set
        place = sound["latitude"], sound["longitude"]
        if None in place or place == (0, 0):  # a receiver with no fix writes zeros
            sound |= dict.fromkeys(("latitude", "longitude", "altitude"))
        if sound["heading"] is not None:
            sound["heading"] = round(sound["heading"], 6) % 360
        sound["magnetic"] = self.magnetic is True and sound["heading"] is not None
        vars(self).update(sound)

    @classmethod
    def from_table(cls, table: object) -> "Shot":
        """Builds one from what `to_table` gave, passing over all that it does not understand."""
        table = table if isinstance(table, Mapping) else {}
        return cls(**{each.name: table[each.name] for each in fields(cls) if each.name in table})

    def to_table(self) -> dict[str, Any]:
        """Returns what is known, as plain data."""
        stated = ((each, getattr(self, each.name)) for each in fields(self))
        return {each.name: value for each, value in stated if value != each.default}


def _text(value: object) -> str:
    text = value[:_MAX_TEXT] if isinstance(value, str) else ""
    return "".join(filter(str.isprintable, text)).strip()


def _number(value: Any, low: float, high: float) -> float | None:
    return (
        float(value)
        if isinstance(value, int | float | np.floating | np.integer) and low <= value <= high
        else None
    )


NO_SHOT = Shot()
