"""Prepares a rig for a run, and splits each of its frame sets into tasks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.geometry.views import View
from rigpipe.methods.registry import get_method
from rigpipe.output.coverage import RigViews
from rigpipe.output.folder import OutputFolder
from rigpipe.pipeline.balance import ColorBalancer
from rigpipe.pipeline.render import RenderParams
from rigpipe.pipeline.sets import FrameSet, SetResult
from rigpipe.pipeline.settings import RunSettings
from rigpipe.raw.shading import window
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensor_names, sensors_of
from rigpipe.rig.tiles import camera_tiles
from rigpipe.tiling.cache import CameraTiles, TileEntry


@dataclass(frozen=True)
class TaskInput:
    """Names one crop of one camera's frame."""

    camera: str
    sensor: str  # whose ingest holds the frame
    index: int  # of the frame, in that sensor's source
    tile: TileEntry  # the crop's rectangle, and the tables that read from it
    params: RenderParams


@dataclass(frozen=True, order=True)
class Task:
    """Names one tile of a set's output, with its inputs. Tasks sort oldest set first."""

    frame: int  # the set's number
    number: int  # among the set's tasks
    camera: str = field(compare=False)  # whose views the pixels go into
    inputs: tuple[TaskInput, ...] = field(compare=False)

    @property
    def tile(self) -> TileEntry:
        """The tile whose placements the pixels have."""
        return self.inputs[0].tile


def _crop_params(params: RenderParams, tile: TileEntry) -> RenderParams:
    """Returns `params` with only as much of the shading as the tile's crop needs."""
    if (shading := params.frame.shading) is None:
        return params
    return replace(params, frame=replace(params.frame, shading=window(shading, *tile.box)))


class Job:
    """Holds all that stays the same throughout a run, and makes each set's tasks."""

    def __init__(self, rig: Rig, settings: RunSettings) -> None:
        self.rig, self.settings = rig, settings
        self.sensors = sensors_of(rig)
        self.sensor_of = sensor_names(rig)
        self.method = get_method(settings.method, rig.paper)
        self.tiles: dict[str, CameraTiles] = {}  # by camera
        settings.output.check(rig.views)

    def prepare(self, notify: Callable[[str], None]) -> None:
        """Loads each camera's tiles. Building them takes seconds, and `notify` is told of that."""
        for sensor in self.sensors:
            for camera in sensor.cameras:
                views = self.views_of([camera.name])
                self.tiles[camera.name] = camera_tiles(
                    camera, views, sensor.shape, self.method, notify
                )
                if views and not self.tiles[camera.name].entries:
                    notify(f'Camera "{camera.name}" sees nothing of its views. Check their angles.')
        _ = self.balancer  # a bad flat field is better found now than at the first frame

    @cached_property
    def rig_views(self) -> RigViews:
        alphas = {name: a for each in self.tiles.values() for name, a in each.alphas().items()}
        axes = {v.name: self.rig.camera(v.camera).rig_from_camera[:, 2] for v in self.rig.views}
        return RigViews(self.rig.views, alphas, axes)

    def output_folder(self, folder: Path) -> OutputFolder:
        return OutputFolder(folder, self.rig_views, self.settings.output)

    @cached_property
    def balancer(self) -> ColorBalancer:
        return ColorBalancer(self.rig, self.sensors, self.settings)

    @property
    def set_bytes(self) -> int:
        pixels = sum(view.size[0] * view.size[1] for view in self.rig.views)
        return pixels * 3 * np.dtype(self.settings.output.dtype).itemsize

    def views_of(self, cameras: Iterable[str]) -> list[View]:
        names = set(cameras)
        return [view for view in self.rig.views if view.camera in names]

    def blank_views(self, camera: str) -> list[Array]:
        dtype = self.settings.output.dtype
        return [np.zeros((*view.shape, 3), dtype) for view in self.views_of([camera])]

    def named_views(self, canvases: Mapping[str, Sequence[Array]]) -> dict[str, Array]:
        """Turns each camera's list of images into images by view name, in the rig's order."""
        images = {camera: iter(each) for camera, each in canvases.items()}
        return {view.name: next(images[view.camera]) for view in self.views_of(canvases)}

    def tasks(self, result: SetResult) -> list[Task]:
        """Lists a set's tasks: every tile of each camera that has a usable frame in it."""
        tasks: list[Task] = []
        for camera, params in self.balancer.render_params(result.infos).items():
            sensor = self.sensor_of[camera]
            index = result.set.members[sensor].index
            for tile in () if camera in result.errors else self.tiles[camera].entries:
                inputs = (TaskInput(camera, sensor, index, tile, _crop_params(params, tile)),)
                tasks.append(Task(result.set.frame, len(tasks), camera, inputs))
        return tasks

    def new_result(self, frame_set: FrameSet) -> SetResult:
        return SetResult(frame_set, self.sensor_of)
