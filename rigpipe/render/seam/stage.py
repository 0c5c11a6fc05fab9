"""Plans a set's seam tasks, and settles their results into each camera's gains and shifts."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.render.seam.fields import SeamFields, result_rows
from rigpipe.render.seam.spreading import SeamSpreader
from rigpipe.render.seam.task import SeamParams, SeamTask
from rigpipe.render.seam.tiles import SeamTiles
from rigpipe.render.stage import CameraFrame, RenderSetup, Stage, Step


class Corrections(NamedTuple):
    """Holds each camera's planes, as `over_sphere` takes them. None changes nothing."""

    gains: Mapping[str, Float32 | None]  # (3, rows, columns), over the panorama
    shifts: Mapping[str, Float32 | None]  # (2, rows, columns) on its sensor, over the panorama
    layer_shifts: Mapping[str, Float32 | None]  # the same, over an equirect in the rig's frame


class SeamStage(Stage):
    pixel_format = "float32"

    def __init__(self, setup: RenderSetup, joined: Collection[str]) -> None:
        cameras = [(camera, shape) for camera, shape in setup.cameras if camera.name in joined]
        self._setup, self._tiles = setup, SeamTiles(cameras, setup.method, setup.notify)
        self._params = SeamParams(setup.settings.parallax or bool(setup.shifted))
        turn, widest = setup.rig.panorama.rig_from_panorama, max(v.size[0] for v in setup.rig.views)
        self._over_panorama = SeamSpreader(self._tiles, turn, setup.panorama_size[0])
        self._over_layers = SeamSpreader(self._tiles, np.eye(3), widest)

    @classmethod
    def of(cls, setup: RenderSetup) -> Self | None:
        joined = setup.joined([camera.name for camera, _ in setup.cameras])
        return cls(setup, joined) if joined else None

    def steps(self, cameras: Collection[str]) -> list[Step]:
        joined = self._setup.joined(cameras)
        return [Step(joined)] if self._tiles.among(joined) else []

    def tasks(
        self, step: Step, frames: Mapping[str, CameraFrame], settled: Mapping[str, Any]
    ) -> list[SeamTask]:
        tasks = []
        for seam in self._tiles.among(step.cameras):
            inputs = (_plain(frames[c]).input(t) for c, t in seam.tiles.items())
            columns = len(self._tiles.strips[tuple(seam.tiles)].around)
            tasks.append(SeamTask(tuple(inputs), self._params, result_rows(columns)))
        return tasks

    def settling(self, step: Step, results: Sequence[Array]) -> Callable[[], Corrections]:
        return partial(self._spread, step.cameras, results)

    def _spread(self, cameras: Sequence[str], results: Sequence[Array]) -> Corrections:
        setup, panorama = self._setup, self._over_panorama
        fields = {
            tuple(seam.tiles): SeamFields.of(result)
            for seam, result in zip(self._tiles.among(cameras), results, strict=True)
        }
        own = {name: {pair: f for pair, f in fields.items() if name in pair} for name in cameras}
        shown, parallax = [c for c in cameras if c in setup.shown], setup.settings.parallax
        return Corrections(
            {c: panorama.gains(c, own[c]) for c in shown},
            {c: panorama.shifts(c, own[c]) if parallax else None for c in shown},
            {c: self._over_layers.shifts(c, own[c]) for c in cameras if c in setup.shifted},
        )


def _plain(frame: CameraFrame) -> CameraFrame:
    """Leaves out what takes time, and is too fine to show in a strip."""
    params = replace(frame.params, frame=replace(frame.params.frame, aberration=None))
    return replace(frame, params=params, neighbors={})
