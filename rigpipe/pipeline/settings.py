"""Defines the settings that decide what a run makes, and checks them against a rig."""

from dataclasses import dataclass, field

from rigpipe.core.errors import InputError
from rigpipe.output.options import OutputOptions
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor, sensors_of


@dataclass(frozen=True)
class RunSettings:
    output: OutputOptions
    method: str = "fast"
    noise: float | None = None  # a standard deviation; None for each frame's own model
    denoise: float = 1.0
    frames: slice = field(default_factory=lambda: slice(0, None))


def check_run(rig: Rig, settings: RunSettings) -> list[Sensor]:
    """Returns the rig's sensors, or raises InputError if the run cannot be made."""
    settings.output.check(rig.views)
    sensors = sensors_of(rig)
    live = [sensor for sensor in sensors if sensor.source.live]
    if stored := [sensor for sensor in sensors if live and sensor not in live]:
        stored[0].check_source()
        raise InputError(
            f'{rig.path}: camera "{live[0].name}" is live, and camera "{stored[0].name}" is '
            "stored. Give all cameras live sources, or all stored ones."
        )
    for sensor in sensors:
        sensor.check_source()
    if live and settings.frames.start:
        raise InputError("--frames: a live run has no range. Give a count.")
    return sensors
