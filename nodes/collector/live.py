"""Feeds the collector from live cameras, and starts and stops their capture."""

import logging
import math
from collections.abc import Callable
from typing import Any

from rigpipe.sources.base import Entry
from rigpipe.sync.live_sets import LiveMatcher
from rigpipe.sync.neighbors import Neighbor
from rigpipe.sync.sets import FrameRef, FrameSet, SetResult
from rigpipe.sync.shot_times import mixed_sets_warning

from ..wire.codec import unpack_entries
from ..wire.messages import SESSION_SHIFT, Ended, Frame, IngestHello, Message, Release, SetCapture
from .feed import Feed, Pool
from .tracker import TrackedSet

log = logging.getLogger(__name__)

# In seconds.
_WAIT_FOR_ALL_CAMERAS = 10.0
_WAIT_FOR_WORKERS = 5.0
_WAIT_FOR_RETURN = 10.0
_DRAIN_SECONDS = 5.0


class LiveFeed(Feed):
    """Matches live frames into sets as they come, and drops whole sets when the pool lags."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._files = all(sensor.source.by_name for sensor in self._job.sensors)
        # Files in a watched folder stay there, so by default none of those is dropped.
        behind = self._options.behind
        self.blocking = behind == "wait" or (behind is None and self._files)
        self._matcher = LiveMatcher(self._job.rig, self._job.sensors)
        self._arrivals: dict[tuple[str, int], tuple[Frame, float]] = {}  # by sensor and index
        self._next_frame: int | None = None
        self._seen: dict[str, int] = {}  # each sensor's last frame, and its last in the manifest
        self._committed: dict[str, int] = {}
        self._files_made: set[tuple[str, str, str]] = set()  # sensor, name and stamp
        self._started: list[SetResult] = []  # the last few, newest first
        self._capturing = self._stopping = self._aborted = False
        self._first_join = self._had_workers = self._last_active = -math.inf
        self._abort_at = math.inf

    @property
    def exhausted(self) -> bool:
        over = self._aborted or len(self.ended) == len(self._sensors)
        return self._is_full() or (over and not len(self._matcher))

    def is_silent(self, seconds: float) -> bool:
        period = self._matcher.period_ns
        return period is not None and seconds > max(1.0, 3 * period / 1e9)

    def awaited_cameras(self, state_of: Callable[[str], str]) -> list[str]:
        return [name for name in self.present if state_of(name) in ("waiting", "silent")]

    def refusal(self, hello: IngestHello) -> str | None:
        if not hello.live:
            return "its source is stored, and the other cameras' are live. Run them apart."
        return None

    def join(self, hello: IngestHello, now: float) -> None:
        if self._next_frame is None:
            start = self._output.resume_live()
            self._next_frame, self._committed = start.next_frame, start.last
            self._files_made = start.files
            self._seen, self._first_join = dict(self._committed), now
        sensor = hello.sensor
        self.present[sensor] = hello
        self.ended.discard(sensor)
        backlog = enumerate(unpack_entries(hello.listing))
        self._matcher.expect(sensor, [FrameRef.of(self._sensors[sensor], *e) for e in backlog], now)
        if sensor in self._committed:
            self._send(sensor, Release(committed=self._committed[sensor]))
        if self._capturing or self._stopping:
            self._send(sensor, SetCapture(on=not self._stopping))

    def leave(self, sensor: str) -> None:
        del self.present[sensor]
        self._matcher.end(sensor)
        for tracked in self._tracker.active.values():
            self._fail_unreachable(tracked)

    def handle(self, sensor: str, message: Message, now: float) -> None:
        if isinstance(message, Ended):
            self.ended.add(sensor)
            self._matcher.end(sensor)
        elif isinstance(message, Frame) and self._is_new(sensor, message.index):
            self._seen[sensor] = message.index
            if (sensor, message.name, message.stamp) in self._files_made:
                self._send(sensor, Release(indexes=(message.index,)))
                return
            self._arrivals[sensor, message.index] = message, now
            entry = Entry(message.name, message.timestamp_ns or 0, message.stamp, message.taken_ns)
            self._matcher.add(sensor, FrameRef.of(self._sensors[sensor], message.index, entry), now)

    def advance(self, now: float, pool: Pool) -> None:
        everyone = (
            len(self.present) == len(self._sensors)
            or now - self._first_join > _WAIT_FOR_ALL_CAMERAS
        )
        if pool.ready and everyone and not (self._capturing or self._stopping):
            self._capturing = True
            self._broadcast(SetCapture(on=True))
        self._note_ends(now)
        self._aborted = now >= self._abort_at
        self._add_sets(now, flush=self._aborted or len(self.ended) == len(self._sensors))
        for tracked in list(self._tracker.open.values()) if self._aborted else ():
            self._tracker.abandon(tracked, "the run was stopped")
        if pool.ready or self._had_workers < self._first_join:
            self._had_workers = now
        if not self.blocking:
            self._drop_late(now, pool)
        for tracked in self._tracker.waiting if len(self._tracker.active) < pool.window else ():
            self._fail_unreachable(tracked)

    def stop(self, now: float, drain: bool) -> None:
        self._abort_at = now
        if drain:
            log.warning("Finishing the sets that were captured. Ctrl-C again drops them.")
            self._abort_at = math.inf if self.blocking else now + _DRAIN_SECONDS
            self._stopping = True
            self._broadcast(SetCapture(on=False))

    def holds(self, sensor: str, index: int) -> bool:
        return sensor in self.present and self.present[sensor].session == index >> SESSION_SHIFT

    def start(self, tracked: TrackedSet) -> None:
        result, first = tracked.result, tracked.frame - self._job.settings.temporal
        earlier = [each for each in self._started if each.set.frame >= first and not each.dropped]
        for each in earlier:
            for sensor in result.infos.keys() & each.infos.keys():
                if self.holds(sensor, index := each.set.members[sensor].index):
                    neighbor = Neighbor(each.set.frame, index)
                    result.borrowed.setdefault(sensor, {})[neighbor] = each.infos[sensor]
        self._started = [result, *earlier]

    def commit(self, tracked: TrackedSet) -> None:
        for sensor, ref in tracked.result.set.members.items():
            self._committed[sensor] = ref.index
            if self._files and ref.stamp and sensor in tracked.result.written:
                self._files_made.add((sensor, ref.name, ref.stamp))
            self._send(sensor, Release(committed=ref.index))

    def _is_full(self) -> bool:
        count = self._job.settings.frames.stop
        return count is not None and (self._next_frame or 0) >= count

    def _is_new(self, sensor: str, index: int) -> bool:
        """Whether a frame is no repeat: an ingest that rejoins sends all its uncommitted ones."""
        last = self._seen.get(sensor)
        new = last is None or last >> SESSION_SHIFT != index >> SESSION_SHIFT or index > last
        return new and not self._aborted

    def _note_ends(self, now: float) -> None:
        """Stops waiting for absent ingests, a while after all the present ones have ended."""
        if not (self.ended or self._stopping) or set(self.present) - self.ended:
            self._last_active = now
        elif self._stopping or now - self._last_active > _WAIT_FOR_RETURN:
            self.ended.update(self._sensors)

    def _add_sets(self, now: float, flush: bool) -> None:
        for members in self._matcher.sets(None if flush else now):
            arrivals = {s: self._arrivals.pop((s, ref.index)) for s, (_, ref) in members.items()}
            if not self._is_full():
                self._add({sensor: ref for sensor, (_, ref) in members.items()}, arrivals, now)

    def _add(
        self, members: dict[str, FrameRef], arrivals: dict[str, tuple[Frame, float]], now: float
    ) -> None:
        assert self._next_frame is not None
        warning = self._matcher.shot_times.mixed_moments(members)
        result = self._job.new_result(FrameSet(self._next_frame, members, warning))
        if warning:
            log.warning("%s", mixed_sets_warning(result.set, 0))
        self._next_frame += 1
        for sensor, (frame, _) in arrivals.items():
            if frame.overflow:
                result.dropped = f'the buffer of camera "{sensor}" was full'
            elif frame.info:
                result.infos[sensor] = frame.info
            else:
                reason = frame.problem or "a frame was lost"
                result.lost.update(dict.fromkeys(result.cameras_of(sensor), reason))
        tracked = TrackedSet(result, min(time for _, time in arrivals.values()), now)
        self._tracker.add(tracked)
        if result.dropped:
            self._free(tracked)

    def _drop_late(self, now: float, pool: Pool) -> None:
        reason = "the pool was behind" if pool.ready else "there was no worker"
        for tracked in self._tracker.drop_stale(now - self._options.latency, reason):
            self._free(tracked)
        if now - self._had_workers > _WAIT_FOR_WORKERS:
            for tracked in self._tracker.active.values():
                self._tracker.abandon(tracked, reason)

    def _fail_unreachable(self, tracked: TrackedSet) -> None:
        result = tracked.result
        for sensor in result.infos:
            if not self.holds(sensor, result.set.members[sensor].index):
                for camera in result.cameras_of(sensor):
                    tracked.fail(camera, f'camera "{camera}": its ingest went away')

    def _free(self, tracked: TrackedSet) -> None:
        tracked.result.infos.clear()
        for sensor, ref in tracked.result.set.members.items():
            self._send(sensor, Release(indexes=(ref.index,)))

    def _broadcast(self, message: Message) -> None:
        for sensor in self.present:
            self._send(sensor, message)
