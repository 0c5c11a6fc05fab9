"""Finds what is unusable before the nodes that read it start, so that it is said once."""

from rigpipe.errors import InputError
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor, sensors_of

from .run_options import RunOptions


def check_run(rig: Rig, options: RunOptions) -> list[Sensor]:
    settings = options.settings()
    options.collector_options()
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
        raise InputError(f"--frames {options.frames}: a live run has no range. Give a count.")
    return sensors
