"""Pastes tiles into views, and writes them on other threads so that the pool never waits."""

import os
import queue
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from rigpipe.core.arrays import Array
from rigpipe.output.stills import load_writer
from rigpipe.output.viewset import ViewSet
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.render import paste_tile
from rigpipe.pipeline.run_output import RunOutput
from rigpipe.pipeline.sets import SetResult

from ..wire.sockets import Waker

Value = TypeVar("Value")


class Assembler:
    """Holds the images of open sets. Callbacks and writers' errors come out of `collect`."""

    def __init__(self, job: Job, output: RunOutput, waker: Waker) -> None:
        self._job, self._output, self._waker = job, output, waker
        self._canvases: dict[tuple[int, str], list[Array]] = {}
        # Used again as they are: every pixel that a camera sees is written each time.
        self._free: dict[str, list[list[Array]]] = {name: [] for name in job.sensor_of}
        self._stills = ThreadPoolExecutor(max(2, os.cpu_count() or 2), "stills")
        self._sets = ThreadPoolExecutor(1, "sets")
        self._callbacks: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.busy = 0
        self._stills.submit(load_writer, job.settings.output)  # or the first set would wait for it

    @property
    def held_bytes(self) -> int:
        return sum(view.nbytes for views in list(self._canvases.values()) for view in views)

    def paste(self, frame: int, camera: str, placements: Array, pixels: Array) -> None:
        paste_tile(self._canvas(frame, camera), placements, pixels)

    def write_camera(self, frame: int, camera: str, then: Callable[[], None]) -> None:
        """Writes one camera's stills, and calls `then` when all are on disk."""
        views, files = self._views(frame, [camera]), self._output.files
        left = len(views)

        def one_written(_: None) -> None:
            nonlocal left
            left -= 1
            if not left:
                then()

        for name, pixels in views.items():
            self._when_done(self._stills.submit(files.write_view, frame, name, pixels), one_written)
        if not views:
            then()

    def write_set(
        self, result: SetResult, inspect: Callable[[ViewSet], Value], then: Callable[[Value], None]
    ) -> None:
        """Finishes a set. `inspect` runs on the writing thread, before its images are reused."""
        frame = result.set.frame
        views = self._views(frame, result.written)

        def written(value: Value) -> None:
            for camera, free in self._free.items():
                if (canvas := self._canvases.pop((frame, camera), None)) is not None:
                    free.append(canvas)
            then(value)

        self._when_done(
            self._sets.submit(lambda: inspect(self._output.finish(result, views))), written
        )

    def collect(self) -> None:
        while not self._callbacks.empty():
            self.busy -= 1
            self._callbacks.get()()

    def close(self) -> None:
        for pool in (self._stills, self._sets):
            pool.shutdown(cancel_futures=True)

    def _canvas(self, frame: int, camera: str) -> list[Array]:
        if (frame, camera) not in self._canvases:
            free = self._free[camera]
            self._canvases[frame, camera] = free.pop() if free else self._job.blank_views(camera)
        return self._canvases[frame, camera]

    def _views(self, frame: int, cameras: list[str]) -> dict[str, Array]:
        return self._job.named_views({camera: self._canvas(frame, camera) for camera in cameras})

    def _when_done(self, future: Future[Value], then: Callable[[Value], None]) -> None:
        def enqueue(done: Future[Value]) -> None:
            self._callbacks.put(lambda: then(done.result()))
            self._waker.wake()

        self.busy += 1
        future.add_done_callback(enqueue)
