"""Feeds the collector from stored frames."""

from collections import Counter, deque
from typing import Any

from rigpipe.raw.frame import FrameInfo
from rigpipe.sources.base import Entry
from rigpipe.sync.plan import plan_sets
from rigpipe.sync.sets import FrameSet

from ..wire.codec import unpack_entries
from ..wire.messages import Frame, Hold, IngestHello, Message, Started
from .feed import Feed, Pool
from .scheduler import MAX_ATTEMPTS
from .tracker import TrackedSet


class StoredFeed(Feed):
    """Plans every set first, then has the ingests decode just ahead of the pool."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._entries: dict[str, list[Entry]] = {}
        self._pending: deque[FrameSet] | None = None
        self._asked: dict[str, tuple[int, ...]] = {}
        self._held: dict[str, dict[int, FrameInfo]] = {name: {} for name in self._sensors}
        self._problems: dict[tuple[str, int], str] = {}  # of unusable frames, by sensor and index
        self._decoding: dict[str, set[int]] = {name: set() for name in self._sensors}
        self._crashes = Counter[tuple[str, int]]()
        self._epoch: float | None = None

    @property
    def exhausted(self) -> bool:
        return self._pending is not None and not self._pending

    def refusal(self, hello: IngestHello) -> str | None:
        if hello.live:
            return "its source is live, and the other cameras' are stored. Record it first."
        known = [entry.name for entry in self._entries.get(hello.sensor, [])]
        offered = [entry.name for entry in unpack_entries(hello.listing)]
        if self._pending is not None and offered[: len(known)] != known:
            return "its files are no longer those that this run began with. Start the run again."
        return None

    def join(self, hello: IngestHello, now: float) -> None:
        self.present[hello.sensor] = hello
        if self._pending is not None:
            return
        self._entries[hello.sensor] = unpack_entries(hello.listing)
        if len(self._entries) == len(self._sensors):
            job = self._job
            planned = plan_sets(
                job.rig, job.sensors, self._entries, job.settings.frames, job.neighbor_rule
            )
            self._pending, self.total = deque(self._output.resume_stored(planned)), len(planned)

    def stop(self, now: float, drain: bool) -> None:
        self.paused = True

    def leave(self, sensor: str) -> None:
        del self.present[sensor]
        self._asked.pop(sensor, None)
        self._held[sensor].clear()
        decoding, self._decoding[sensor] = self._decoding[sensor], set()
        for index in decoding:
            # From now on it is decoded alone, so that only the frame at fault is counted again.
            self._crashes[sensor, index] += 1
            if self._crashes[sensor, index] >= MAX_ATTEMPTS:
                name = self._entries[sensor][index].name
                problem = f"{name}: reading it kills the ingest. Replace the file."
                self._problems[sensor, index] = problem

    def handle(self, sensor: str, message: Message, now: float) -> None:
        asked = self._asked.get(sensor, ())
        if isinstance(message, Started) and message.number in asked:
            self._decoding[sensor].add(message.number)
        elif isinstance(message, Frame):
            self._decoding[sensor].discard(message.index)
            if message.info is None:
                problem = message.problem or "its ingest cannot read it"
                self._problems[sensor, message.index] = problem
            elif message.index in asked:
                self._held[sensor][message.index] = message.info

    def advance(self, now: float, pool: Pool) -> None:
        while self._pending and len(self._tracker.open) <= pool.window and self._is_due(now, pool):
            frame_set = self._pending.popleft()
            self._tracker.add(
                TrackedSet(self._job.new_result(frame_set), now, now, set(frame_set.members))
            )
        for tracked in self._tracker.open.values():
            for sensor in tracked.result.set.members:
                self._take_frames(tracked, sensor)
        for sensor in self.present:
            if (wanted := self._wanted(sensor)) != self._asked.get(sensor, ()):
                self._asked[sensor] = wanted
                self._held[sensor] = {i: x for i, x in self._held[sensor].items() if i in wanted}
                self._decoding[sensor].intersection_update(wanted)
                alone = tuple(index for index in wanted if self._crashes[sensor, index])
                self._send(sensor, Hold(indexes=wanted, alone=alone))

    def holds(self, sensor: str, index: int) -> bool:
        return index in self._held[sensor]

    def _take_frames(self, tracked: TrackedSet, sensor: str) -> None:
        """Gives a set its frame and its neighbours once all are decoded, or fails its cameras."""
        result, held, problems = tracked.result, self._held[sensor], self._problems
        own = result.set.members[sensor].index
        used = own, *(each.position for each in result.borrowed.get(sensor, ()))
        if problem := next(filter(None, (problems.get((sensor, i)) for i in used)), None):
            tracked.awaited.discard(sensor)
            for camera in result.cameras_of(sensor):
                tracked.fail(camera, problem)
        elif sensor in tracked.awaited and all(i in held for i in self._needs(result.set, sensor)):
            tracked.awaited.discard(sensor)
            neighbors = (n for n in result.set.neighbors.get(sensor, ()) if n.position in held)
            result.infos[sensor] = held[own]
            result.borrowed[sensor] = {each: held[each.position] for each in neighbors}

    def _needs(self, frame_set: FrameSet, sensor: str) -> list[int]:
        """Lists the frames of a sensor that a set reads, but for those known to be unusable."""
        if sensor not in frame_set.members:
            return []
        others = (each.position for each in frame_set.neighbors.get(sensor, ()))
        indexes = sorted([frame_set.members[sensor].index, *others])
        return [index for index in indexes if (sensor, index) not in self._problems]

    def _wanted(self, sensor: str) -> tuple[int, ...]:
        wanted = []
        for result in (tracked.result for tracked in self._tracker.open.values()):
            if not all(camera in result.errors for camera in result.cameras_of(sensor)):
                wanted += self._needs(result.set, sensor)
        if self._pending:  # a paced replay may have no set open, but will need these again
            wanted += filter(self._held[sensor].get, self._needs(self._pending[0], sensor))
        return tuple(dict.fromkeys(wanted))

    def _is_due(self, now: float, pool: Pool) -> bool:
        if not self._options.pace or not self._pending:
            return True
        if not pool.ready:
            return False
        first = self._pending[0]
        stamp, rate = first.timestamp_ns, self._job.settings.output.rate
        due = first.frame / rate if stamp is None else stamp / 1e9
        if self._epoch is None:
            self._epoch = now - due
        return now >= self._epoch + due
