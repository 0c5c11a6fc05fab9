"""Prepares a rig for a run, and splits each of its frame sets into tasks."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.geometry.views import View
from rigpipe.methods.registry import get_method
from rigpipe.output import layout, yuv
from rigpipe.output.coverage import RigViews, pad_sphere
from rigpipe.output.folder import OutputFolder
from rigpipe.output.panorama import Panorama
from rigpipe.pipeline.balance import ColorBalancer
from rigpipe.pipeline.panorama.seams import GRID, over_panorama
from rigpipe.pipeline.panorama.tiles import PanoramaTiles
from rigpipe.pipeline.render import RenderParams
from rigpipe.pipeline.sets import FrameSet, SetResult
from rigpipe.pipeline.settings import RunSettings
from rigpipe.pipeline.tasks import PixelFormat, Task, TaskInput, TaskKind
from rigpipe.raw.binning import binned_position
from rigpipe.raw.frame import Shading
from rigpipe.raw.shading import window
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensor_names, sensors_of
from rigpipe.rig.tiles import camera_tiles
from rigpipe.tiling.cache import TileEntry, TileFile
from rigpipe.tiling.tile import pixel_count


class Job:
    """Holds all that stays the same throughout a run, and makes each set's tasks."""

    def __init__(self, rig: Rig, settings: RunSettings) -> None:
        self.rig, self.settings = rig, settings
        self.sensors = sensors_of(rig)
        self.sensor_of = sensor_names(rig)
        self.method = get_method(settings.method, rig.paper)
        self.tiles: dict[str, TileFile] = {}  # by camera, of those that have views to make
        output = settings.output
        output.check(rig.views)
        self.views = () if output.only_panorama else rig.views  # those that are written
        self.panorama = Panorama(rig.views, output, self._alpha) if output.panorama else None
        self.pixel_formats: dict[TaskKind, PixelFormat] = {}
        if self.views:
            self.pixel_formats["view"] = cast(PixelFormat, output.dtype.name)
        if self.panorama:
            self.pixel_formats["gains"] = "float16"
            self.pixel_formats["region"] = cast(PixelFormat, self.panorama.pixel_format)

    def prepare(self, notify: Callable[[str], None]) -> None:
        """Loads the tiles. Building them takes seconds, and `notify` is told of that."""
        cameras = [(camera, sensor.shape) for sensor in self.sensors for camera in sensor.cameras]
        for camera, shape in cameras:
            if views := self.views_of([camera.name]):
                self.tiles[camera.name] = camera_tiles(camera, views, shape, self.method, notify)
                if not self.tiles[camera.name].entries:
                    notify(f'Camera "{camera.name}" sees nothing of its views. Check their angles.')
        if panorama := self.panorama:
            shown = [each for each in cameras if each[0].name in panorama.cameras]
            self._panorama_tiles = PanoramaTiles(shown, panorama.size, self.method, notify)
        _ = self.balancer  # a bad flat field is better found now than at the first frame

    @cached_property
    def rig_views(self) -> RigViews:
        alphas = {
            view.name: tiles.mask(index)
            for camera, tiles in self.tiles.items()
            for index, view in enumerate(self.views_of([camera]))
        }
        axes = {v.name: self.rig.camera(v.camera).rig_from_camera[:, 2] for v in self.views}
        return RigViews(self.views, alphas, axes)

    def output_folder(self, folder: Path) -> OutputFolder:
        live = self.sensors[0].source.live
        return OutputFolder(folder, self.rig_views, self.settings.output, self.panorama, live)

    @cached_property
    def balancer(self) -> ColorBalancer:
        return ColorBalancer(self.rig, self.sensors, self.settings)

    @cached_property
    def tile_counts(self) -> dict[str, int]:
        """How many tiles each camera's views have."""
        return {c: len(self.tiles[c].entries) if c in self.tiles else 0 for c in self.sensor_of}

    @cached_property
    def tasks_per_set(self) -> int:
        regions = self._panorama_tiles.regions(self.sensor_of) if self.panorama else ()
        return sum(self.tile_counts.values()) + len(list(regions))

    @cached_property
    def set_bytes(self) -> int:
        sizes = [view.size for view in self.views] + ([self.panorama.size] if self.panorama else [])
        return sum(w * h for w, h in sizes) * 3 * np.dtype(self.settings.output.dtype).itemsize

    def views_of(self, cameras: Iterable[str]) -> list[View]:
        names = set(cameras)
        return [view for view in self.views if view.camera in names]

    def shown_cameras(self, cameras: Iterable[str]) -> tuple[str, ...]:
        """Returns those of the cameras that the panorama is made from, in the rig's order."""
        present = set(cameras)
        return tuple(c for c in self.panorama.cameras if c in present) if self.panorama else ()

    def written_names(self, cameras: Collection[str]) -> list[str]:
        """Names the pictures of these cameras, for the manifest: their views, or the panorama."""
        if self.views:
            return [view.name for view in self.views_of(cameras)]
        return [layout.PANORAMA] if self.shown_cameras(cameras) else []

    def blank_views(self, camera: str) -> list[Array]:
        dtype = self.settings.output.dtype
        return [np.zeros((*view.shape, 3), dtype) for view in self.views_of([camera])]

    def named_views(self, canvases: Mapping[str, Sequence[Array]]) -> dict[str, Array]:
        """Turns each camera's list of images into images by view name, in the rig's order."""
        images = {camera: iter(each) for camera, each in canvases.items()}
        return {view.name: next(images[view.camera]) for view in self.views_of(canvases)}

    def new_result(self, frame_set: FrameSet) -> SetResult:
        return SetResult(frame_set, self.sensor_of)

    def view_tasks(self, result: SetResult) -> list[Task]:
        """Lists every tile of each camera that has a usable frame in the set."""
        tiles = [
            {camera: tile}
            for camera in result.usable_cameras
            for tile in (self.tiles[camera].entries if camera in self.tiles else ())
        ]
        return self._tasks("view", result, tiles, {})

    def gain_tasks(self, result: SetResult, cameras: Collection[str]) -> list[Task]:
        """Lists the task that finds the seams' gains, if any of these cameras overlap."""
        tiles = self._panorama_tiles.overlaps(cameras)
        return self._tasks("gains", result, [tiles] if tiles else [], {})

    def region_tasks(
        self, result: SetResult, cameras: Collection[str], gains: Array | None
    ) -> list[Task]:
        """Lists the regions of these cameras' panorama. `gains` is what their gain task gave."""
        assert self.panorama is not None
        by_camera = {}
        if gains is not None:
            grids = gains.reshape(-1, *GRID.size[::-1], 3)
            for camera, grid in zip(self._panorama_tiles.overlaps(cameras), grids, strict=True):
                planes = np.moveaxis(pad_sphere(grid), -1, 0).astype(np.float32, order="C")
                by_camera[camera] = over_panorama(planes, self.panorama.size)
        return self._tasks("region", result, self._panorama_tiles.regions(cameras), by_camera)

    def result_type(self, task: Task) -> tuple[tuple[int, int], str]:
        """Returns the shape and dtype that `render_task` gives for a task."""
        if task.kind == "gains":
            return (len(task.inputs) * GRID.size[0] * GRID.size[1], 3), "float16"
        pixels, pixel_format = pixel_count(task.placements), self.pixel_formats[task.kind]
        return (
            ((pixels // 2, 3), "uint8")
            if pixel_format == yuv.FORMAT
            else ((pixels, 3), pixel_format)
        )

    def _alpha(self, camera: str) -> Array:
        return self._panorama_tiles.alpha(camera)

    def _tasks(
        self,
        kind: TaskKind,
        result: SetResult,
        groups: Iterable[Mapping[str, TileEntry]],
        gains: Mapping[str, Shading],
    ) -> list[Task]:
        by_camera = self.balancer.render_params(result.infos)

        def input_of(camera: str, tile: TileEntry) -> TaskInput:
            params, sensor = _crop_params(by_camera[camera], tile), self.sensor_of[camera]
            if kind == "region" and self.panorama:
                box = tile.bounds[0, 1:].tolist()
                near = window(gains[camera], *box) if camera in gains else None
                params = replace(params, color=self.panorama.color, seam_gains=near)
            return TaskInput(camera, sensor, result.set.members[sensor].index, tile, params)

        return [
            Task(result.set.frame, number, tuple(input_of(*each) for each in tiles.items()), kind)
            for number, tiles in enumerate(groups)
        ]


def _crop_params(params: RenderParams, tile: TileEntry) -> RenderParams:
    """Returns `params` for a tile's crop, with only as much of the shading as that needs."""
    frame, shading, factor = params.frame, params.frame.shading, tile.binning
    if factor > 1:
        frame = replace(frame, noise=frame.noise.scaled(2 / factor), aberration=None)
        if shading is not None:
            x, y = binned_position(np.array(shading.origin), factor).tolist()
            shading = Shading(
                shading.gains, (x, y), (shading.step[0] / factor, shading.step[1] / factor)
            )
    return replace(params, frame=replace(frame, shading=shading and window(shading, *tile.box)))
