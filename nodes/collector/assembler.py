"""Pastes tiles into views and panoramas, and writes those on other threads."""

import queue
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from rigpipe.core.arrays import Array
from rigpipe.core.limits import core_count
from rigpipe.output import layout
from rigpipe.output.stills import load_writer
from rigpipe.output.viewset import ViewSet
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.picture_shots import picture_shots
from rigpipe.pipeline.render import paste_tile
from rigpipe.pipeline.run_output import RunOutput
from rigpipe.pipeline.tasks import Task
from rigpipe.raw.shot import Shot
from rigpipe.render.encoding import yuv
from rigpipe.sync.sets import SetResult

from ..wire.sockets import Waker

Value = TypeVar("Value")


class Assembler:
    """Holds the images of open sets. Callbacks and writers' errors come out of `collect`."""

    def __init__(self, job: Job, output: RunOutput, waker: Waker) -> None:
        self._job, self._output, self._waker = job, output, waker
        self._canvases: dict[tuple[int, str], list[Array]] = {}
        # Used again as they are: every pixel that a camera sees is written each time.
        self._free: dict[str, list[list[Array]]] = {name: [] for name in job.sensor_of}
        self._panoramas: dict[int, Array] = {}
        self._free_panoramas: list[Array] = []
        self._last_panorama: Array | None = None
        self._stills = ThreadPoolExecutor(max(2, core_count()), "stills")
        self._sets = ThreadPoolExecutor(1, "sets")
        self._callbacks: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.busy = 0
        if job.views or not job.settings.output.is_video:
            self._stills.submit(load_writer, job.settings.output)  # or the first set would wait

    @property
    def held_bytes(self) -> int:
        held = [*self._canvases.values(), list(self._panoramas.values())]
        return sum(picture.nbytes for pictures in held for picture in pictures)

    def start_panorama(self, frame: int, cameras: tuple[str, ...]) -> None:
        """Gives a set its panorama, or clears the one that it has, for these cameras to fill."""
        panorama = self._job.panorama
        assert panorama is not None
        if frame not in self._panoramas:
            free = self._free_panoramas
            self._panoramas[frame] = free.pop() if free else panorama.blank()
        if cameras != panorama.cameras:  # all of them together leave nothing of an earlier set
            yuv.clear(self._panoramas[frame])

    def paste(self, task: Task, pixels: Array) -> None:
        if task.kind == "view":
            paste_tile(self._canvas(task.frame, task.camera), task.placements, pixels)
        else:
            yuv.paste(self._panoramas[task.frame], task.placements[0, 1:], pixels)

    def write_stills(self, result: SetResult, cameras: list[str], then: Callable[[], None]) -> None:
        """Writes these cameras' stills and panorama, and calls `then` when all are on disk."""
        result.set = self._output.named(result.set)
        files, frame, label = self._output.files, result.set.frame, result.set.label
        shots = picture_shots(self._job, result)
        writes = [
            partial(files.write_view, label, name, pixels, shots[name])
            for name, pixels in self._views(frame, cameras).items()
        ]
        if shown := self._job.shown_cameras(cameras):
            pixels, shot = self._panoramas[frame], shots[layout.PANORAMA]
            writes.append(partial(self._finish_panorama, label, pixels, shown, shot))
        left = len(writes)

        def one_written(_: None) -> None:
            nonlocal left
            left -= 1
            if not left:
                then()

        for write in writes:
            self._when_done(self._stills.submit(write), one_written)
        if not writes:
            then()

    def write_set(
        self, result: SetResult, inspect: Callable[[ViewSet], Value], then: Callable[[Value], None]
    ) -> None:
        """Finishes a set. `inspect` runs on the writing thread, before its images are reused."""
        frame = result.set.frame
        views = self._views(frame, result.written)
        if self._job.shown_cameras(result.written):
            views[layout.PANORAMA] = self._panoramas[frame]

        def written(value: Value) -> None:
            for camera, free in self._free.items():
                if (canvas := self._canvases.pop((frame, camera), None)) is not None:
                    free.append(canvas)
            panorama = self._panoramas.pop(frame, None)
            if layout.PANORAMA in views:  # a video holds its last, in case it must be repeated
                panorama, self._last_panorama = self._last_panorama, panorama
            if panorama is not None:
                self._free_panoramas.append(panorama)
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

    def _finish_panorama(
        self, label: layout.Label, picture: Array, cameras: tuple[str, ...], shot: Shot
    ) -> None:
        assert self._job.panorama is not None
        self._job.panorama.cover_nadir(picture, cameras)  # for the video and the stream too
        self._output.files.write_panorama(label, picture, cameras, shot)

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
