"""Describes a `simulate` source. `simulate/live.py` makes the camera from it."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from rigpipe.core.settings import Number, Settings
from rigpipe.sources.spec import SourceSpec


class SimulateTable(Settings):
    simulate: Literal[True]
    rate: Annotated[Number, Field(gt=0, le=1000)] = 5.0
    jitter: Annotated[Number, Field(ge=0, le=60)] = 0.0
    drift: Annotated[Number, Field(gt=-1e6, lt=1e6)] = 0.0
    drop: Annotated[Number, Field(ge=0, le=1)] = 0.0
    frames: Annotated[int, Field(gt=0, strict=True)] | None = None


@dataclass(frozen=True, kw_only=True)
class SimulateSpec(SourceSpec):
    table: SimulateTable
    camera: str  # keeps two cameras with the same settings from passing for one source

    def describe(self) -> str:
        return f"a simulated camera at {self.table.rate:g} frames a second"
