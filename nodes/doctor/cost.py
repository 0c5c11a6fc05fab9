"""Measures what one set of a job costs, from a sample of its work."""

import math
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.output.options import OutputOptions
from rigpipe.output.stills.files import write_still
from rigpipe.pipeline.canvases import Canvases
from rigpipe.pipeline.in_process import SetSolver
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.set_work import Settling, SetWork
from rigpipe.raw.frame import FrameInfo, NoiseModel, RawFrame
from rigpipe.raw.sensor.binning import bin_mosaic
from rigpipe.render.encoding import yuv
from rigpipe.render.kinds import warm_up
from rigpipe.render.task import AnyTask
from rigpipe.rig.sensors import Sensor
from rigpipe.sources.noise_tracking import NoiseTrackedReplay
from rigpipe.sync.sets import FrameRef, FrameSet
from rigpipe.tiling.tile import pixel_count

_TIMED_SECONDS = 0.3  # of each kind of task, after which the rest are taken to cost the same
_SIDE = 1024  # of the picture that is written
_PAN, _NOISE = 2, 2  # from one frame of a trial video to the next: pixels, and 8-bit steps
_VIDEO_FRAMES = 4


class TimedFrame(NamedTuple):
    frame: RawFrame
    seconds: float  # to decode it


class SetCost(NamedTuple):
    """Holds a set's CPU seconds, and its bytes on the network."""

    decoding: float
    solving: float
    writing: float
    sent: dict[str, int]  # by each sensor's ingest
    received: int  # by the collector

    @property
    def seconds(self) -> float:
        return self.decoding + self.solving + self.writing


def first_frame(sensor: Sensor) -> TimedFrame:
    """Returns a sensor's first stored frame, or else a made-up one."""
    if not sensor.source.live:
        try:
            with closing(
                NoiseTrackedReplay(sensor.source.open_replay(), sensor.usable_mask)
            ) as own:
                frame = sensor.check_frame(own.read(0))
                return TimedFrame(frame, _seconds(partial(own.read, 0)))
        except InputError:
            pass  # the check of its source has said why
    samples = np.random.default_rng(0).integers(900, 1100, sensor.shape, np.uint16)
    info = FrameInfo("RGGB", (0, 0, 0, 0), 4095, noise=NoiseModel(0, 2e-4))
    return TimedFrame(RawFrame(samples, info), 0)


def measure(job: Job, read: Mapping[str, TimedFrame]) -> SetCost:
    """Times a set of these frames, by sensor. Each part is done once before it is timed."""
    frames = {(name, 0): each.frame for name, each in read.items()}
    result = job.new_result(FrameSet(0, dict.fromkeys(read, FrameRef(0))))
    result.infos = {name: each.frame.info for name, each in read.items()}
    warm_up(job.method, job.pixel_formats)
    do, work = partial(SetSolver(job).do, frames), SetWork(job, result, Canvases())
    tasks, solving, writing = list[AnyTask](), 0.0, 0.0
    while ready := work.ready():  # only what others wait for is done in full
        for task in ready:
            if isinstance(task, Settling) or task.measures:
                work.accept(task, do(task))
                solving += _seconds(partial(do, task))
            if not isinstance(task, Settling):
                tasks.append(task)
    for kind, pixel_format in job.pixel_formats.items():
        if own := [task for task in tasks if task.kind == kind and not task.measures]:
            seconds, picture = _time_tasks(do, own, pixel_format)
            pixels = sum(pixel_count(task.placements) for task in own)
            solving += seconds
            writing += _seconds_to_write(picture, job.settings.output) * pixels
    inputs = [each for task in tasks for each in task.inputs]
    decoding, sent = sum(each.seconds for each in read.values()), dict.fromkeys(read, 0)
    for sensor, factor in {(each.sensor, each.tile.binning) for each in inputs}:
        decoding += _seconds(partial(bin_mosaic, read[sensor].frame.samples, factor))
    for each in inputs:
        sent[each.sensor] += each.tile.samples * read[each.sensor].frame.samples.itemsize
    results = (task.result_type for task in tasks)
    received = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in results)
    return SetCost(decoding, solving, writing, sent, received)


def _seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def _time_tasks(
    do: Callable[[AnyTask], object], tasks: Sequence[AnyTask], pixel_format: str
) -> tuple[float, Array]:
    """Estimates the seconds for all of these tasks, and makes a picture of what one gave."""
    seconds, solved = 0.0, 0
    for index in np.random.default_rng(0).permutation(len(tasks)):
        task = tasks[index]
        values = np.asarray(do(task))
        seconds += _seconds(partial(do, task))
        solved += pixel_count(task.placements)
        if seconds > _TIMED_SECONDS:
            break
    # Solved pixels, since a blank picture would be too quick to compress.
    shape = (-1, int(task.placements[0, 3]))
    picture = (
        values.reshape(shape)
        if pixel_format == yuv.FORMAT
        else np.resize(values, (_SIDE, _SIDE, 3))
    )
    return seconds / solved * sum(pixel_count(task.placements) for task in tasks), picture


def _seconds_to_write(picture: Array, output: OutputOptions) -> float:
    """Returns the seconds for each pixel of such a picture, as a still or as a frame of video."""
    subsampled = picture.ndim == 2
    alpha = np.ones((yuv.planes(picture)[0] if subsampled else picture).shape[:2], bool)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"0.{'mp4' if subsampled else output.format}")
        if not output.is_video:
            (write := partial(write_still, path, picture, alpha, output.color))()
            return _seconds(write) / alpha.size
        from rigpipe.output.video.encoder import ENCODERS, FrameFormat  # PyAV is an extra

        random, times = np.random.default_rng(0), []
        with closing(
            ENCODERS[path.suffix](path, FrameFormat(alpha, output.color), output.rate)
        ) as video:
            for number in range(_VIDEO_FRAMES):  # an unchanged frame would cost next to nothing
                moved = np.roll(picture, number * _PAN, axis=1)
                moved ^= random.integers(0, 2 * _NOISE, picture.shape, picture.dtype)
                times.append(_seconds(partial(video.add, moved)))
        return float(np.median(times[1:])) / alpha.size
