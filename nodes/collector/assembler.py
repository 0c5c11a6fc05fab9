"""Pastes tiles into views, and writes them on other threads so that the pool never waits."""

import os
import queue
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from rigpipe.core.arrays import Array
from rigpipe.output.stills import load_writer
from rigpipe.output.viewset import ViewSet
from rigpipe.pipeline.destination import RunOutput
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.render import paste_tile
from rigpipe.pipeline.sets import SetResult

from ..wire.sockets import Waker

Answer = TypeVar("Answer")


class Assembly:
    """Callbacks run on the thread that calls `collect`, and so does a writer's error."""

    def __init__(self, job: Job, destination: RunOutput, doorbell: Waker) -> None:
        self._job, self._destination, self._doorbell = job, destination, doorbell
        self._canvases: dict[tuple[int, str], list[Array]] = {}
        # Used again as they are: every pixel that a camera sees is written each time.
        self._spare: dict[str, list[list[Array]]] = {name: [] for name in job.sensor_of}
        self._stills = ThreadPoolExecutor(max(2, os.cpu_count() or 2), "stills")
        self._sets = ThreadPoolExecutor(1, "sets")
        self._answers: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.busy = 0
        self._stills.submit(load_writer, job.settings.output)  # or the first set would wait for it

    @property
    def held_bytes(self) -> int:
        return sum(view.nbytes for views in list(self._canvases.values()) for view in views)

    def paste(self, frame: int, camera: str, places: Array, pixels: Array) -> None:
        paste_tile(self._canvas(frame, camera), places, pixels)

    def write_camera(self, frame: int, camera: str, then: Callable[[], None]) -> None:
        views, output = self._views(frame, [camera]), self._destination.output
        left = len(views)

        def one_written(_: None) -> None:
            nonlocal left
            left -= 1
            if not left:
                then()

        for name, pixels in views.items():
            self._watch(self._stills.submit(output.write_view, frame, name, pixels), one_written)
        if not views:
            then()

    def write_set(
        self, outcome: SetResult, look: Callable[[ViewSet], Answer], then: Callable[[Answer], None]
    ) -> None:
        """`look` runs on the writing thread, while the set's pixels are still there."""
        frame = outcome.set.frame
        views = self._views(frame, outcome.written)

        def written(answer: Answer) -> None:
            for camera, spare in self._spare.items():
                if (canvas := self._canvases.pop((frame, camera), None)) is not None:
                    spare.append(canvas)
            then(answer)

        self._watch(
            self._sets.submit(lambda: look(self._destination.finish(outcome, views))), written
        )

    def collect(self) -> None:
        while not self._answers.empty():
            self.busy -= 1
            self._answers.get()()

    def close(self) -> None:
        for pool in (self._stills, self._sets):
            pool.shutdown(cancel_futures=True)

    def _canvas(self, frame: int, camera: str) -> list[Array]:
        if (frame, camera) not in self._canvases:
            spare = self._spare[camera]
            self._canvases[frame, camera] = spare.pop() if spare else self._job.blank_views(camera)
        return self._canvases[frame, camera]

    def _views(self, frame: int, cameras: list[str]) -> dict[str, Array]:
        found = {
            view.name: pixels
            for camera in cameras
            for view, pixels in zip(
                self._job.views_of([camera]), self._canvas(frame, camera), strict=True
            )
        }
        return {view.name: found[view.name] for view in self._job.views_of(cameras)}

    def _watch(self, future: Future[Answer], then: Callable[[Answer], None]) -> None:
        def hand_over(done: Future[Answer]) -> None:
            self._answers.put(lambda: then(done.result()))
            self._doorbell.ring()

        self.busy += 1
        future.add_done_callback(hand_over)
