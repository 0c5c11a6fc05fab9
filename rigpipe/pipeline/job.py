"""Defines `Job`: all that stays the same throughout a run."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from rigpipe.methods.registry import get_method
from rigpipe.output.manifest import listed_neighbors
from rigpipe.pipeline.settings import RunSettings
from rigpipe.render.balance import ColorBalancer
from rigpipe.render.kinds import KINDS, stage_class
from rigpipe.render.stage import RenderSetup
from rigpipe.rig.layers import RigViews
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor, sensors_of
from rigpipe.sync.neighbors import listed_sets, nearest_sets
from rigpipe.sync.reader import SetReader
from rigpipe.sync.sets import FrameSet, SetResult


class Job:
    """Holds a rig's sensors, and a stage for each kind of task that the settings call for.

    Building the stages' tiles takes seconds, the first time, and `notify` is told of that.
    """

    def __init__(
        self,
        rig: Rig,
        settings: RunSettings,
        notify: Callable[[str], None],
        sensors: Sequence[Sensor] = (),
    ) -> None:
        settings.render.check(rig.views)
        self.rig, self.settings, self.sensors = rig, settings, sensors or sensors_of(rig)
        self.sensor_of = {c.name: sensor.name for sensor in self.sensors for c in sensor.cameras}
        self.method = get_method(settings.render.method, rig.paper)
        self.balancer = ColorBalancer(rig, self.sensors, settings.render)
        self.neighbor_rule = nearest_sets(settings.temporal) if settings.temporal else None
        if folder := settings.neighbors_as:
            self.neighbor_rule = listed_sets(listed_neighbors(folder, self.sensor_of))
        cameras = [(camera, sensor.shape) for sensor in self.sensors for camera in sensor.cameras]
        setup = RenderSetup(rig, settings.render, self.method, cameras, notify)
        self.stages = {kind: stage for kind in KINDS if (stage := stage_class(kind).of(setup))}
        self.pixel_formats = {kind: stage.pixel_format for kind, stage in self.stages.items()}
        specs = (spec for stage in self.stages.values() for spec in stage.pictures)
        self.pictures = {spec.name: spec for spec in sorted(specs, key=lambda s: s.is_sphere)}

    @cached_property
    def rig_views(self) -> RigViews:
        views = [spec.view for spec in self.pictures.values() if spec.view]
        alphas = {view.name: self.pictures[view.name].alpha((view.camera,)) for view in views}
        axes = {view.name: self.rig.camera(view.camera).rig_from_camera[:, 2] for view in views}
        asked = {"size": self.settings.render.asked_size(self.rig)}
        return RigViews(views, alphas, axes, self.rig.panorama.model_copy(update=asked))

    @cached_property
    def set_bytes(self) -> int:
        """About how much memory a set's pictures take."""
        pixels = sum(math.prod(spec.size) for spec in self.pictures.values())
        return pixels * 3 * np.dtype(self.settings.output.dtype).itemsize

    def listed_names(self, made: Iterable[str]) -> list[str]:
        """Returns the pictures that a manifest lists: the views among these, or else all."""
        names = list(filter(set(made).__contains__, self.pictures))
        return [name for name in names if self.pictures[name].view] or names

    def open_reader(self) -> SetReader:
        return SetReader(self.sensors, track_noise=self.settings.render.noise is None)

    def plan(self, reader: SetReader) -> list[FrameSet]:
        return reader.plan(self.rig, self.settings.frames, self.neighbor_rule)

    def new_result(self, frame_set: FrameSet) -> SetResult:
        return SetResult(frame_set, self.sensor_of)
