"""GenICam machine-vision cameras: their settings, and keeping one connected."""

import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from rigpipe.core.errors import InputError
from rigpipe.raw.frame import RawFrame
from rigpipe.sources import aravis
from rigpipe.sources.aravis import GenicamTable
from rigpipe.sources.backoff import Backoff
from rigpipe.sources.base import Fault, Source
from rigpipe.sources.counters import ClockMap, FrameCounter
from rigpipe.sources.kind import SourceSpec


@dataclass(frozen=True, kw_only=True)
class GenicamSpec(SourceSpec):
    table: GenicamTable

    @property
    def size(self) -> tuple[int, int] | None:
        return self.table.size

    def describe(self) -> str:
        return f'the GenICam camera "{self.table.genicam}"'

    def check(self) -> str:
        with self.naming_errors():
            aravis.library()
        return f"Aravis is installed; {self.describe()} was not looked for"

    def open_live(self) -> Source:
        self.check()
        return _Reconnecting(self)


class _Reconnecting:
    def __init__(self, spec: GenicamSpec) -> None:
        self._spec = spec
        self._table = spec.table
        self._worked = False

    def frames(self, stop: threading.Event) -> Iterator[RawFrame | Fault]:
        backoff, ever_worked = Backoff(), False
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
                delay, cause = backoff.after(self._worked), str(error).rstrip(".")
                yield Fault(f"{self._spec.describe()}: {cause}. Trying again in {delay:g} s.")
                stop.wait(delay)

    def _capture(self, camera: aravis.Camera, stop: threading.Event) -> Iterator[RawFrame | Fault]:
        clock, counter = ClockMap(), FrameCounter()
        name = self._spec.describe()
        silence = max(self._table.timeout, 3 * camera.period)
        heard = time.monotonic()
        while not stop.is_set():
            shot = camera.next_shot()
            if shot is None:
                if time.monotonic() - heard > silence:
                    if not camera.triggered:
                        raise aravis.CameraLost(f"it sent nothing for {silence:g} s")
                    camera.ping()
                    heard = time.monotonic()
                continue
            self._worked = True
            # A broken frame's own time may be left over from the buffer's last use.
            if not shot.camera_ns or (shot.frame is None and self._table.clock == "host"):
                stamp = shot.host_ns
            elif self._table.clock == "camera":
                stamp = shot.camera_ns
            else:
                stamp = clock.to_host(shot.camera_ns, shot.host_ns)
            for missed in counter.missed_before(shot.frame_id, stamp):
                yield Fault(f"{name}: a frame never arrived.", lost_frame=True, timestamp_ns=missed)
            if shot.frame is None:
                yield Fault(f"{name}: {shot.trouble}", lost_frame=True, timestamp_ns=stamp)
            else:
                yield RawFrame(shot.frame.samples, shot.frame.info, stamp)
            heard = time.monotonic()
