"""What a Dask worker does with a set. Its job stays loaded from one set to the next."""

import threading
from dataclasses import dataclass
from pathlib import Path

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.sets import FrameSet, SetResult
from rigpipe.pipeline.settings import RunSettings
from rigpipe.pipeline.whole_sets import SetRenderer
from rigpipe.rig.model import Rig
from rigpipe.rig.portable import fingerprint

_thread = threading.local()


@dataclass(frozen=True)
class Order:
    token: str  # of this run
    rig: Path
    fingerprint: str
    settings: RunSettings
    out: Path


def render_set(order: Order, frame_set: FrameSet) -> tuple[SetResult, dict[str, Array]]:
    """Writes the stills. Pixels go back only where a video or panorama needs them in order."""
    if getattr(_thread, "token", None) != order.token:
        _thread.token = _thread.renderer = None
        rig = Rig.load(order.rig)
        if fingerprint(rig) != order.fingerprint:
            raise InputError(
                f"{order.rig}: a Dask worker finds another rig there. Put it on shared storage, "
                "under the same path on every machine."
            )
        _thread.renderer, _thread.token = (
            SetRenderer(Job(rig, order.settings), order.out),
            order.token,
        )
    renderer: SetRenderer = _thread.renderer
    outcome, views = renderer.render(frame_set)
    wanted = renderer.output.needs_sets
    return outcome, {name: pixels.copy() for name, pixels in views.items() if wanted}
