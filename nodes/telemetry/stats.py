"""Counts a run's sets, and each camera's and worker's rate, latency and drops."""

import logging
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any, get_args

from rigpipe.sync.sets import SetResult, Status

from .status import CameraStatus, WorkerStatus

log = logging.getLogger(__name__)

_RATE_SECONDS = 5.0
_LOST_WORKERS_SHOWN = 8
_MAX_WARNINGS = 64


class Rate:
    """Measures an amount a second, over the last few seconds."""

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
class NodeStats:
    """Holds the statistics of one camera or one worker. Times are in seconds."""

    rate: Rate = field(default_factory=Rate)
    count: int = 0
    drops: int = 0
    latency: float | None = None
    skew: float | None = None
    last_seen: float | None = None
    last_error: str | None = None
    lost: bool = False

    def record(self, now: float, amount: float = 1) -> None:
        self.rate.add(now, amount)
        self.count, self.last_seen = self.count + 1, now


class RunStats:
    """Holds a run's statistics. `kept` counts the sets of earlier runs, by status."""

    def __init__(self, cameras: list[str], kept: Counter[str]) -> None:
        self.kept, self._made = kept, Counter[str]()
        self.rate = Rate()
        self.latency: float | None = None
        self.cameras = {name: NodeStats() for name in cameras}
        self.workers: dict[str, NodeStats] = {}
        self._warned: set[str] = set()

    def worker_joined(self, name: str) -> None:
        self.workers.setdefault(name, NodeStats()).lost = False
        lost = [each for each, node in self.workers.items() if node.lost]
        for each in lost[:-_LOST_WORKERS_SHOWN]:
            del self.workers[each]

    @property
    def sets(self) -> dict[str, int]:
        """The sets by status, with those that earlier runs left in the same folder."""
        return {status: self._made[status] + self.kept[status] for status in get_args(Status)}

    def committed(self, result: SetResult, now: float) -> None:
        """Counts a set that is now in the manifest, and logs its errors and new warnings."""
        self._made[result.status] += 1
        for reason in dict.fromkeys(result.errors.values()):
            log.error("frame %d failed: %s", result.set.frame, reason)
        for warning in (text for info in result.infos.values() for text in info.warnings):
            if warning not in self._warned and len(self._warned) < _MAX_WARNINGS:
                self._warned.add(warning)
                log.warning("%s", warning)
        if result.written:
            self.rate.add(now)
            self.latency = result.latency
        earliest = result.set.timestamp_ns
        for camera, node in self.cameras.items():
            member = result.set.members.get(result.sensor_of[camera])
            if member and member.timestamp_ns is not None and earliest is not None:
                node.skew = (member.timestamp_ns - earliest) / 1e9
            if camera in result.written:
                node.latency = result.latency
            else:
                node.drops += 1
            error = result.errors.get(camera) or result.lost.get(camera)
            node.last_error = error or node.last_error

    def camera_status(self, name: str, state: Any, clock: float | None, now: float) -> CameraStatus:
        node = self.cameras[name]
        rate = node.rate.per_second(now) if state == "running" else 0.0
        return CameraStatus(
            name,
            state,
            rate,
            node.latency,
            node.skew,
            node.count,
            node.drops,
            node.last_error,
            clock,
        )

    def worker_status(self, name: str, working: bool, now: float) -> WorkerStatus:
        node = self.workers[name]
        state: Any = "lost" if node.lost else "working" if working else "idle"
        rate = 0.0 if node.lost else node.rate.per_second(now)
        return WorkerStatus(
            name, state, rate, node.latency, node.count, node.drops, node.last_error
        )
