"""Decides which worker gets which task, and when one is given up. It has no socket or clock."""

import bisect
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from rigpipe.render.task import AnyTask

MAX_ATTEMPTS = 4
_FIRST_DEADLINE = 5.0
_MIN_DEADLINE = 0.3
_RETRY_DELAY = 0.1


@dataclass(eq=False)
class Assignment:
    """Records a task that one worker holds. It is `wanted` until done or cancelled."""

    number: int
    worker: bytes
    task: AnyTask
    since: float
    started: bool = False
    # Each is sent once only, so that a worker cannot make a queue grow by asking.
    tables_sent: set[bytes] = field(default_factory=set)
    wanted: bool = True


@dataclass
class _TaskState:
    assignments: list[Assignment] = field(default_factory=list)
    failures: int = 0
    not_before: float = 0.0


@dataclass
class _WorkerState:
    credit: int = 0
    assignments: dict[int, Assignment] = field(default_factory=dict)
    tiles: set[bytes] = field(default_factory=set)  # digests of the tables that it has had


class Scheduler:
    """Hands out tasks on credit. Each ends once: by `finish`, in `failed`, or cancelled."""

    def __init__(self) -> None:
        self.failed: list[tuple[AnyTask, str]] = []  # for the caller to take away
        self.revoked: list[Assignment] = []  # likewise: their workers can be told to stop
        self.retries = 0
        self._tasks: dict[AnyTask, _TaskState] = {}
        self._queue: list[AnyTask] = []
        self._workers: dict[bytes, _WorkerState] = {}
        self._durations: deque[float] = deque(maxlen=64)
        self._numbers = itertools.count()

    @property
    def queued(self) -> int:
        return len(self._queue)

    @property
    def capacity(self) -> int:
        """How many tiles the pool can hold at once."""
        return sum(worker.credit + len(worker.assignments) for worker in self._workers.values())

    def holding(self, worker: bytes) -> int:
        return len(self._workers[worker].assignments)

    def assignment(self, worker: bytes, number: int) -> Assignment | None:
        return self._workers[worker].assignments.get(number)

    def add(self, task: AnyTask) -> None:
        self._tasks[task] = _TaskState()
        bisect.insort(self._queue, task)

    def cancel(self, unwanted: Callable[[AnyTask], bool]) -> None:
        for task in list(filter(unwanted, self._tasks)):
            self._end(task)

    def recall(self, cut_off: Callable[[AnyTask], bool]) -> None:
        """Has workers give back the tasks whose samples they can no longer get."""
        held = (self._tasks[task].assignments for task in filter(cut_off, self._tasks))
        self.revoked += [
            assignment
            for assignments in held
            for assignment in assignments
            if not assignment.started
        ]

    def join(self, worker: bytes) -> None:
        self._workers[worker] = _WorkerState()

    def add_credit(self, worker: bytes, count: int, max_credit: int) -> None:
        state = self._workers[worker]
        state.credit = min(state.credit + count, max_credit - len(state.assignments))

    def leave(self, worker: bytes, now: float) -> int:
        """Removes a worker, and returns how many of its tasks were queued again."""
        assignments = [
            assignment
            for assignment in self._workers.pop(worker).assignments.values()
            if assignment.wanted
        ]
        for assignment in assignments:
            self._requeue(assignment, now, "its worker died" if assignment.started else None)
        return len(assignments)

    def finish(self, assignment: Assignment, now: float) -> AnyTask | None:
        """Ends an assignment and returns its task, or None if that was no longer wanted."""
        self._close(assignment)
        if not assignment.wanted:
            return None
        self._durations.append(now - assignment.since)
        self._tasks[assignment.task].assignments.remove(assignment)
        self._end(assignment.task)
        return assignment.task

    def decline(self, assignment: Assignment, now: float, fault: str | None) -> None:
        """Takes an assignment back. `fault` is given where the task itself may be the cause."""
        self._close(assignment)
        if assignment.wanted:
            self._requeue(assignment, now, fault)

    def assign(self, now: float, available: Callable[[AnyTask], bool]) -> Iterator[Assignment]:
        """Assigns tasks, oldest sets first, each to the least loaded worker with credit."""
        while asking := [name for name, worker in self._workers.items() if worker.credit > 0]:
            name = min(asking, key=self.holding)
            task = self._next_queued(self._workers[name], now, available)
            if task is not None:
                self._queue.remove(task)
            elif self.holding(name) or (task := self._overdue(now, available)) is None:
                return
            else:
                self.retries += 1
            assignment = Assignment(next(self._numbers), name, task, now)
            worker = self._workers[name]
            worker.credit -= 1
            worker.assignments[assignment.number] = assignment
            worker.tiles.update(each.tile.digest for each in task.inputs)
            self._tasks[task].assignments.append(assignment)
            yield assignment

    def _next_queued(
        self, worker: _WorkerState, now: float, available: Callable[[AnyTask], bool]
    ) -> AnyTask | None:
        first = None
        for task in self._queue:
            # A step is of no use until it is whole, so its tasks may be taken in any order.
            if first is not None and (task.frame, task.step) != (first.frame, first.step):
                break
            if self._tasks[task].not_before <= now and available(task):
                if all(each.tile.digest in worker.tiles for each in task.inputs):
                    return task
                first = first or task
        return first

    def _overdue(self, now: float, available: Callable[[AnyTask], bool]) -> AnyTask | None:
        """Finds a task that is taking so long that an idle worker should do it too."""
        usual = sorted(self._durations)
        deadline = max(_MIN_DEADLINE, 2 * usual[len(usual) * 9 // 10]) if usual else _FIRST_DEADLINE
        late = (
            task
            for task, state in self._tasks.items()
            if state.assignments
            and now - state.assignments[-1].since > deadline * len(state.assignments)
            and available(task)
        )
        return min(late, default=None)

    def _close(self, assignment: Assignment) -> None:
        worker = self._workers[assignment.worker]
        del worker.assignments[assignment.number]
        worker.credit += 1

    def _requeue(self, assignment: Assignment, now: float, fault: str | None) -> None:
        state = self._tasks.get(assignment.task)
        if state is None:
            return
        state.assignments.remove(assignment)
        state.failures += fault is not None
        if fault is not None and state.failures >= MAX_ATTEMPTS:
            self.failed.append((assignment.task, f"a tile failed {MAX_ATTEMPTS} times: {fault}"))
            self._end(assignment.task)
        elif not state.assignments:
            self.retries += 1
            state.not_before = now + _RETRY_DELAY
            bisect.insort(self._queue, assignment.task)

    def _end(self, task: AnyTask) -> None:
        for assignment in self._tasks.pop(task).assignments:
            assignment.wanted = False
            self.revoked.append(assignment)
        position = bisect.bisect_left(self._queue, task)
        if self._queue[position : position + 1] == [task]:
            del self._queue[position]
