"""Drives the open sets: their tasks go to the pool, and their sums and writing to other threads."""

import queue
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from rigpipe.core.limits import core_count
from rigpipe.pipeline.canvases import Canvases
from rigpipe.pipeline.run_output import RunOutput
from rigpipe.pipeline.set_work import Settling, SetWork

from ..wire.sockets import Waker
from .scheduler import Scheduler
from .tracker import SetTracker, TrackedSet


class SetDriver:
    """Is called from the socket thread only. The other threads' errors come out of `collect`."""

    def __init__(
        self, output: RunOutput, tracker: SetTracker, scheduler: Scheduler, waker: Waker
    ) -> None:
        self._output, self._tracker, self._scheduler = output, tracker, scheduler
        self._waker, self._canvases = waker, Canvases()
        # Apart from the slow writing, since workers wait for these sums.
        self._settling = ThreadPoolExecutor(1, "settling")
        self._preparing = ThreadPoolExecutor(max(2, core_count()), "stills")
        self._writing = ThreadPoolExecutor(1, "sets")
        self._callbacks: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.busy = 0
        for sink in output.sinks:
            self._preparing.submit(sink.load)

    @property
    def held_bytes(self) -> int:
        works = (tracked.work for tracked in list(self._tracker.active.values()))
        return sum(picture.nbytes for work in works if work for picture in work.held)

    def work_for(self, tracked: TrackedSet) -> SetWork:
        return SetWork(self._output.job, tracked.result, self._canvases)

    def advance(self, now: float, written: Callable[[TrackedSet], None]) -> None:
        """Starts all that can start. `written` is called for each set that is in the manifest."""
        tracker, scheduler = self._tracker, self._scheduler
        while scheduler.failed:
            task, reason = scheduler.failed.pop()
            if (work := tracker.work_of(task.frame)) and work.wants(task):
                work.drop(task.camera, f'camera "{task.camera}": {reason}')
        scheduler.cancel(lambda task: not ((w := tracker.work_of(task.frame)) and w.wants(task)))
        for tracked in tracker.active.values():
            if tracked.work and not tracked.work.done:
                self._advance(tracked, tracked.work)
        for tracked in tracker.finished():
            tracked.result.latency = now - tracked.arrival if tracked.result.written else None
            self._write(tracked, written)

    def collect(self) -> None:
        while not self._callbacks.empty():
            self.busy -= 1
            self._callbacks.get()()

    def close(self) -> None:
        for pool in (self._settling, self._preparing, self._writing):
            pool.shutdown(cancel_futures=True)

    def _advance(self, tracked: TrackedSet, work: SetWork) -> None:
        def prepared(_: None) -> None:
            tracked.preparing -= 1

        for task in work.ready():
            if isinstance(task, Settling):
                self._submit(self._settling, task.run, partial(work.accept, task))
            else:
                self._scheduler.add(task)
        for name, picture in work.finished().items():
            tracked.result.set = frame_set = self._output.named(tracked.result.set)
            for sink in (sink for sink in self._output.sinks if sink.prepares):
                tracked.preparing += 1
                prepare = partial(sink.prepare, frame_set.label, name, picture)
                self._submit(self._preparing, prepare, prepared)

    def _write(self, tracked: TrackedSet, written: Callable[[TrackedSet], None]) -> None:
        pictures = tracked.work.pictures if tracked.work else {}

        def done(_: None) -> None:
            self._canvases.give_back(pictures)
            written(tracked)

        self._submit(self._writing, partial(self._output.write, tracked.result, pictures), done)

    def _submit(
        self, pool: ThreadPoolExecutor, job: Callable[[], Any], then: Callable[[Any], None]
    ) -> None:
        def enqueue(future: Any) -> None:
            self._callbacks.put(lambda: then(future.result()))
            self._waker.wake()

        self.busy += 1
        pool.submit(job).add_done_callback(enqueue)
