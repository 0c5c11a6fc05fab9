"""Decides which frames of different cameras belong together. It has no clock of its own."""

import math
import statistics
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

Item = TypeVar("Item")

# Frames closer than this were queued somewhere and came out together: no camera is that fast.
_BURST_NS = 2_000_000
_FIRST_TOLERANCE_NS = 500_000_000
_PATIENCE = 1.0
_PATIENCE_AT_START = 2.0
_PATIENCE_FOR_FILES = 10.0


@dataclass
class _Lane(Generic[Item]):
    frames: deque[tuple[int, float, Item]] = field(default_factory=deque)  # key, arrival, item
    gaps: deque[int] = field(default_factory=lambda: deque(maxlen=31))
    last_key: int | None = None
    heard: float | None = None
    ended: bool = False


class Matcher(Generic[Item]):
    """Takes each sensor's frames in order, and gives out every one of them in exactly one set.

    Keys are times in nanoseconds or, with `exact`, numbers that must be equal. With no tolerance
    given, frames match within half a frame period.
    """

    def __init__(
        self, sensors: Sequence[str], tolerance_ns: int | None = None, exact: bool = False
    ):
        self._lanes = {sensor: _Lane[Item]() for sensor in sensors}
        self._tolerance, self._exact = (0 if exact else tolerance_ns), exact
        self._began = math.inf

    @property
    def period_ns(self) -> int | None:
        periods = [statistics.median_low(lane.gaps) for lane in self._lanes.values() if lane.gaps]
        return min(periods, default=None)

    def __len__(self) -> int:
        return sum(len(lane.frames) for lane in self._lanes.values())

    def push(self, sensor: str, key: int, item: Item, now: float = 0.0) -> None:
        lane = self._lanes[sensor]
        if lane.last_key is not None and key - lane.last_key >= _BURST_NS:
            lane.gaps.append(key - lane.last_key)
        lane.frames.append((key, now, item))
        self._began = min(self._began, now)
        lane.last_key, lane.heard, lane.ended = key, now, False

    def end(self, sensor: str) -> None:
        """Nothing is waited for from this sensor until it has pushed again."""
        self._lanes[sensor].ended = True

    def sets(self, now: float | None) -> Iterator[dict[str, Item]]:
        """The sets that need not wait any longer. With `now` None, that is all of them."""
        period = self.period_ns
        while heads := {name: lane.frames[0] for name, lane in self._lanes.items() if lane.frames}:
            earliest, arrival, _ = min(heads.values(), key=lambda head: head[0])
            keys = {name: head[0] for name, head in heads.items()}
            if now is not None and self._should_wait(keys, arrival, now, period):
                return
            tolerance = self._tolerance_for(period)
            # Free-running cameras can span a whole period, yet lie within half of the first one.
            near = (key for key in keys.values() if key - earliest <= tolerance)
            center = next(near) if self._tolerance is None else earliest
            yield {
                name: self._lanes[name].frames.popleft()[2]
                for name, key in keys.items()
                if key - center <= tolerance
            }

    def _tolerance_for(self, period: int | None) -> int:
        if self._tolerance is not None:
            return self._tolerance
        return _FIRST_TOLERANCE_NS if period is None else period // 2

    def _should_wait(
        self, keys: dict[str, int], arrival: float, now: float, period: int | None
    ) -> bool:
        absent = [lane for lane in self._lanes.values() if not lane.frames and not lane.ended]
        if self._exact:
            return any(now - max(arrival, lane.heard or 0) < _PATIENCE_FOR_FILES for lane in absent)
        in_doubt = max(keys.values()) - min(keys.values()) > _BURST_NS
        if in_doubt and period is None and self._tolerance is None:
            return now - arrival < _PATIENCE  # a second frame will tell the period
        tolerance = self._tolerance_for(period) / 1e9
        for lane in absent:
            if lane.heard is None and now - self._began < _PATIENCE_AT_START:
                return True
            silence = max(_PATIENCE, 3 * (period or 0) / 1e9)
            alive = lane.heard is not None and now - lane.heard < silence
            if now - arrival < (max(_PATIENCE, tolerance) if alive else tolerance):
                return True
        return False
