"""The sets that are under way, from matched to written. No socket and no clock is in here."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from rigpipe.pipeline.sets import SetResult


@dataclass(eq=False)
class Work:
    outcome: SetResult
    arrival: float  # of its first frame
    queued: float  # when it was whole, or was waited for no longer
    awaited: set[str] = field(default_factory=set)  # sensors that are still decoding
    started: bool = False
    solving: dict[str, int] = field(default_factory=dict)  # tiles to come, by camera
    writing: set[str] = field(default_factory=set)  # cameras

    @property
    def frame(self) -> int:
        return self.outcome.set.frame

    @property
    def is_done(self) -> bool:
        begun = self.started or self.outcome.dropped is not None
        return begun and not self.solving and not self.writing


class SetTracker:
    """Sets start in order and finish in order, each exactly once."""

    def __init__(self) -> None:
        self.open: dict[int, Work] = {}  # every set that is not yet in the manifest
        self.waiting: deque[Work] = deque()
        self.active: dict[int, Work] = {}  # started, and so holding memory for its views
        self._unfinished: deque[Work] = deque()

    def add(self, work: Work) -> None:
        self.open[work.frame] = work
        self._unfinished.append(work)
        if work.outcome.dropped is None:
            self.waiting.append(work)

    def start(self, window: int, tiles: Mapping[str, int]) -> Iterator[Work]:
        """Starts the sets that there is room for. `tiles` counts each camera's."""
        while self.waiting and not self.waiting[0].awaited and len(self.active) < window:
            work = self.waiting.popleft()
            outcome = work.outcome
            work.started, self.active[work.frame] = True, work
            work.solving = {
                camera: tiles[camera]
                for camera, sensor in outcome.sensor_of.items()
                if sensor in outcome.infos and camera not in outcome.errors
            }
            yield work

    def drop_stale(self, before: float, reason: str) -> Iterator[Work]:
        """Drops the waiting sets that were queued before a time, but never the newest."""
        while len(self.waiting) > 1 and self.waiting[0].queued < before:
            work = self.waiting.popleft()
            work.outcome.dropped = reason
            yield work

    def abandon(self, work: Work, reason: str) -> None:
        """Drops a set whole or, if some of it is already being written, fails the rest."""
        if not work.started and work.outcome.dropped is None:
            self.waiting.remove(work)
            work.outcome.dropped = reason
        elif work.solving and not (work.writing or work.outcome.written):
            work.solving, work.outcome.dropped = {}, reason
        for camera in list(work.solving):
            self.fail(work, camera, f'camera "{camera}": {reason}')

    def fail(self, work: Work, camera: str, reason: str) -> None:
        if work.solving.pop(camera, None) is not None or not work.started:
            work.outcome.errors.setdefault(camera, reason)

    def solved(self, work: Work) -> list[str]:
        """The cameras whose last tile has come, which now count as being written."""
        cameras = [camera for camera, left in work.solving.items() if not left]
        for camera in cameras:
            del work.solving[camera]
            work.writing.add(camera)
        return cameras

    def written(self, work: Work, camera: str) -> None:
        work.writing.remove(camera)
        work.outcome.written.append(camera)

    def finished(self) -> Iterator[Work]:
        """The sets that are ready for the manifest."""
        while self._unfinished and self._unfinished[0].is_done:
            yield self._unfinished.popleft()

    def settle(self, work: Work) -> None:
        del self.open[work.frame]
        self.active.pop(work.frame, None)
