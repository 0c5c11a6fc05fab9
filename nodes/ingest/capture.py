"""Captures a live sensor's frames, adds their time and noise model, and records them if asked."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.raw.frame import RawFrame
from rigpipe.rig.model import Rig
from rigpipe.rig.portable import bundle
from rigpipe.rig.sensors import Sensor
from rigpipe.simulate.live import open_camera
from rigpipe.sources.base import Fault
from rigpipe.sources.noise_tracking import NoiseTracker

log = logging.getLogger(__name__)


class Capture:
    """Opens one sensor's live source. `record` is the folder for its recording, if any."""

    def __init__(self, rig: Rig, sensor: Sensor, record: Path | None) -> None:
        self._rig, self._sensor, self._record = rig, sensor, record
        self._source = open_camera(sensor)
        self._noise = NoiseTracker(sensor.usable_mask)
        self.clock_offset_ns: int | None = None  # this host's lead over the collector, once known
        self.recorded = 0
        self.recording_error: str | None = None

    def frames(self, stop: threading.Event) -> Iterator[RawFrame | Fault]:
        """Yields frames and faults, all with timestamps. A failed recording does not end this."""
        with contextlib.ExitStack() as stack:
            recorder = None
            if self._record:
                from rigpipe.sources.recording.recorder import Recorder

                path = self._record / f"{self._sensor.name}.mcap"
                files = self._sensor.source.by_name  # they keep, so the disk may hold them up
                name, rig = self._sensor.name, bundle(self._rig)
                recorder = Recorder(path, name, rig, by_name=files, wait=files)
                stack.callback(recorder.close)
            items = iter(self._source.frames(stop))
            stack.callback(getattr(items, "close", lambda: None))
            for item in map(self._complete, items):
                if recorder and isinstance(item, RawFrame):
                    recorder.add(item, self.clock_offset_ns)
                yield self._logged(item) if isinstance(item, Fault) else item
                if recorder and recorder.error and not self.recording_error:
                    yield self._recording_stopped(recorder.error)
                if stop.is_set():
                    break
        if recorder:
            self.recorded = recorder.frames
            if recorder.error and not self.recording_error:
                yield self._recording_stopped(recorder.error)

    def _complete(self, item: RawFrame | Fault) -> RawFrame | Fault:
        if item.timestamp_ns is None:
            item = replace(item, timestamp_ns=time.time_ns())
        if isinstance(item, Fault):
            return item
        try:
            frame = self._sensor.accept_frame(item)
        except InputError as error:
            if not item.name:  # a camera will go on giving this size; a stray file is just that
                raise
            return Fault(str(error), True, item.timestamp_ns, item.name)
        return self._noise.follow(frame)

    def _recording_stopped(self, error: object) -> Fault:
        self.recording_error = str(error)
        return self._logged(Fault(self.recording_error))

    def _logged(self, fault: Fault) -> Fault:
        log.warning('camera "%s": %s', self._sensor.name, fault.message)
        return fault
