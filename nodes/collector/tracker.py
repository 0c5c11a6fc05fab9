"""Tracks the frame sets that are under way. It has no socket and no clock."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from rigpipe.pipeline.set_work import SetWork
from rigpipe.sync.sets import SetResult


@dataclass(eq=False)
class TrackedSet:
    result: SetResult
    arrival: float  # of its first frame
    queued: float  # when it was matched
    awaited: set[str] = field(default_factory=set)  # sensors that are still decoding
    work: SetWork | None = None  # once it has started
    preparing: int = 0  # finished pictures that the sinks are still working on

    @property
    def frame(self) -> int:
        return self.result.set.frame

    @property
    def is_done(self) -> bool:
        return self.work.done and not self.preparing if self.work else bool(self.result.dropped)

    def fail(self, camera: str, reason: str) -> None:
        if self.work:
            self.work.drop(camera, reason)
        else:
            self.result.errors.setdefault(camera, reason)


class SetTracker:
    """Tracks frame sets from matching to writing. They start and finish in order, once each."""

    def __init__(self) -> None:
        self.open: dict[int, TrackedSet] = {}  # every set that is not yet in the manifest
        self.waiting: deque[TrackedSet] = deque()
        self.active: dict[int, TrackedSet] = {}  # started, and so holding memory for its views
        self._unfinished: deque[TrackedSet] = deque()

    def add(self, tracked: TrackedSet) -> None:
        self.open[tracked.frame] = tracked
        self._unfinished.append(tracked)
        if tracked.result.dropped is None:
            self.waiting.append(tracked)

    def start(self, window: int, work_for: Callable[[TrackedSet], SetWork]) -> None:
        """Starts the sets that there is room for."""
        while self.waiting and not self.waiting[0].awaited and len(self.active) < window:
            tracked = self.waiting.popleft()
            tracked.work, self.active[tracked.frame] = work_for(tracked), tracked

    def work_of(self, frame: int) -> SetWork | None:
        return self.active[frame].work if frame in self.active else None

    def drop_stale(self, before: float, reason: str) -> Iterator[TrackedSet]:
        """Drops the waiting sets that were queued before a time, but never the newest."""
        while len(self.waiting) > 1 and self.waiting[0].queued < before:
            tracked = self.waiting.popleft()
            tracked.result.dropped = reason
            yield tracked

    def abandon(self, tracked: TrackedSet, reason: str) -> None:
        """Drops a set whole or, if some of it is already being written, fails the rest."""
        if tracked.work:
            tracked.work.abandon(reason)
        elif tracked.result.dropped is None:
            self.waiting.remove(tracked)
            tracked.result.dropped = reason

    def finished(self) -> Iterator[TrackedSet]:
        """Yields the sets that are ready for the manifest, in order."""
        while self._unfinished and self._unfinished[0].is_done:
            yield self._unfinished.popleft()

    def commit(self, tracked: TrackedSet) -> None:
        """Forgets a set that is in the manifest."""
        del self.open[tracked.frame]
        self.active.pop(tracked.frame, None)
