"""What a run is asked to make."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rigpipe.methods.base import Method
from rigpipe.methods.registry import get_method
from rigpipe.output.folder import OutputOptions


@dataclass(frozen=True)
class RunSettings:
    output: OutputOptions
    method: str = "fast"
    noise: float | None = None  # a standard deviation; None for each frame's own model
    denoise: float = 1.0
    frames: slice = field(default_factory=lambda: slice(0, None))


def make_method(name: str, paper: Mapping[str, Any]) -> Method:
    """`paper` is the rig file's table of that name."""
    if name != "paper":
        return get_method(name)
    from rigpipe.rig.paper import paper_from_table

    return paper_from_table(paper, "paper")
