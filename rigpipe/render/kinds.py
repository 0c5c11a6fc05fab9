"""Lists the kinds of task, and loads their kernels ahead of a run."""

from collections.abc import Mapping
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, cast

import numpy as np

from rigpipe.methods.base import Aberration, FrameParams, Method
from rigpipe.raw.frame import NoiseModel
from rigpipe.render.encoding.base import PixelFormat
from rigpipe.render.task import AnyTask, CameraParams, LoadedInput
from rigpipe.tiling.meshes import Mesh
from rigpipe.tiling.patches import Patch
from rigpipe.tiling.rim import Rim, UsableArea
from rigpipe.tiling.tile import Tile

if TYPE_CHECKING:
    from rigpipe.render.stage import Stage

# Each kind's task and stage, in the order that a set's tasks are handed out. They are imported on
# first use: a worker needs no stage, and no kind that its run does not have.
KINDS = {
    "seam": ("rigpipe.render.seam.task:SeamTask", "rigpipe.render.seam.stage:SeamStage"),
    "region": ("rigpipe.render.region.task:RegionTask", "rigpipe.render.region.stage:RegionStage"),
    "view": ("rigpipe.render.view.task:ViewTask", "rigpipe.render.view.stage:ViewStage"),
}


@cache
def task_class(kind: str) -> type[AnyTask]:
    return cast(type[AnyTask], resolve_name(KINDS[kind][0]))


def stage_class(kind: str) -> "type[Stage]":
    return cast("type[Stage]", resolve_name(KINDS[kind][1]))


def warm_up(
    method: Method,
    pixel_formats: Mapping[str, PixelFormat],
    aberration: bool = True,
    temporal: bool = False,
) -> None:
    """Loads the kernels for these kinds of task, or compiles them."""
    from rigpipe.methods.compiling import load_kernels

    def work() -> None:
        alone = _example_input(method, aberration)
        merged = alone._replace(neighbors=[(alone.crop, alone.params.frame)])
        with np.errstate(all="ignore"):  # without its kernels, it works on any numbers
            for task in map(task_class, pixel_formats):
                for loaded in (alone, merged) if temporal else (alone,):
                    task.render(method, *task.example(loaded, pixel_formats))

    load_kernels(work)


def _example_input(method: Method, aberration: bool) -> LoadedInput:
    step, patch = 1.5, method.patch
    reach, side = method.reach(step), patch + 2 * method.halo
    size = 2 * (side + reach)
    spans = np.tile(np.array([0, side], np.int32), (side, 1))
    places = np.ascontiguousarray(np.indices((side, side), np.float32)[::-1] * step + reach)
    patches = (Patch((0, 0, 0, 2, 2), Mesh(places, 1), spans),)
    rim = Rim(UsableArea.of(np.ones((size, size), bool)), np.zeros((size, 2), np.int32), 0)
    tile = Tile((0, 0, size, size), np.array([[0, 0, size, size]], np.int32), rim, patch, patches)
    frame = FrameParams(
        "RGGB",
        NoiseModel(1e-4, 1e-5),
        white=1023.0,
        aberration=Aberration((0, 0), 1, 1) if aberration else None,
        neutral_highlights=True,
    )
    crop = tile.crop_of_frame(np.ones((size, size), np.uint16))
    return LoadedInput(tile, crop, CameraParams(frame))
