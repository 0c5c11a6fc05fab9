"""Capture for the recording alone, with no pool behind it."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path

from rigpipe.raw.frame import RawFrame
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor

from ..telemetry.status import EXIT_FAILED_FRAMES
from .capture import Capture


def record_sensors(
    rig: Rig,
    sensors: Sequence[Sensor],
    out: Path,
    seconds: float | None,
    frames: int | None,
    on_stop_signals: Callable[[Callable[[int], None]], None],
) -> int:
    """Returns the exit status."""
    captures = {sensor.name: Capture(rig, sensor, out) for sensor in sensors}
    stops = {name: threading.Event() for name in captures}

    def stop_all(_: int = 0) -> None:
        for stop in stops.values():
            stop.set()

    def drain(name: str) -> int:
        whole = lost = 0
        for item in captures[name].frames(stops[name]):
            whole += isinstance(item, RawFrame)
            lost += not isinstance(item, RawFrame) and item.lost_frame
            if whole == frames:
                stops[name].set()
            if captures[name].recording_error:
                stop_all()
        return lost

    on_stop_signals(stop_all)
    print(f"Recording to {out}. Ctrl-C ends it.", flush=True)
    with ThreadPoolExecutor(len(captures)) as pool:
        losses = {name: pool.submit(drain, name) for name in captures}
        wait(losses.values(), seconds, FIRST_EXCEPTION)
        stop_all()
    for name, capture in captures.items():
        print(f'Camera "{name}": {capture.recorded} frames recorded, {losses[name].result()} lost.')
    spoilt = any(losses[name].result() or c.recording_error for name, c in captures.items())
    return EXIT_FAILED_FRAMES if spoilt else 0
