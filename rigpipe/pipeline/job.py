"""A rig made ready to run: its sensors, its tiles, and how to balance its frames."""

from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path

import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.geometry.views import View
from rigpipe.output.folder import OutputFolder
from rigpipe.pipeline.balance import ColorBalancer
from rigpipe.pipeline.sets import FrameSet, SetResult
from rigpipe.pipeline.settings import RunSettings, make_method
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensor_names, sensors_of
from rigpipe.rig.tiles import camera_tiles
from rigpipe.tiling.cache import CameraTiles


class Job:
    def __init__(self, rig: Rig, settings: RunSettings) -> None:
        self.rig, self.settings = rig, settings
        self.sensors = sensors_of(rig)
        self.sensor_of = sensor_names(rig)
        self.method = make_method(settings.method, rig.paper)
        self.geometry: dict[str, CameraTiles] = {}  # by camera
        settings.output.check(rig.views)

    def prepare(self, say: Callable[[str], None]) -> None:
        """Loads each camera's tiles. Building them takes seconds, and `say` is told of that."""
        for sensor in self.sensors:
            for camera in sensor.cameras:
                views = self.views_of([camera.name])
                self.geometry[camera.name] = camera_tiles(
                    camera, views, sensor.shape, self.method, say
                )
                if views and not self.geometry[camera.name].tiles:
                    say(f'Camera "{camera.name}" sees nothing of its views. Check their angles.')
        _ = self.balancer  # a bad flat field is better found now than at the first frame

    @cached_property
    def alphas(self) -> dict[str, Mask]:
        return {name: a for each in self.geometry.values() for name, a in each.alphas().items()}

    @cached_property
    def balancer(self) -> ColorBalancer:
        return ColorBalancer(self.rig, self.sensors, self.settings)

    @property
    def axes(self) -> dict[str, Array]:
        """Where each view's camera looks."""
        return {v.name: self.rig.camera(v.camera).rig_from_camera[:, 2] for v in self.rig.views}

    def output_folder(self, folder: Path) -> OutputFolder:
        return OutputFolder(folder, self.rig.views, self.alphas, self.settings.output, self.axes)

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

    def outcome(self, frame_set: FrameSet) -> SetResult:
        return SetResult(frame_set, self.sensor_of)
