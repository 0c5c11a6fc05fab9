"""Captures from a GenICam machine-vision camera, and connects again whenever it is lost."""

import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from rigpipe.core.errors import InputError
from rigpipe.raw.frame import RawFrame
from rigpipe.sources.base import Fault, Source
from rigpipe.sources.live import aravis
from rigpipe.sources.live.aravis import GenicamTable
from rigpipe.sources.live.counters import ClockMap, FrameCounter
from rigpipe.sources.spec import SourceSpec, retry_delay


@dataclass(frozen=True, kw_only=True)
class GenicamSpec(SourceSpec):
    table: GenicamTable

    @property
    def size(self) -> tuple[int, int] | None:
        return self.table.size

    @property
    def host_timed(self) -> bool:
        return self.table.clock == "host"

    def describe(self) -> str:
        return f'the GenICam camera "{self.table.genicam}"'

    def check(self) -> str:
        with self.naming_errors():
            aravis.library()
        return f"Aravis is installed; {self.describe()} was not looked for"

    def open_live(self) -> Source:
        self.check()
        return _GenicamSource(self)


class _GenicamSource:
    def __init__(self, spec: GenicamSpec) -> None:
        self._spec = spec
        self._table = spec.table
        self._worked = False

    def frames(self, stop: threading.Event) -> Iterator[RawFrame | Fault]:
        delay, ever_worked = 0.0, False
        while not stop.is_set():
            self._worked = False
            try:
                with aravis.connected(self._table) as camera:
                    yield from self._capture(camera, stop)
            except (aravis.CameraLost, InputError) as error:
                ever_worked |= self._worked
                # A camera that returns may refuse settings until its old connection times out.
                if isinstance(error, InputError) and not ever_worked:
                    raise self._spec.error(str(error)) from None
                delay, cause = retry_delay(delay, self._worked), str(error).rstrip(".")
                yield Fault(f"{self._spec.describe()}: {cause}. Trying again in {delay:g} s.")
                stop.wait(delay)

    def _capture(
        self, camera: aravis.AravisCamera, stop: threading.Event
    ) -> Iterator[RawFrame | Fault]:
        clock, counter = ClockMap(), FrameCounter()
        name = self._spec.describe()
        silence = max(self._table.timeout, 3 * camera.period)
        last_seen = time.monotonic()
        while not stop.is_set():
            taken = camera.next_frame()
            if taken is None:
                if time.monotonic() - last_seen > silence:
                    if not camera.triggered:
                        raise aravis.CameraLost(f"it sent nothing for {silence:g} s")
                    camera.ping()
                    last_seen = time.monotonic()
                continue
            self._worked = True
            # A broken frame's own time may be left over from the buffer's last use.
            if not taken.camera_ns or (taken.frame is None and self._table.clock == "host"):
                stamp = taken.host_ns
            elif self._table.clock == "camera":
                stamp = taken.camera_ns
            else:
                stamp = clock.to_host(taken.camera_ns, taken.host_ns)
            for missed in counter.missed_before(taken.frame_id, stamp):
                yield Fault(f"{name}: a frame never arrived.", lost_frame=True, timestamp_ns=missed)
            if taken.frame is None:
                yield Fault(f"{name}: {taken.error}", lost_frame=True, timestamp_ns=stamp)
            else:
                yield RawFrame(taken.frame.samples, taken.frame.info, stamp)
            last_seen = time.monotonic()
