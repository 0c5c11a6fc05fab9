"""Renders one set on a Dask worker. Its job stays loaded from one set to the next."""

import logging
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.output.folder import OutputFolder
from rigpipe.output.sink import Picture
from rigpipe.pipeline.in_process import SetSolver
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.run_output import folder_sinks
from rigpipe.pipeline.settings import RunSettings
from rigpipe.render.identity import rendering_id
from rigpipe.rig.model import Rig
from rigpipe.rig.portable import fingerprint
from rigpipe.sync.sets import FrameSet, SetResult

from ..telemetry.log import mute_rig_warnings

log = logging.getLogger(__name__)

_thread = threading.local()


@dataclass(frozen=True)
class DaskRun:
    token: str  # of this run
    rig: Path
    source: Path | None
    fingerprint: str
    rendering: str
    settings: RunSettings
    out: Path
    wanted: frozenset[str]  # the pictures whose pixels the client's sinks read


def render_set(run: DaskRun, frame_set: FrameSet) -> tuple[SetResult, dict[str, Picture]]:
    """Makes and prepares a set's pictures. Those that are not wanted come back with no pixels."""
    if getattr(_thread, "token", None) != run.token:
        _thread.token = _thread.loaded = None
        job = _load_job(run)
        sinks = folder_sinks(job, OutputFolder(run.out, job.pictures))
        _thread.token, _thread.loaded = run.token, (job.open_reader(), SetSolver(job), sinks)
    reader, solver, sinks = _thread.loaded
    result, frames = reader.read(frame_set)
    pictures, sent = solver.solve(result, frames), {}
    for name, picture in pictures.items():
        for sink in (sink for sink in sinks if sink.prepares):
            sink.prepare(frame_set.label, name, picture)
        pixels = picture.pixels.copy() if name in run.wanted else np.empty(0)
        sent[name] = picture._replace(pixels=pixels)
    solver.canvases.give_back(pictures)
    return result, sent


def _load_job(run: DaskRun) -> Job:
    mute_rig_warnings()  # the client has shown them
    rig = Rig.load(run.rig, run.source, check_source=False)
    if fingerprint(rig) != run.fingerprint:
        raise InputError(
            f"{run.rig}: a Dask worker finds another rig there. Put it on shared storage, "
            "under the same path on every machine."
        )
    if rendering_id(method := run.settings.render.method) != run.rendering:
        raise InputError(
            f"a Dask worker has other weights or code for --method {method}. Install the same "
            "rigpipe on every machine."
        )
    return Job(rig, run.settings, log.info)
