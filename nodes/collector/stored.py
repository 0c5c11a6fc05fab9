"""Replay: the collector plans every set, and has the ingests decode just ahead of the pool."""

from collections import Counter, deque
from collections.abc import Iterator
from typing import Any

from rigpipe.pipeline.plan import plan_sets
from rigpipe.pipeline.sets import FrameSet
from rigpipe.sources.base import Entry

from ..wire.listing import unpack_entries
from ..wire.messages import Frame, Hold, IngestHello, Message, Started
from .feed import Feed, Pool
from .scheduler import MAX_STRIKES
from .tracker import Work


class StoredFeed(Feed):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._entries: dict[str, list[Entry]] = {}
        self._pending: deque[FrameSet] | None = None
        self._asked: dict[str, tuple[int, ...]] = {}
        self._held: dict[str, set[int]] = {name: set() for name in self._sensors}
        self._decoding: dict[str, int] = {}
        self._strikes = Counter[tuple[str, int]]()
        self._epoch: float | None = None

    @property
    def exhausted(self) -> bool:
        return self._pending is not None and not self._pending

    def refusal(self, hello: IngestHello) -> str | None:
        if hello.listing is None:
            return "its source is live, and the other cameras' are stored. Record it first."
        known = [entry.name for entry in self._entries.get(hello.sensor, [])]
        offered = [entry.name for entry in unpack_entries(hello.listing)]
        if self._pending is not None and offered[: len(known)] != known:
            return "its files are no longer those that this run began with. Start the run again."
        return None

    def join(self, hello: IngestHello, now: float) -> None:
        assert hello.listing is not None
        self.present[hello.sensor] = hello
        if self._pending is not None:
            return
        self._entries[hello.sensor] = unpack_entries(hello.listing)
        if len(self._entries) == len(self._sensors):
            job = self._job
            planned = plan_sets(job.rig, job.sensors, self._entries, job.settings.frames)
            self._pending, self.total = (
                deque(self._destination.resume_stored(planned)),
                len(planned),
            )

    def leave(self, sensor: str) -> None:
        del self.present[sensor]
        self._asked.pop(sensor, None)
        self._held[sensor].clear()
        if (index := self._decoding.pop(sensor, None)) is not None:
            self._strikes[sensor, index] += 1
            if self._strikes[sensor, index] >= MAX_STRIKES:
                name = self._entries[sensor][index].name
                self._spoil(
                    sensor, index, f"{name}: reading it kills the ingest. Replace the file."
                )

    def handle(self, sensor: str, message: Message, now: float) -> None:
        asked = self._asked.get(sensor, ())
        if isinstance(message, Started) and message.number in asked:
            self._decoding[sensor] = message.number
        elif isinstance(message, Frame):
            self._decoding.pop(sensor, None)
            if message.info is None:
                self._spoil(sensor, message.index, message.problem or "its ingest cannot read it")
                return
            for work in self._needing(sensor, message.index):
                self._held[sensor].add(message.index)
                work.outcome.infos.setdefault(sensor, message.info)
                work.awaited.discard(sensor)

    def advance(self, now: float, pool: Pool) -> None:
        while self._pending and len(self._board.open) <= pool.window and self._is_due(now, pool):
            frame_set = self._pending.popleft()
            self._board.add(Work(self._job.outcome(frame_set), now, now, set(frame_set.members)))
        for sensor in self.present:
            wanted = tuple(
                work.outcome.set.members[sensor].index
                for work in self._board.open.values()
                if self._has_use_for(work, sensor)
            )
            if wanted != self._asked.get(sensor, ()):
                self._asked[sensor] = wanted
                self._held[sensor].intersection_update(wanted)
                self._send(sensor, Hold(indexes=wanted))

    def holds(self, sensor: str, index: int) -> bool:
        return index in self._held[sensor]

    def settle(self, work: Work) -> None:
        """`advance` lets the frames go, since the set is off the board."""

    def _has_use_for(self, work: Work, sensor: str) -> bool:
        outcome = work.outcome
        spoilt = all(camera in outcome.errors for camera in outcome.cameras_of(sensor))
        return sensor in outcome.set.members and not spoilt

    def _is_due(self, now: float, pool: Pool) -> bool:
        if not self._options.pace or not self._pending:
            return True
        if not pool.ready:
            return False
        first = self._pending[0]
        stamp, rate = first.timestamp_ns, self._job.settings.output.rate
        moment = first.frame / rate if stamp is None else stamp / 1e9
        if self._epoch is None:
            self._epoch = now - moment
        return now >= self._epoch + moment

    def _needing(self, sensor: str, index: int) -> Iterator[Work]:
        for work in self._board.open.values():
            member = work.outcome.set.members.get(sensor)
            if member and member.index == index:
                yield work

    def _spoil(self, sensor: str, index: int, reason: str) -> None:
        for work in self._needing(sensor, index):
            work.awaited.discard(sensor)
            for camera in work.outcome.cameras_of(sensor):
                self._board.fail(work, camera, reason)
