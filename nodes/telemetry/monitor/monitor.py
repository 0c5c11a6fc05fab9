"""Takes a run's status and views from the collector, and answers the monitor page's requests."""

import json
import time
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from rigpipe.core.arrays import Float64
from rigpipe.output.metadata.tags import DESCRIPTIONS
from rigpipe.output.sink import PictureSet, Sink
from rigpipe.render.encoding.base import Color
from rigpipe.rig.layers import RigViews

from ..status import RunStatus
from .previews import Previews
from .server import Reply, Server

_FILES = {
    "/": ("index.html", "text/html"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
    "/monitor.css": ("monitor.css", "text/css"),
    "/monitor.js": ("monitor.js", "text/javascript"),
    "/sphere.js": ("sphere.js", "text/javascript"),
}


class Monitor(Sink):
    """Serves the page at `address`, (host, port), from threads of its own until it is closed.

    `axes` has each camera's optical axis, in the panorama's frame.
    """

    def __init__(
        self, address: tuple[str, int], rig: RigViews, axes: Mapping[str, Float64], color: Color
    ) -> None:
        self._previews, views = Previews(rig, color), rig.views
        self.wanted = frozenset(view.name for view in views)
        self._rig = {
            "color": DESCRIPTIONS[color],
            "views": [{"name": v.name, "camera": v.camera, "size": v.size} for v in views],
            "axes": [
                {"camera": camera, "axis": [float(part) for part in axis]}
                for camera, axis in axes.items()
            ],
        }
        self._latest: tuple[RunStatus | None, float] = None, time.monotonic()
        self._server = Server(*address, self._answer)
        self.url = self._server.url

    def close(self) -> None:
        self._server.close()

    def update(self, status: RunStatus) -> None:
        """Takes a new status. If none comes for a while, the page says the collector is stuck."""
        self._latest = status, time.monotonic()

    def write(self, made: PictureSet) -> None:
        """Samples a set for the previews. Returns at once, and keeps none of its arrays."""
        self._previews.offer(made.viewset)

    def _answer(self, path: str) -> Reply | None:
        if path in _FILES:
            name, kind = _FILES[path]
            return Reply(f"{kind}; charset=utf-8", Path(__file__).with_name(name).read_bytes())
        if path == "/status.json":
            status, when = self._latest
            run = asdict(status) if status else None
            return _as_json({"rig": self._rig, "run": run, "age": time.monotonic() - when})
        if path == "/previews.json":
            return _as_json(self._previews.summary())
        jpeg = self._previews.picture(path.removeprefix("/"))
        return Reply("image/jpeg", jpeg) if jpeg else None


def _as_json(value: object) -> Reply:
    # Browsers refuse the NaN and Infinity that Python writes, so those become null.
    finite = json.loads(json.dumps(value), parse_constant=lambda _: None)
    return Reply("application/json", json.dumps(finite).encode())
