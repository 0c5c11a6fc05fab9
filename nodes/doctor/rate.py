"""Estimates the cores and the network that a rate of sets needs."""

import math
import tempfile
import time
from pathlib import Path

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.output.stills.files import write_still
from rigpipe.pipeline.canvases import Canvases
from rigpipe.pipeline.in_process import SetSolver
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.set_work import Settling, SetWork
from rigpipe.raw.frame import FrameInfo, NoiseModel, RawFrame
from rigpipe.render.kinds import warm_up
from rigpipe.render.task import AnyTask
from rigpipe.rig.sensors import Sensor
from rigpipe.sources.noise_tracking import NoiseTrackedReplay
from rigpipe.sync.reader import Frames
from rigpipe.sync.sets import FrameRef, FrameSet
from rigpipe.tiling.tile import pixel_count

from .findings import Findings

_TIMED_SECONDS = 2.0
_HEADROOM = 0.7  # live sets queue unless the pool is this much used, or less


def estimate(job: Job, rate: float, findings: Findings) -> None:
    read = {sensor.name: _frame(sensor) for sensor in job.sensors}
    frames = {(name, 0): frame for name, (frame, _) in read.items()}
    result = job.new_result(FrameSet(0, dict.fromkeys(read, FrameRef(0))))
    result.infos = {name: frame.info for name, (frame, _) in read.items()}
    warm_up(job.method, job.pixel_formats)
    solver, work, tasks = SetSolver(job), SetWork(job, result, Canvases()), []
    while ready := work.ready():  # only what others wait for is done
        for task in ready:
            if isinstance(task, Settling) or task.measures:
                work.accept(task, solver.do(frames, task))
            else:
                tasks.append(task)
    if not tasks:
        return
    decode = sum(seconds for _, seconds in read.values())
    solve, write = _time_tasks(job, solver, tasks, frames)
    parts = {"decoding": decode, "solving": solve, "writing": write}
    shares = ", ".join(f"{seconds * rate:.2g} {what}" for what, seconds in parts.items() if seconds)
    cores = math.ceil(sum(parts.values()) * rate / _HEADROOM)
    workers = math.ceil(parts["solving"] * rate / _HEADROOM)
    findings.note(
        f"{rate:g} sets a second need about {cores} cores like this one's, with {workers} workers "
        f"(busy all the time: {shares})"
    )
    for sensor in job.sensors:
        samples = sum(i.tile.samples for t in tasks for i in t.inputs if i.sensor == sensor.name)
        sent = samples * frames[sensor.name, 0].samples.itemsize
        findings.note(f'camera "{sensor.name}" sends {_megabits(sent, rate)}')
    results = (task.result_type for task in tasks)
    received = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in results)
    findings.note(f"the collector takes in {_megabits(received, rate)}")


def _megabits(size: int, rate: float) -> str:
    return f"{size / 1e6:.3g} MB a set, {size * rate * 8 / 1e6:.0f} Mbit/s"


def _frame(sensor: Sensor) -> tuple[RawFrame, float]:
    """Returns a sensor's first frame and the seconds to decode it, or else a made-up one."""
    if not sensor.source.live:
        try:
            replay = NoiseTrackedReplay(sensor.source.open_replay(), sensor.usable_mask)
            replay.read(0)
            began = time.process_time()
            frame, seconds = replay.read(0), time.process_time() - began
            replay.close()
            return sensor.check_frame(frame), seconds
        except InputError:
            pass  # the check of its source has said why
    samples = np.random.default_rng(0).integers(900, 1100, sensor.shape, np.uint16)
    return RawFrame(samples, FrameInfo("RGGB", (0, 0, 0, 0), 4095, noise=NoiseModel(0, 2e-4))), 0


def _time_tasks(
    job: Job, solver: SetSolver, tasks: list[AnyTask], frames: Frames
) -> tuple[float, float]:
    """Estimates the seconds to solve a set, and to write its stills, from some of its tasks."""
    solving, solved = 0.0, 0
    for index in np.random.default_rng(0).permutation(len(tasks)):
        task = tasks[index]
        for each in task.inputs:  # a worker has them already
            solver.tile(each.tile)
        began = time.process_time()
        values = np.asarray(solver.do(frames, task))
        solving += time.process_time() - began
        solved += pixel_count(task.placements)
        if solving > _TIMED_SECONDS:
            break
    pixels, output, writing = (
        sum(pixel_count(t.placements) for t in tasks),
        job.settings.output,
        0.0,
    )
    if not output.is_video:
        # Solved pixels, since a blank picture would be too quick to compress.
        picture, alpha = np.resize(values, (1024, 1024, 3)), np.ones((1024, 1024), bool)
        with tempfile.TemporaryDirectory() as folder:
            for _ in range(2):  # the first time loads the writer
                began = time.process_time()
                write_still(Path(folder, f"0.{output.format}"), picture, alpha, output.color)
                writing = (time.process_time() - began) / alpha.size
    return solving / solved * pixels, writing * pixels
