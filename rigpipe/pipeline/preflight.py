"""Checks a run before its nodes start, so that a mistake is reported once and not by each."""

from rigpipe.core.errors import InputError
from rigpipe.pipeline.settings import RunSettings
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor, sensors_of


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
