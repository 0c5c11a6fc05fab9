"""Defines the settings that decide what a run makes."""

from dataclasses import dataclass, field

from rigpipe.output.options import OutputOptions


@dataclass(frozen=True)
class RunSettings:
    """Holds a run's output options, method, noise settings and range of sets."""

    output: OutputOptions
    method: str = "fast"
    noise: float | None = None  # a standard deviation; None for each frame's own model
    denoise: float = 1.0
    frames: slice = field(default_factory=lambda: slice(0, None))
