"""Adds a kind of task as docs/architecture.md says: it finds each camera's brightest sample."""

from dataclasses import dataclass

import numpy as np

from rigpipe.render.kinds import KINDS
from rigpipe.render.stage import Stage, Step
from rigpipe.render.task import Task
from rigpipe.rig.tiles import camera_tiles

KINDS["peak"] = f"{__name__}:PeakTask", f"{__name__}:PeakStage"


@dataclass(frozen=True)
class PeakParams:
    floor: int


class PeakTask(Task[PeakParams]):
    kind, params_type, measures = "peak", PeakParams, True

    @staticmethod
    def render(method, inputs, params):
        peaks = [max(each.crop.samples.max(), params.floor) for each in inputs]
        return np.array(peaks, np.uint16)[:, None]

    @staticmethod
    def example(loaded, formats):
        return [loaded], PeakParams(0)

    @property
    def result_type(self):
        return (len(self.inputs), 1), "uint16"


class PeakStage(Stage):
    pixel_format = "uint16"

    def __init__(self, setup):
        self._tiles = {}
        for camera, shape in setup.cameras:
            views = [view for view in setup.views if view.camera == camera.name]
            self._tiles[camera.name] = camera_tiles(camera, views, shape, setup.method, print)

    @classmethod
    def of(cls, setup):
        return cls(setup)

    def steps(self, cameras):
        return [Step(tuple(cameras))] if cameras else []

    def tasks(self, step, frames, settled):
        inputs = (frames[camera].input(*self._tiles[camera].entries) for camera in step.cameras)
        return [PeakTask(tuple(inputs), PeakParams(1))]

    def settling(self, step, results):
        return lambda: print("brightest:", *results[0].ravel(), flush=True)
