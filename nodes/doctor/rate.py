"""Says what a rate of sets needs, and which method and panorama this machine can keep up with."""

import importlib.util
import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

from rigpipe.core.limits import core_count
from rigpipe.geometry.views import ReadyMap
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.settings import RunSettings
from rigpipe.render.encoding import yuv
from rigpipe.rig.model import Rig

from .cost import SetCost, TimedFrame, first_frame, measure
from .findings import Findings

_HEADROOM = 0.7  # live sets queue unless the pool is this much used, or less
_ADVISED = "realtime", "fast", "best"  # cheapest first
_NEXT_METHOD = 2  # each costs at least so many times the one before it
_WIDTHS = 5760, 3840, 2880, 1920, 1440, 960, 640, 480


def check_rate(job: Job, rate: float, findings: Findings) -> None:
    """Notes what the job needs at this rate, and then the flags for a panorama that keeps up."""
    frames = {sensor.name: first_frame(sensor) for sensor in job.sensors}
    _note_needs(measure(job, frames), rate, findings)
    if not all(isinstance(view.projection, ReadyMap) for view in job.rig.views):
        _advise(job.rig, job.settings, frames, rate, findings)


def choose(
    methods: Sequence[str], widths: Sequence[int], load: Callable[[str, int], float]
) -> tuple[str, int] | None:
    """Picks the largest width with a `load` of at most 1, and then the best method that has it.

    The methods come cheapest first, and the widths largest first. Few are tried.
    """
    method, *better = methods
    first = 0
    if load(method, widths[0]) > 1:
        first = bisect_left(widths, True, 1, key=lambda width: load(method, width) <= 1)
    if first == len(widths):
        return None
    width = widths[first]
    for other in better:
        if load(method, width) * _NEXT_METHOD > 1 or load(other, width) > 1:
            break
        method = other
    return method, width


def _note_needs(cost: SetCost, rate: float, findings: Findings) -> None:
    if not cost.received:  # no camera sees any of its views
        return
    parts = {"decoding": cost.decoding, "solving": cost.solving, "writing": cost.writing}
    shares = ", ".join(f"{seconds * rate:.2g} {what}" for what, seconds in parts.items() if seconds)
    cores, workers = (math.ceil(each * rate / _HEADROOM) for each in (cost.seconds, cost.solving))
    findings.note(
        f"{rate:g} sets a second need about {cores} cores like this one's, with {workers} workers "
        f"(busy all the time: {shares})"
    )
    for sensor, size in cost.sent.items():
        findings.note(f'camera "{sensor}" sends {_megabits(size, rate)}')
    findings.note(f"the collector takes in {_megabits(cost.received, rate)}")


def _megabits(size: int, rate: float) -> str:
    return f"{size / 1e6:.3g} MB a set, {size * rate * 8 / 1e6:.0f} Mbit/s"


def _advise(
    rig: Rig, given: RunSettings, frames: Mapping[str, TimedFrame], rate: float, findings: Findings
) -> None:
    """Measures the panorama alone, in the run's format if it has one, and else as video."""
    output, pixel_format = given.output, given.render.panorama_format
    if pixel_format is None:
        video = importlib.util.find_spec("av") is not None
        output = replace(output, format="mp4" if video else "jpg", name_by="number")
        pixel_format = yuv.FORMAT if video else "uint8"
    render = replace(given.render, view_format=None, panorama_format=pixel_format)
    own, cores = render.panorama_size(rig), core_count()
    full = yuv.video_size(own[1]) if output.is_video else own

    def size_of(width: int) -> tuple[int, int] | None:
        """Returns what --size is to be."""
        return render.size if width == own[0] else (width, width // 2)

    @cache
    def load(method: str, width: int) -> float:
        trial = replace(render, method=method, size=size_of(width))
        job = Job(rig, replace(given, render=trial, output=output), lambda _: None)
        cost = measure(job, frames)
        findings.note(
            f"the panorama alone, by {method} at {width}x{width // 2}: "
            f"{cost.seconds * 1000:.0f} ms a set, of which {cost.writing * 1000:.0f} for "
            f"{output.format}, or up to {cores * _HEADROOM / cost.seconds:.3g} sets a second"
        )
        return cost.seconds * rate / (cores * _HEADROOM)

    widths = [full[0], *(width for width in _WIDTHS if width < full[0])]
    chosen = choose(_ADVISED, widths, load)
    method, width = chosen or (_ADVISED[0], widths[-1])
    flags = f"--only-panorama --format {output.format} --method {method}"
    flags += f" --size {width}x{width // 2}" if size_of(width) else ""
    machine = f"this machine, with {cores} {'core' if cores == 1 else 'cores'},"
    if chosen:
        findings.ok(f"{machine} keeps up with {rate:g} sets a second, given: {flags}")
    else:
        findings.warn(
            f"{machine} cannot keep up with {rate:g} sets a second. Add workers on other machines, "
            f"or lower the rate to {rate / load(method, width):.3g} and give: {flags}"
        )
