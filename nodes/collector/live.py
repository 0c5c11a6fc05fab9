"""Live capture: frames are matched as they come, and whole sets are dropped if the pool lags."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

from rigpipe.pipeline.matcher import Matcher
from rigpipe.pipeline.plan import frame_number, tolerance_ns
from rigpipe.pipeline.sets import FrameRef, FrameSet

from ..wire.messages import SESSION_SHIFT, Capture, Ended, Frame, IngestHello, Message, Release
from .feed import Feed, Pool
from .tracker import Work

_WAIT_FOR_ALL_CAMERAS = 10.0
_WAIT_FOR_WORKERS = 5.0
_WAIT_FOR_RETURN = 10.0
# First files numbered further apart than this come from counters that have nothing in common.
_UNRELATED_NUMBERS = 100


@dataclass(frozen=True)
class _Arrival:
    frame: Frame
    time: float


class LiveFeed(Feed):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        rig, self._match = self._job.rig, self._job.rig.sync.match
        self._files = all(sensor.source.by_name for sensor in self._job.sensors)
        if self._match == "auto":
            self._match = "number" if self._files else "time"
        exact = self._match != "time"
        self._matcher = Matcher[_Arrival](list(self._sensors), tolerance_ns(rig), exact)
        self._next_frame: int | None = None
        self._seen: dict[str, int] = {}  # each sensor's last frame, and its last in the manifest
        self._settled: dict[str, int] = {}
        self._files_made: set[tuple[str, str, str]] = set()  # sensor, name and stamp
        self._counts = Counter[str]()
        self._shifts: dict[str, int] = {}
        self._first_number: int | None = None
        self._capturing = self._stopping = False
        self._first_join = self._had_workers = self._last_active = -math.inf
        self._given_up = False

    @property
    def blocking(self) -> bool:
        """Files in a watched folder keep, so by default none of those is dropped."""
        return self._options.behind == "wait" or (self._options.behind is None and self._files)

    @property
    def period(self) -> float | None:
        period = self._matcher.period_ns
        return period / 1e9 if period and self._match == "time" else None

    @property
    def exhausted(self) -> bool:
        over = self._given_up or len(self.ended) == len(self._sensors) or self._is_full()
        return over and (self._is_full() or not len(self._matcher))

    def refusal(self, hello: IngestHello) -> str | None:
        if hello.listing is not None:
            return "its source is stored, and the other cameras' are live. Run them apart."
        return None

    def join(self, hello: IngestHello, now: float) -> None:
        if self._next_frame is None:
            self._next_frame, self._settled, self._files_made = self._destination.resume_live()
            self._seen, self._first_join = dict(self._settled), now
        sensor = hello.sensor
        self.present[sensor] = hello
        self.ended.discard(sensor)
        if sensor in self._settled:
            self._send(sensor, Release(settled=self._settled[sensor]))
        if self._capturing or self._stopping:
            self._send(sensor, Capture(on=not self._stopping))

    def leave(self, sensor: str) -> None:
        del self.present[sensor]
        self._matcher.end(sensor)
        for work in self._board.active.values():
            self._fail_unreachable(work)

    def handle(self, sensor: str, message: Message, now: float) -> None:
        if isinstance(message, Ended):
            self.ended.add(sensor)
            self._matcher.end(sensor)
        elif isinstance(message, Frame) and self._is_new(sensor, message.index):
            self._seen[sensor] = message.index
            if (sensor, message.name, message.stamp) in self._files_made:
                self._send(sensor, Release(indexes=(message.index,)))
                return
            self._matcher.push(sensor, self._key(sensor, message), _Arrival(message, now), now)

    def advance(self, now: float, pool: Pool) -> None:
        everyone = not self.absent or now - self._first_join > _WAIT_FOR_ALL_CAMERAS
        if pool.ready and everyone and not (self._capturing or self._stopping):
            self._capturing = True
            self._tell_all(Capture(on=True))
        self._note_ends(now)
        flush = self._given_up or len(self.ended) == len(self._sensors)
        for arrivals in self._matcher.sets(None if flush else now):
            if not self._is_full():
                self._add(arrivals, now)
        if pool.ready or self._had_workers < self._first_join:
            self._had_workers = now
        if not self.blocking:
            self._shed(now, pool)
        for work in self._board.waiting if len(self._board.active) < pool.window else ():
            self._fail_unreachable(work)

    def stop(self) -> None:
        """Ends the capture. What was captured still goes through."""
        self._stopping = True
        self._tell_all(Capture(on=False))

    def give_up(self, reason: str, now: float) -> None:
        """Ends at once, with every set that is known accounted for."""
        self._given_up = True
        for arrivals in self._matcher.sets(None):
            if not self._is_full():
                self._add(arrivals, now)
        for work in list(self._board.open.values()):
            self._board.abandon(work, reason)

    def holds(self, sensor: str, index: int) -> bool:
        return sensor in self.present and self.present[sensor].session == index >> SESSION_SHIFT

    def settle(self, work: Work) -> None:
        for sensor, member in work.outcome.set.members.items():
            self._settled[sensor] = member.index
            if self._files and member.stamp and sensor in work.outcome.written:
                self._files_made.add((sensor, member.name, member.stamp))
            self._send(sensor, Release(settled=member.index))

    def _is_full(self) -> bool:
        most = self._job.settings.frames.stop
        return most is not None and (self._next_frame or 0) >= most

    def _is_new(self, sensor: str, index: int) -> bool:
        """An ingest that rejoins tells of every frame that it has not heard the end of."""
        last = self._seen.get(sensor)
        unheard = last is None or last >> SESSION_SHIFT != index >> SESSION_SHIFT or index > last
        return unheard and not self._given_up

    def _note_ends(self, now: float) -> None:
        """When all that are here have ended, one that is away is waited for only a while."""
        if not (self.ended or self._stopping) or set(self.present) - self.ended:
            self._last_active = now
        elif self._stopping or now - self._last_active > _WAIT_FOR_RETURN:
            self.ended.update(self._sensors)

    def _key(self, sensor: str, frame: Frame) -> int:
        self._counts[sensor] += 1
        if self._match == "time":
            return (frame.timestamp_ns or 0) + self._sensors[sensor].offset_ns
        number = frame_number(frame.name) if self._match == "number" else None
        if number is None:
            return self._counts[sensor]
        if sensor not in self._shifts:
            first = self._first_number = (
                number if self._first_number is None else self._first_number
            )
            guess = self._job.rig.sync.match == "auto" and abs(number - first) > _UNRELATED_NUMBERS
            self._shifts[sensor] = first - number if guess else 0
        return number + self._shifts[sensor]

    def _add(self, arrivals: dict[str, _Arrival], now: float) -> None:
        assert self._next_frame is not None
        frames = {sensor: arrival.frame for sensor, arrival in arrivals.items()}
        members = {sensor: self._member(sensor, frame) for sensor, frame in frames.items()}
        outcome = self._job.outcome(FrameSet(self._next_frame, members))
        self._next_frame += 1
        for sensor, frame in frames.items():
            if frame.overflow:
                outcome.dropped = f'the buffer of camera "{sensor}" was full'
            elif frame.info:
                outcome.infos[sensor] = frame.info
            else:
                reason = frame.problem or "a frame was lost"
                outcome.lost.update(dict.fromkeys(outcome.cameras_of(sensor), reason))
        work = Work(outcome, min(arrival.time for arrival in arrivals.values()), now)
        self._board.add(work)
        if outcome.dropped:
            self._free(work)

    def _member(self, sensor: str, frame: Frame) -> FrameRef:
        time = frame.timestamp_ns
        offset = self._sensors[sensor].offset_ns
        return FrameRef(
            frame.index, frame.name, None if time is None else time + offset, frame.stamp
        )

    def _shed(self, now: float, pool: Pool) -> None:
        reason = "the pool was behind" if pool.ready else "there was no worker"
        for work in self._board.drop_stale(now - self._options.latency, reason):
            self._free(work)
        if now - self._had_workers > _WAIT_FOR_WORKERS:
            for work in self._board.active.values():
                self._board.abandon(work, reason)

    def _fail_unreachable(self, work: Work) -> None:
        outcome = work.outcome
        for sensor in outcome.infos:
            if not self.holds(sensor, outcome.set.members[sensor].index):
                for camera in outcome.cameras_of(sensor):
                    self._board.fail(work, camera, f'camera "{camera}": its ingest went away')

    def _free(self, work: Work) -> None:
        work.outcome.infos.clear()
        for sensor, member in work.outcome.set.members.items():
            self._send(sensor, Release(indexes=(member.index,)))

    def _tell_all(self, message: Message) -> None:
        for sensor in self.present:
            self._send(sensor, message)
