"""Plans the panorama: its size, a task for each region, and the cover over the tripod."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.core.names import PANORAMA
from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.base import PixelFormat
from rigpipe.render.region.nadir import NadirCover
from rigpipe.render.region.task import RegionParams, RegionTask
from rigpipe.render.region.tiles import PanoramaTiles
from rigpipe.render.sharing import near_patches
from rigpipe.render.stage import CameraFrame, PictureSpec, RenderSetup, Stage, Step


class RegionStage(Stage):
    def __init__(self, setup: RenderSetup, pixel_format: PixelFormat) -> None:
        rig, encoding = setup.rig, setup.settings.encoding(pixel_format)
        size = setup.panorama_size
        if pixel_format in (yuv.FORMAT, "uint8"):  # viewers take a video or a JPEG for sRGB
            encoding = replace(encoding, color="srgb")
        shown = [(rig.in_panorama(c), shape) for c, shape in setup.cameras if c.name in setup.shown]
        self._tiles = PanoramaTiles(
            shown, size, setup.method, setup.settings.parallax, setup.notify, bool(setup.asked_size)
        )
        self._setup, self._seen, self._cover = setup, lru_cache(2)(self._seen_by), None
        self._spec = PictureSpec(PANORAMA, size, encoding, setup.shown, lru_cache(2)(self._alpha))
        self.pixel_format, self.pictures = pixel_format, [self._spec]
        self.task_count = len(list(self._tiles.regions(setup.shown)))
        if rig.panorama.nadir:
            self._cover = NadirCover(rig.panorama, size, pixel_format, encoding.color)
            if self._cover.lacks_ground(self._seen(setup.shown)):
                setup.notify(
                    "No camera sees round the nadir's disc, so its fill is black. Raise its fov."
                )

    @classmethod
    def of(cls, setup: RenderSetup) -> Self | None:
        pixel_format = setup.settings.panorama_format
        return cls(setup, pixel_format) if pixel_format else None

    def steps(self, cameras: Collection[str]) -> list[Step]:
        step = Step(self._setup.joined(cameras), (self._spec,), after=("seam",))
        return [step] if self._spec.shown(cameras) else []

    def tasks(
        self, step: Step, frames: Mapping[str, CameraFrame], settled: Mapping[str, Any]
    ) -> list[RegionTask]:
        spec, seams, tasks = self._spec, settled.get("seam"), []
        for tiles in self._tiles.regions(spec.shown(step.cameras)):
            gains, shifts = (
                tuple(near_patches(planes.get(c), spec.size, t.bounds) for c, t in tiles.items())
                for planes in ((seams.gains, seams.shifts) if seams else ({}, {}))
            )
            inputs = tuple(frames[camera].input(tile) for camera, tile in tiles.items())
            tasks.append(RegionTask(inputs, RegionParams(spec.encoding, gains, shifts)))
        return tasks

    def settling(self, step: Step, results: Sequence[Array]) -> Callable[[], None] | None:
        cover, shown = self._cover, self._spec.shown(step.cameras)
        return (lambda: cover.apply(results[0], self._seen(shown))) if cover else None

    def _seen_by(self, cameras: tuple[str, ...]) -> Mask:
        seen = np.zeros(self._spec.size[::-1], bool)
        for camera in cameras:
            seen |= self._tiles.alpha(camera)
        return seen

    def _alpha(self, cameras: tuple[str, ...]) -> Mask:
        return self._cover.alpha(self._seen(cameras)) if self._cover else self._seen(cameras)
