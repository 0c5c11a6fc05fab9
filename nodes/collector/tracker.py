"""Tracks the frame sets that are under way. It has no socket and no clock."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from rigpipe.core.arrays import Array
from rigpipe.sync.sets import SetResult


@dataclass(eq=False)
class TrackedSet:
    result: SetResult
    arrival: float  # of its first frame
    queued: float  # when it was matched
    awaited: set[str] = field(default_factory=set)  # sensors that are still decoding
    started: bool = False
    solving: dict[str, int] = field(default_factory=dict)  # tiles to come, by camera
    writing: set[str] = field(default_factory=set)  # cameras
    joined: tuple[str, ...] = ()  # the cameras that its seams and panorama are being made from
    seams: dict[int, Array] = field(default_factory=dict)  # their tasks' results, by number
    joined_tasks: int = 0  # seams, and then regions, to come

    @property
    def frame(self) -> int:
        return self.result.set.frame

    @property
    def is_done(self) -> bool:
        begun = self.started or self.result.dropped is not None
        return begun and not self.solving and not self.writing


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

    def start(self, window: int, tiles: Mapping[str, int]) -> Iterator[TrackedSet]:
        """Starts the sets that there is room for. `tiles` counts each camera's."""
        while self.waiting and not self.waiting[0].awaited and len(self.active) < window:
            tracked = self.waiting.popleft()
            tracked.started, self.active[tracked.frame] = True, tracked
            tracked.solving = {camera: tiles[camera] for camera in tracked.result.usable_cameras}
            yield tracked

    def drop_stale(self, before: float, reason: str) -> Iterator[TrackedSet]:
        """Drops the waiting sets that were queued before a time, but never the newest."""
        while len(self.waiting) > 1 and self.waiting[0].queued < before:
            tracked = self.waiting.popleft()
            tracked.result.dropped = reason
            yield tracked

    def abandon(self, tracked: TrackedSet, reason: str) -> None:
        """Drops a set whole or, if some of it is already being written, fails the rest."""
        if not tracked.started and tracked.result.dropped is None:
            self.waiting.remove(tracked)
            tracked.result.dropped = reason
        elif tracked.solving and not (tracked.writing or tracked.result.written):
            tracked.solving, tracked.result.dropped = {}, reason
        for camera in list(tracked.solving):
            self.fail(tracked, camera, f'camera "{camera}": {reason}')

    def fail(self, tracked: TrackedSet, camera: str, reason: str) -> None:
        if tracked.solving.pop(camera, None) is not None or not tracked.started:
            tracked.result.errors.setdefault(camera, reason)

    def solved(self, tracked: TrackedSet) -> list[str]:
        """Returns the cameras whose last tile has come, and marks them as being written.

        With seams they all wait for the last, since those are made again if one of them fails.
        """
        if tracked.joined and (tracked.joined_tasks or any(tracked.solving.values())):
            return []
        cameras = [camera for camera, left in tracked.solving.items() if not left]
        for camera in cameras:
            del tracked.solving[camera]
            tracked.writing.add(camera)
        return cameras

    def written(self, tracked: TrackedSet, cameras: Sequence[str]) -> None:
        tracked.writing.difference_update(cameras)
        tracked.result.written += cameras

    def finished(self) -> Iterator[TrackedSet]:
        """Yields the sets that are ready for the manifest, in order."""
        while self._unfinished and self._unfinished[0].is_done:
            yield self._unfinished.popleft()

    def settle(self, tracked: TrackedSet) -> None:
        """Forgets a set that is in the manifest."""
        del self.open[tracked.frame]
        self.active.pop(tracked.frame, None)
