"""Renders one set on a Dask worker. Its job stays loaded from one set to the next."""

import threading
from dataclasses import dataclass
from pathlib import Path

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.output import layout
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.settings import RunSettings
from rigpipe.pipeline.whole_sets import SetRenderer
from rigpipe.rig.model import Rig
from rigpipe.rig.portable import fingerprint
from rigpipe.sync.sets import FrameSet, SetResult

from ..telemetry.log import mute_rig_warnings

_thread = threading.local()


@dataclass(frozen=True)
class DaskRun:
    token: str  # of this run
    rig: Path
    source: Path | None
    fingerprint: str
    settings: RunSettings
    out: Path
    streams: bool


def render_set(run: DaskRun, frame_set: FrameSet) -> tuple[SetResult, dict[str, Array]]:
    """Writes a set's stills. Returns its result, and the pictures for a video or stream."""
    if getattr(_thread, "token", None) != run.token:
        _thread.token = _thread.renderer = None
        mute_rig_warnings()  # the client has shown them
        rig = Rig.load(run.rig, run.source, check_source=False)
        if fingerprint(rig) != run.fingerprint:
            raise InputError(
                f"{run.rig}: a Dask worker finds another rig there. Put it on shared storage, "
                "under the same path on every machine."
            )
        _thread.renderer = SetRenderer(Job(rig, run.settings), run.out)
        _thread.token = run.token
    renderer: SetRenderer = _thread.renderer
    result, views = renderer.render(frame_set)
    wanted = views if run.settings.output.is_video else {layout.PANORAMA} if run.streams else ()
    return result, {name: pixels.copy() for name, pixels in views.items() if name in wanted}
