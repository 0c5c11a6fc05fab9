"""Defines `SetWork`, which owns a set's tasks and their order. It has no socket or clock."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, NamedTuple

from rigpipe.core.arrays import Array
from rigpipe.output.sink import Picture
from rigpipe.pipeline.canvases import Canvases
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.picture_shots import picture_shot
from rigpipe.render.stage import CameraFrame, Step
from rigpipe.render.task import AnyTask
from rigpipe.sync.sets import SetResult


class Settling(NamedTuple):
    """Holds the sums that end a step. They need no samples, so the driver runs them itself."""

    step: int
    run: Callable[[], object]


@dataclass
class _Progress:
    """Says how far one step has come."""

    kind: str
    step: Step
    started: bool = False
    awaited: set[int] = field(default_factory=set)  # its tasks' numbers
    outputs: list[Any] = field(default_factory=list)  # its pictures, or else its tasks' results
    settled: object = None
    done: bool = False


class SetWork:
    """Takes one set from its frames' numbers to its pictures.

    A driver does what `ready` lists, anywhere and in any order, gives each result to `accept`, and
    takes the pictures from `finished`, until `done`. `result` records the outcome.
    """

    def __init__(self, job: Job, result: SetResult, canvases: Canvases) -> None:
        self.result = result
        self.pictures: dict[str, Picture] = {}  # those finished, in the job's order
        self._job, self._canvases = job, canvases
        self._frames = _camera_frames(job, result)
        self._open = result.usable_cameras  # neither finished nor failed
        self._steps: dict[int, _Progress] = {}
        self._numbers = count()
        self._settlings: list[Settling] = []
        self._plan()

    @property
    def done(self) -> bool:
        return not self._open

    def ready(self) -> list[AnyTask | Settling]:
        """Returns the work that can start now, each piece once."""
        tasks: list[AnyTask] = []
        for number, progress in self._steps.items():
            before = [each for each in self._steps.values() if each.kind in progress.step.after]
            if not progress.started and all(each.done for each in before):
                tasks += self._start(number, {each.kind: each.settled for each in before})
        settlings, self._settlings = self._settlings, []
        return [*filter(self.wants, settlings), *tasks]

    def wants(self, task: AnyTask | Settling) -> bool:
        """Whether the result still matters: its step may have been dropped with a camera."""
        return task.step in self._steps

    def accept(self, task: AnyTask | Settling, result: Any) -> None:
        """Takes a result. One that is not wanted, or that has come before, changes nothing."""
        if (progress := self._steps.get(task.step)) is None:
            return
        if isinstance(task, Settling):
            progress.settled, progress.done = result, True
        elif task.number in progress.awaited:
            if progress.step.pictures:
                task.paste(result, progress.outputs)
            else:
                progress.outputs[task.number] = result
            progress.awaited.remove(task.number)
            self._settle(task.step)

    def drop(self, camera: str, reason: str) -> None:
        """Fails a camera, unless it is finished. The steps that it had a part in start again."""
        if camera in self._open:
            self._open.remove(camera)
            self.result.errors.setdefault(camera, reason)
            self._plan()

    def abandon(self, reason: str) -> None:
        """Drops the set whole or, if some of its pictures are finished, fails the other cameras."""
        if self._open and not self.pictures:
            self.result.dropped, self.result.written, self._open = reason, [], []
            self._plan()
        for camera in list(self._open):
            self.drop(camera, f'camera "{camera}": {reason}')

    def finished(self) -> dict[str, Picture]:
        """Returns the pictures that no failure can change any more, each once."""
        busy = {c for each in self._steps.values() if not each.done for c in each.step.cameras}
        steps = [set(each.step.cameras) for each in self._steps.values()]
        while tied := {c for cameras in steps if cameras & busy for c in cameras} - busy:
            busy |= tied
        self.result.written += [camera for camera in self._open if camera not in busy]
        self._open, pictures = [camera for camera in self._open if camera in busy], {}
        for number in [n for n, each in self._steps.items() if busy.isdisjoint(each.step.cameras)]:
            progress = self._steps.pop(number)
            for spec, pixels in zip(progress.step.pictures, progress.outputs, strict=False):
                cameras = spec.shown(progress.step.cameras)
                shot = picture_shot(self._job, self.result, spec, cameras)
                pictures[spec.name] = Picture(pixels, cameras, shot)
        made = self.pictures | pictures
        self.pictures = {name: made[name] for name in self._job.pictures if name in made}
        return pictures

    @property
    def held(self) -> Iterable[Array]:
        """The pictures that it has taken memory for."""
        yield from (picture.pixels for picture in self.pictures.values())
        for progress in list(self._steps.values()):
            yield from progress.outputs if progress.step.pictures else ()

    def _plan(self) -> None:
        """Lists the steps for the cameras that are left, and keeps those that are as they were."""
        before = {(each.kind, each.step): (n, each) for n, each in self._steps.items()}
        self._steps = dict(
            before.get((kind, step)) or (next(self._numbers), _Progress(kind, step))
            for kind, stage in self._job.stages.items()
            for step in stage.steps(self._open)
        )

    def _start(self, number: int, settled: dict[str, object]) -> list[AnyTask]:
        progress = self._steps[number]
        step, frame = progress.step, self.result.set.frame
        tasks = self._job.stages[progress.kind].tasks(step, self._frames, settled)
        progress.started, progress.awaited = True, set(range(len(tasks)))
        pictures = [self._canvases.take(spec, spec.shown(step.cameras)) for spec in step.pictures]
        progress.outputs = pictures or [None] * len(tasks)
        self._settle(number)
        return [replace(task, frame=frame, step=number, number=n) for n, task in enumerate(tasks)]

    def _settle(self, number: int) -> None:
        """Ends a step once all of its results are in, or lists the sums that will."""
        progress = self._steps[number]
        if progress.awaited:
            return
        if run := self._job.stages[progress.kind].settling(progress.step, progress.outputs):
            self._settlings.append(Settling(number, run))
        else:
            progress.done = True


def _camera_frames(job: Job, result: SetResult) -> dict[str, CameraFrame]:
    """Works out each camera's parameters, once for the set."""
    balancer, members, frames = job.balancer, result.set.members, {}
    neighbors = {
        sensor: {each.position: balancer.neighbor_params(info) for each, info in borrowed.items()}
        for sensor, borrowed in result.borrowed.items()
    }
    for camera, params in balancer.camera_params(result.infos).items():
        sensor = job.sensor_of[camera]
        index = members[sensor].index
        frames[camera] = CameraFrame(camera, sensor, index, params, neighbors.get(sensor, {}))
    return frames
