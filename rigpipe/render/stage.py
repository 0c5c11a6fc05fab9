"""Defines `Stage`, which holds one kind of task's tiles, and plans its tasks for each set."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.geometry.views import Equirect, ReadyMap, View
from rigpipe.methods.base import FrameParams, Method
from rigpipe.raw.frame import Shading
from rigpipe.raw.sensor.binning import binned_position, binned_variance
from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.base import Encoding, PixelFormat
from rigpipe.render.settings import RenderSettings
from rigpipe.render.task import AnyTask, CameraParams, TaskInput
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig
from rigpipe.tiling.cache import TileEntry


@dataclass(frozen=True)
class RenderSetup:
    """Holds what every stage is built from. `notify` is told of slow work and of doubts."""

    rig: Rig
    settings: RenderSettings
    method: Method
    cameras: Sequence[tuple[Camera, tuple[int, int]]]  # each with its sensor's (height, width)
    notify: Callable[[str], None]

    @property
    def views(self) -> Sequence[View]:
        """The views that are made."""
        return self.rig.views if self.settings.view_format else ()

    @property
    def asked_size(self) -> tuple[int, int] | None:
        """The panorama's (width, height), if the user gave one."""
        return self.settings.asked_size(self.rig)

    @property
    def panorama_size(self) -> tuple[int, int]:
        return self.settings.panorama_size(self.rig)

    @cached_property
    def shown(self) -> tuple[str, ...]:
        """The cameras of the panorama: all that have a pinhole or an equirect view."""
        views = self.rig.views if self.settings.panorama_format else ()
        placed = (view for view in views if not isinstance(view.projection, ReadyMap))
        return tuple(dict.fromkeys(view.camera for view in placed))

    @cached_property
    def shifted(self) -> frozenset[str]:
        """The cameras whose equirect layers are corrected for parallax."""
        views = self.views if self.settings.layer_parallax else ()
        return frozenset(view.camera for view in views if isinstance(view.projection, Equirect))

    def joined(self, cameras: Collection[str]) -> tuple[str, ...]:
        """Returns those of these cameras whose seams are measured, in the rig's order."""
        names = (camera.name for camera, _ in self.cameras if camera.name in cameras)
        return tuple(name for name in names if name in self.shown or name in self.shifted)


@dataclass(frozen=True, eq=False)
class PictureSpec:
    """Describes a picture that every complete set has: a view, or the panorama."""

    name: str
    size: tuple[int, int]
    encoding: Encoding
    cameras: tuple[str, ...]  # that show in it
    alpha: Callable[[tuple[str, ...]], Mask]  # gives the pixels that some of those cameras fill
    view: View | None = None

    @property
    def is_sphere(self) -> bool:
        """Whether it is a finished panorama."""
        return self.view is None

    def blank(self) -> Array:
        return yuv.blank(self.size, self.encoding.pixel_format)

    def check(self, pixels: Array) -> None:
        """Raises ValueError unless these are such a picture: kernels read them unchecked."""
        (width, height), pixel_format = self.size, self.encoding.pixel_format
        expected = (height, width, 3), str(pixel_format)
        if (pixels.shape, pixels.dtype.name) != (
            ((height * 3 // 2, width), "uint8") if pixel_format == yuv.FORMAT else expected
        ):
            raise ValueError(f'"{self.name}" cannot be {pixels.dtype} {pixels.shape}')

    def shown(self, cameras: Collection[str]) -> tuple[str, ...]:
        """Returns those of these cameras that show in it."""
        return tuple(camera for camera in self.cameras if camera in cameras)


class Step(NamedTuple):
    """Names some of a set's tasks, which start together and make whole pictures or one result."""

    cameras: tuple[str, ...]  # it is made again if one of these fails
    pictures: tuple[PictureSpec, ...] = ()
    after: tuple[str, ...] = ()  # the kinds of task whose settled results it needs


@dataclass(frozen=True)
class CameraFrame:
    """Names one camera's frame in a set, with its parameters. The fields are `TaskInput`'s."""

    camera: str
    sensor: str
    index: int
    params: CameraParams
    neighbors: Mapping[int, FrameParams]

    def input(self, tile: TileEntry) -> TaskInput:
        """Returns the input for a tile's crop, with only as much of the shading as that needs."""
        frame = _binned(self.params.frame, tile.binning)
        if frame.shading:
            grid = frame.shading.grid.window(*tile.box)
            frame = replace(frame, shading=Shading(grid.planes, grid.origin, grid.step))
        params = replace(self.params, frame=frame)
        neighbors = {index: _binned(each, tile.binning) for index, each in self.neighbors.items()}
        return TaskInput(self.camera, self.sensor, self.index, tile, params, neighbors)


def _binned(frame: FrameParams, factor: int) -> FrameParams:
    """Returns the parameters of a frame as `bin_mosaic` reduces it."""
    if factor == 1:
        return frame

    def moved(position: tuple[float, float]) -> tuple[float, float]:
        x, y = binned_position(np.array(position), factor).tolist()
        return x, y

    shading, aberration = frame.shading, frame.aberration
    if shading:
        step = shading.step[0] / factor, shading.step[1] / factor
        shading = replace(shading, origin=moved(shading.origin), step=step)
    if aberration:
        aberration = replace(aberration, center=moved(aberration.center))
    noise = frame.noise.scaled(math.sqrt(binned_variance(factor)))
    return replace(frame, noise=noise, shading=shading, aberration=aberration)


class Stage(ABC):
    """Plans one kind of task. It keeps nothing of any set, so that sets can overlap."""

    pixel_format: PixelFormat  # of its tasks' results
    pictures: Sequence[PictureSpec] = ()
    task_count = 0  # of a complete set's tasks that fill pictures

    @classmethod
    @abstractmethod
    def of(cls, setup: RenderSetup) -> Self | None:
        """Loads or builds the tiles. Returns None if the run has no such tasks."""

    @abstractmethod
    def steps(self, cameras: Collection[str]) -> list[Step]:
        """Lists the steps of a set that has these cameras."""

    @abstractmethod
    def tasks(
        self, step: Step, frames: Mapping[str, CameraFrame], settled: Mapping[str, Any]
    ) -> Sequence[AnyTask]:
        """Lists a step's tasks. `settled` has what `settling` gave, for `step.after`'s kinds."""

    def settling(self, step: Step, results: Sequence[Array]) -> Callable[[], object] | None:
        """Returns the sums that end a step, if there are any, for the caller to run on any thread.

        `results` are the step's pictures or, if it has none, its tasks' results.
        """
        return None
