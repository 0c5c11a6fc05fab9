"""Counts what happens in a run, for those who watch it."""

import logging
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any, get_args

from rigpipe.output.viewset import Status
from rigpipe.pipeline.sets import SetResult

from .status import CameraStatus, WorkerStatus

log = logging.getLogger(__name__)

_RATE_SECONDS = 5.0
_LOST_WORKERS_SHOWN = 8


class Rate:
    """An amount a second, lately."""

    def __init__(self) -> None:
        self._events: deque[tuple[float, float]] = deque()

    def add(self, now: float, amount: float = 1) -> None:
        self._events.append((now, amount))
        while len(self._events) > 2 and now - self._events[1][0] > _RATE_SECONDS:
            self._events.popleft()

    def per_second(self, now: float) -> float:
        if len(self._events) < 2:
            return 0.0
        (first, skipped), (last, _) = self._events[0], self._events[-1]
        gap = (last - first) / (len(self._events) - 1)
        if now - last > max(_RATE_SECONDS, 3 * gap):
            return 0.0
        span = max(last - first, now - first - gap, 1e-3)
        return (sum(amount for _, amount in self._events) - skipped) / span


@dataclass
class Figures:
    """Of one camera or one worker."""

    rate: Rate = field(default_factory=Rate)
    count: int = 0
    drops: int = 0
    latency: float | None = None
    skew: float | None = None
    heard: float | None = None
    last_error: str | None = None
    lost: bool = False

    def note(self, now: float, amount: float = 1) -> None:
        self.rate.add(now, amount)
        self.count, self.heard = self.count + 1, now


class Tally:
    def __init__(self, cameras: list[str]) -> None:
        self.sets = Counter(dict.fromkeys(get_args(Status), 0))
        self.rate = Rate()
        self.latency: float | None = None
        self.cameras = {name: Figures() for name in cameras}
        self.workers: dict[str, Figures] = {}

    def worker_joined(self, name: str) -> None:
        self.workers.setdefault(name, Figures()).lost = False
        lost = [each for each, figures in self.workers.items() if figures.lost]
        for each in lost[:-_LOST_WORKERS_SHOWN]:
            del self.workers[each]

    def with_kept(self, kept: Counter[str]) -> dict[str, int]:
        """The sets by status, with those of earlier runs into the same folder."""
        return {status: count + kept[status] for status, count in self.sets.items()}

    def settled(self, outcome: SetResult, now: float) -> None:
        self.sets[outcome.status] += 1
        for reason in dict.fromkeys(outcome.errors.values()):
            log.error("frame %d failed: %s", outcome.set.frame, reason)
        if outcome.written:
            self.rate.add(now)
            self.latency = outcome.latency
        earliest = outcome.set.timestamp_ns
        for camera, figures in self.cameras.items():
            member = outcome.set.members.get(outcome.sensor_of[camera])
            if member and member.timestamp_ns is not None and earliest is not None:
                figures.skew = (member.timestamp_ns - earliest) / 1e9
            if camera in outcome.written:
                figures.latency = outcome.latency
            else:
                figures.drops += 1
            error = outcome.errors.get(camera) or outcome.lost.get(camera)
            figures.last_error = error or figures.last_error

    def camera_status(self, name: str, state: Any, now: float) -> CameraStatus:
        f = self.cameras[name]
        rate = f.rate.per_second(now) if state == "running" else 0.0
        return CameraStatus(name, state, rate, f.latency, f.skew, f.count, f.drops, f.last_error)

    def worker_status(self, name: str, working: bool, now: float) -> WorkerStatus:
        f = self.workers[name]
        state: Any = "lost" if f.lost else "working" if working else "idle"
        rate = 0.0 if f.lost else f.rate.per_second(now)
        return WorkerStatus(name, state, rate, f.latency, f.count, f.drops, f.last_error)
