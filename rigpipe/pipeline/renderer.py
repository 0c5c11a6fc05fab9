"""Offers `Renderer`, which does a rig's whole job in the calling process."""

import logging
import os
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_WORKERS, core_count
from rigpipe.core.settings import Number, Settings, validate
from rigpipe.methods.registry import MethodName
from rigpipe.output.sink import ViewSet
from rigpipe.pipeline.given_frames import GivenFrames, sensors_in_hand
from rigpipe.pipeline.in_process import SetSolver
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.settings import RunSettings
from rigpipe.raw.frame import RawFrame
from rigpipe.render.encoding.base import Color
from rigpipe.rig.model import Rig
from rigpipe.rig.panorama_size import parse_size
from rigpipe.sync.neighbors import Neighbor
from rigpipe.sync.reader import Frames
from rigpipe.sync.sets import FrameRef, FrameSet, SetResult

log = logging.getLogger(__name__)


class _Options(Settings):
    """Models the keys of a launch file's [run] that shape a picture, and `threads`."""

    source: Path | None = None
    frames: str | int | None = None
    method: MethodName = "fast"
    noise: str | Number = "auto"
    denoise: Number = 1.0
    temporal: int = 0
    neighbors_as: Path | None = None
    color: Color | None = None
    tone: Literal["filmic", "clip"] | None = None
    panorama: bool = False
    only_panorama: bool = False
    size: Annotated[tuple[int, int], BeforeValidator(parse_size)] | None = None
    parallax: bool | None = None
    layer_parallax: bool = False
    threads: Annotated[int, Field(ge=1, le=MAX_WORKERS)] | None = None


class Renderer:
    """Turns a rig's frames into its views and its panorama, as `rigpipe run` does.

    `rig` is a `Rig`, or the path of a rig file or a recording. `options` are named as in a launch
    file's [run], and `threads` is one a core unless it is given. Pictures are (height, width, 3)
    float32 RGB with white at 1, and 0 where no camera sees. Building a renderer takes longer than
    using it, so keep it, and use it from one thread at a time.
    """

    def __init__(self, rig: Rig | str | os.PathLike[str], **options: Any) -> None:
        checked = dict(validate(_Options, options, "Renderer"))
        source, threads = checked.pop("source"), checked.pop("threads")
        if source is not None or not isinstance(rig, Rig):
            if isinstance(rig, Rig):
                raise InputError("Renderer: give source to Rig.load, or give the rig's path here.")
            rig = Rig.load(rig, source)
        settings = RunSettings.of(**checked)
        render = replace(
            settings.render,
            view_format=settings.render.view_format and "float32",
            panorama_format=settings.render.panorama_format and "float32",
        )
        self.rig: Rig = rig
        self._job = Job(rig, replace(settings, render=render), log.info, sensors_in_hand(rig))
        self._solver = SetSolver(self._job, threads or core_count())
        self._given, self._count = GivenFrames(self._job), 0
        self._warned: set[str] = set()
        self._earlier = deque[tuple[int, dict[str, RawFrame]]](maxlen=settings.temporal)

    def sets(self) -> Iterator[ViewSet]:
        """Yields every set of the rig's stored frames, in order.

        A set with an unusable frame has the status "failed", and lacks that camera's views. The
        reason is logged as a warning.
        """
        with closing(self._job.open_reader()) as reader:
            for frame_set in self._job.plan(reader):
                yield self._solve(*reader.read(frame_set))

    def render(self, frames: Mapping[str, RawFrame | ArrayLike]) -> ViewSet:
        """Renders one set, from each camera's `RawFrame` or Bayer array.

        Calls count as a live run's sets: with `temporal`, each borrows from those before it.
        """
        own, number = self._given.accept(frames), self._count
        members = {s: FrameRef(number, f.name, f.timestamp_ns) for s, f in own.items()}
        result = self._job.new_result(FrameSet(number, members))
        result.infos = {sensor: frame.info for sensor, frame in own.items()}
        held = {(sensor, number): frame for sensor, frame in own.items()}
        for earlier, theirs in self._earlier:
            for sensor in own.keys() & theirs.keys():
                held[sensor, earlier] = frame = theirs[sensor]
                result.borrowed.setdefault(sensor, {})[Neighbor(earlier, earlier)] = frame.info
        self._earlier.appendleft((number, own))
        self._count += 1
        return self._solve(result, held)

    def _solve(self, result: SetResult, frames: Frames) -> ViewSet:
        for reason in dict.fromkeys(result.errors.values()):
            log.warning("set %d: %s", result.set.frame, reason)
        for warning in {
            text for info in result.infos.values() for text in info.warnings
        } - self._warned:
            self._warned.add(warning)
            log.warning("%s", warning)
        views = {name: each.pixels for name, each in self._solver.solve(result, frames).items()}
        return ViewSet(result.set.frame, result.status, result.set.timestamp_ns, views)
