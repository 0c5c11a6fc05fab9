"""Which worker gets which tile, and when a tile is given up. No socket and no clock is in here."""

import bisect
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

MAX_STRIKES = 4
_FIRST_DEADLINE = 5.0
_MIN_DEADLINE = 0.3
_RETRY_DELAY = 0.1


class Task(NamedTuple):
    frame: int
    camera: int
    tile: int


@dataclass(eq=False)
class Grant:
    """A task in one worker's hands. It is `wanted` until the task is done or cancelled."""

    number: int
    worker: bytes
    task: Task
    since: float
    started: bool = False
    tables_sent: bool = False  # once only, so that a worker cannot make a queue grow by asking
    wanted: bool = True


@dataclass
class _Progress:
    grants: list[Grant] = field(default_factory=list)
    strikes: int = 0
    not_before: float = 0.0


@dataclass
class _Worker:
    credit: int = 0
    grants: dict[int, Grant] = field(default_factory=dict)
    knows: set[tuple[int, int]] = field(default_factory=set)  # tiles whose tables it has had


class Scheduler:
    """Every task ends once: `finish` returns it, it turns up in `failed`, or it is cancelled."""

    def __init__(self) -> None:
        self.failed: list[tuple[Task, str]] = []  # for the caller to take away
        self.revoked: list[Grant] = []  # likewise: their workers can be told to stop
        self.retries = 0
        self._tasks: dict[Task, _Progress] = {}
        self._queue: list[Task] = []
        self._workers: dict[bytes, _Worker] = {}
        self._durations: deque[float] = deque(maxlen=64)
        self._numbers = itertools.count()

    @property
    def queued(self) -> int:
        return len(self._queue)

    @property
    def capacity(self) -> int:
        """How many tiles the pool can hold at once."""
        return sum(worker.credit + len(worker.grants) for worker in self._workers.values())

    def holding(self, worker: bytes) -> int:
        return len(self._workers[worker].grants)

    def grant(self, worker: bytes, number: int) -> Grant | None:
        return self._workers[worker].grants.get(number)

    def add(self, task: Task) -> None:
        self._tasks[task] = _Progress()
        bisect.insort(self._queue, task)

    def cancel(self, unwanted: Callable[[Task], bool]) -> None:
        for task in list(filter(unwanted, self._tasks)):
            self._end(task)

    def recall(self, cut_off: Callable[[Task], bool]) -> None:
        """Has workers give back the tasks whose samples they can no longer get."""
        held = (self._tasks[task].grants for task in filter(cut_off, self._tasks))
        self.revoked += [grant for grants in held for grant in grants if not grant.started]

    def join(self, worker: bytes) -> None:
        self._workers[worker] = _Worker()

    def ask(self, worker: bytes, count: int, most: int) -> None:
        state = self._workers[worker]
        state.credit = min(state.credit + count, most - len(state.grants))

    def leave(self, worker: bytes, now: float) -> int:
        """Returns how many tiles were handed on."""
        grants = [grant for grant in self._workers.pop(worker).grants.values() if grant.wanted]
        for grant in grants:
            self._take_back(grant, now, "its worker died" if grant.started else None)
        return len(grants)

    def finish(self, grant: Grant, now: float) -> Task | None:
        """None for a late duplicate."""
        self._close(grant)
        if not grant.wanted:
            return None
        self._durations.append(now - grant.since)
        self._tasks[grant.task].grants.remove(grant)
        self._end(grant.task)
        return grant.task

    def decline(self, grant: Grant, now: float, fault: str | None) -> None:
        """`fault` is given where the tile itself may be to blame."""
        self._close(grant)
        if grant.wanted:
            self._take_back(grant, now, fault)

    def assign(self, now: float, available: Callable[[Task], bool]) -> Iterator[Grant]:
        """Oldest frames first, each to the least loaded worker that has asked."""
        while asking := [name for name, worker in self._workers.items() if worker.credit > 0]:
            name = min(asking, key=self.holding)
            task = self._next_queued(self._workers[name], now, available)
            if task is not None:
                self._queue.remove(task)
            elif self.holding(name) or (task := self._overdue(now, available)) is None:
                return
            else:
                self.retries += 1
            grant = Grant(next(self._numbers), name, task, now)
            worker = self._workers[name]
            worker.credit -= 1
            worker.grants[grant.number] = grant
            worker.knows.add(task[1:])
            self._tasks[task].grants.append(grant)
            yield grant

    def _next_queued(
        self, worker: _Worker, now: float, available: Callable[[Task], bool]
    ) -> Task | None:
        first = None
        for task in self._queue:
            if first is not None and task[:2] != first[:2]:
                break
            if self._tasks[task].not_before <= now and available(task):
                if task[1:] in worker.knows:
                    return task
                first = first or task
        return first

    def _overdue(self, now: float, available: Callable[[Task], bool]) -> Task | None:
        """A tile that is taking so long that an idle worker may as well do it too."""
        usual = sorted(self._durations)
        deadline = max(_MIN_DEADLINE, 2 * usual[len(usual) * 9 // 10]) if usual else _FIRST_DEADLINE
        late = (
            task
            for task, progress in self._tasks.items()
            if progress.grants
            and now - progress.grants[-1].since > deadline * len(progress.grants)
            and available(task)
        )
        return min(late, default=None)

    def _close(self, grant: Grant) -> None:
        worker = self._workers[grant.worker]
        del worker.grants[grant.number]
        worker.credit += 1

    def _take_back(self, grant: Grant, now: float, fault: str | None) -> None:
        progress = self._tasks.get(grant.task)
        if progress is None:
            return
        progress.grants.remove(grant)
        progress.strikes += fault is not None
        if fault is not None and progress.strikes >= MAX_STRIKES:
            self.failed.append((grant.task, f"a tile failed {MAX_STRIKES} times: {fault}"))
            self._end(grant.task)
        elif not progress.grants:
            self.retries += 1
            progress.not_before = now + _RETRY_DELAY
            bisect.insort(self._queue, grant.task)

    def _end(self, task: Task) -> None:
        for grant in self._tasks.pop(task).grants:
            grant.wanted = False
            self.revoked.append(grant)
        position = bisect.bisect_left(self._queue, task)
        if self._queue[position : position + 1] == [task]:
            del self._queue[position]
