"""Records live sensors with no collector or workers, for `rigpipe record`."""

import threading
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path

from rigpipe.raw.frame import RawFrame
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor

from .capture import Capture


class Recording:
    def __init__(self, rig: Rig, sensors: Sequence[Sensor], out: Path) -> None:
        self._captures = {sensor.name: Capture(rig, sensor, out) for sensor in sensors}
        self._stops = {name: threading.Event() for name in self._captures}

    def stop(self) -> None:
        for stop in self._stops.values():
            stop.set()

    def run(self, seconds: float | None, frames: int | None) -> bool:
        """Records until either limit or `stop`. Returns whether every frame was kept."""
        with ThreadPoolExecutor(len(self._captures)) as pool:
            lost = {name: pool.submit(self._record, name, frames) for name in self._captures}
            wait(lost.values(), seconds, FIRST_EXCEPTION)
            self.stop()
        for name, each in self._captures.items():
            print(f'Camera "{name}": {each.recorded} frames recorded, {lost[name].result()} lost.')
        return not any(
            lost[name].result() or c.recording_error for name, c in self._captures.items()
        )

    def _record(self, name: str, frames: int | None) -> int:
        capture, kept, lost = self._captures[name], 0, 0
        for item in capture.frames(self._stops[name]):
            kept += isinstance(item, RawFrame)
            lost += not isinstance(item, RawFrame) and item.lost_frame
            if kept == frames:
                self._stops[name].set()
            if capture.recording_error:
                self.stop()
        return lost
