"""Groups the frames of different cameras into sets, by their keys. It has no clock of its own."""

import math
import statistics
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")

# Frames closer than this were queued somewhere and came out together: no camera is that fast.
_BURST_NS = 2_000_000
_FIRST_TOLERANCE_NS = 500_000_000
# How long a set waits for a missing frame.
_WAIT_SECONDS = 1.0
_WAIT_SECONDS_AT_START = 2.0
_WAIT_SECONDS_FOR_FILES = 10.0


@dataclass
class _SensorQueue(Generic[Item]):
    frames: deque[tuple[Any, float, Item]] = field(default_factory=deque)  # key, arrival, item
    gaps: deque[int] = field(default_factory=lambda: deque(maxlen=31))
    last_key: Any = None
    last_arrival: float | None = None
    ended: bool = False


class Matcher(Generic[Item]):
    """Takes each sensor's frames in order, and gives out every one of them in exactly one set.

    Keys are times in nanoseconds or, with `exact`, values that must be equal. With no tolerance
    given, times match within half a frame period.
    """

    def __init__(
        self, sensors: Sequence[str], tolerance_ns: int | None = None, exact: bool = False
    ):
        self._queues = {sensor: _SensorQueue[Item]() for sensor in sensors}
        self._tolerance, self._exact, self._are_files = tolerance_ns, exact, exact
        self._began = math.inf

    @property
    def period_ns(self) -> int | None:
        """The quickest camera's median frame period, once timestamps have shown it."""
        periods = [statistics.median_low(q.gaps) for q in self._queues.values() if q.gaps]
        return min(periods, default=None)

    def __len__(self) -> int:
        return sum(len(queue.frames) for queue in self._queues.values())

    def push(self, sensor: str, key: Any, item: Item, now: float = 0.0) -> None:
        queue = self._queues[sensor]
        if not self._exact and queue.last_key is not None and key - queue.last_key >= _BURST_NS:
            queue.gaps.append(key - queue.last_key)
        queue.frames.append((key, now, item))
        self._began = min(self._began, now)
        queue.last_key, queue.last_arrival, queue.ended = key, now, False

    def rekey(
        self, key_of: Callable[[str, Item], Any], exact: bool, tolerance_ns: int | None
    ) -> None:
        """Gives the waiting files new keys, after their rule has changed."""
        self._exact, self._tolerance, self._are_files = exact, tolerance_ns, True
        for sensor, old in self._queues.items():
            queue = self._queues[sensor] = _SensorQueue()
            for _, arrival, item in old.frames:
                self.push(sensor, key_of(sensor, item), item, arrival)
            queue.last_arrival, queue.ended = old.last_arrival, old.ended

    def end(self, sensor: str) -> None:
        """Stops waiting for this sensor, until it pushes again."""
        self._queues[sensor].ended = True

    def sets(self, now: float | None) -> Iterator[dict[str, Item]]:
        """Yields the sets that need not wait any longer. With `now` None, that is all of them."""
        period = self.period_ns
        while heads := {name: q.frames[0] for name, q in self._queues.items() if q.frames}:
            earliest, arrival, _ = min(heads.values(), key=lambda head: head[0])
            keys = {name: head[0] for name, head in heads.items()}
            if now is not None and self._should_wait(keys, arrival, now, period):
                return
            latest = earliest
            if not self._exact:
                tolerance = self._tolerance_for(period)
                # Free-running cameras can span a whole period, yet lie within half of the first.
                near = (key for key in keys.values() if key - earliest <= tolerance)
                latest = (next(near) if self._tolerance is None else earliest) + tolerance
            yield {s: self._queues[s].frames.popleft()[2] for s in keys if keys[s] <= latest}

    def _tolerance_for(self, period: int | None) -> int:
        if self._tolerance is not None:
            return self._tolerance
        return _FIRST_TOLERANCE_NS if period is None else period // 2

    def _should_wait(
        self, keys: dict[str, Any], arrival: float, now: float, period: int | None
    ) -> bool:
        absent = [q.last_arrival for q in self._queues.values() if not q.frames and not q.ended]
        if self._are_files:
            return any(now - max(arrival, last or 0) < _WAIT_SECONDS_FOR_FILES for last in absent)
        apart = max(keys.values()) - min(keys.values()) > _BURST_NS
        if apart and period is None and self._tolerance is None:
            return now - arrival < _WAIT_SECONDS  # a second frame will tell the period
        tolerance = self._tolerance_for(period) / 1e9
        for last in absent:
            if last is None and now - self._began < _WAIT_SECONDS_AT_START:
                return True
            silence = max(_WAIT_SECONDS, 3 * (period or 0) / 1e9)
            alive = last is not None and now - last < silence
            if now - arrival < (max(_WAIT_SECONDS, tolerance) if alive else tolerance):
                return True
        return False
