"""Defines `ViewSet`, the finished views of one frame set."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from rigpipe.core.arrays import Array

Status: TypeAlias = Literal["complete", "partial", "dropped", "failed"]
Color: TypeAlias = Literal["srgb", "linear", "sensor"]


@dataclass(frozen=True, eq=False)
class ViewSet:
    """Holds one set's views as (height, width, 3) RGB by name, less those that were not made."""

    frame: int
    status: Status
    timestamp_ns: int | None
    views: Mapping[str, Array]
