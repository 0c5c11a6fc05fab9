"""Defines tasks, the pieces of a set's work, and renders any of them from its loaded inputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.methods.base import Aberration, FrameParams, Method
from rigpipe.pipeline.render import LoadedInput, RenderParams, render_packed
from rigpipe.raw.frame import NoiseModel, Shading
from rigpipe.tiling.cache import TileEntry
from rigpipe.tiling.tile import Tile, bounding_placement

# A tile of a camera's views; one seam's corrections; a region of the panorama.
TaskKind: TypeAlias = Literal["view", "seam", "region"]
PixelFormat: TypeAlias = Literal["uint8", "uint16", "float16", "yuv420p"]


@dataclass(frozen=True)
class TaskInput:
    """Names one crop of one camera's frame."""

    camera: str
    sensor: str  # whose ingest holds the frame
    index: int  # of the frame, in that sensor's source
    tile: TileEntry  # the crop's rectangle, and the tables that read from it
    params: RenderParams


@dataclass(frozen=True)
class Task:
    """Names one piece of a set's output, with its inputs."""

    frame: int  # the set's number
    number: int  # among the set's tasks of its kind
    inputs: tuple[TaskInput, ...] = field(compare=False)
    kind: TaskKind = "view"

    def __lt__(self, other: "Task") -> bool:
        return self._rank < other._rank

    @property
    def _rank(self) -> tuple[bool, int, str, int]:
        """Oldest set first, but seams before all else, since regions wait for them."""
        return self.kind != "seam", self.frame, self.kind, self.number

    @property
    def camera(self) -> str:
        """The camera that gives most of the pixels, and that fails if the task does."""
        return self.inputs[0].camera

    @cached_property
    def placements(self) -> Array:
        """Where the pixels go, as a tile has it."""
        if self.kind == "view":
            return self.inputs[0].tile.placements
        return bounding_placement(each.tile.bounds for each in self.inputs)


def render_task(
    method: Method, kind: TaskKind, inputs: Sequence[LoadedInput], pixel_format: PixelFormat
) -> Array:
    """Returns a task's result as it crosses the wire: rows of three values."""
    if kind == "view":
        return render_packed(method, inputs, pixel_format)
    # Views need neither OpenCV nor these kernels.
    if kind == "seam":
        from rigpipe.render.seam.render import render_seam

        return render_seam(method, inputs)
    from rigpipe.render.region.render import render_region

    return render_region(method, inputs, pixel_format)


def warm_up(
    method: Method,
    pixel_formats: Mapping[TaskKind, PixelFormat],
    aberration: bool = True,
    wanted: Callable[[], bool] = lambda: True,
    temporal: bool = False,
) -> None:
    """Loads the kernels for these kinds of task, or compiles them, for as long as `wanted`."""
    from rigpipe.methods.compiling import load_kernels

    def work() -> None:
        with np.errstate(all="ignore"):  # without its kernels, it works on any numbers
            for kind, pixel_format in pixel_formats.items():
                loaded = _example(method, kind, aberration, "seam" in pixel_formats)
                render_task(method, kind, [loaded] * (1 + (kind == "seam")), pixel_format)
                if temporal and kind != "seam":
                    other = loaded._replace(params=replace(loaded.params, is_neighbor=True))
                    render_task(method, kind, [loaded, other], pixel_format)

    load_kernels(work, wanted)


def _example(method: Method, kind: TaskKind, aberration: bool, parallax: bool) -> LoadedInput:
    step, patch = 1.5, method.patch  # coarse enough to be filtered
    reach, side = method.reach(step), patch + 2 * method.halo
    size = 2 * (side + reach)
    tile = Tile(
        box=(0, 0, size, size),
        bands=np.array([[0, 0, size, size]], np.int32),
        mirrors=np.empty((2, 0), np.int32),
        placements=np.array([[0, 0, 0, 2, 2]], np.int32),
        places=np.ascontiguousarray(
            np.indices((side, side), np.float32)[None, ::-1] * step + reach
        ),
        valid=np.ones((1, patch, patch), bool),
        strides=np.array([2 if kind == "region" and not patch % 2 else 1], np.int32),
        depths=np.ones((1, patch, patch), np.uint16),
        seam=np.ones((4, 32), np.float32),
    )
    frame = FrameParams("RGGB", NoiseModel(1e-4, 1e-5), white=1023.0, neutral_highlights=True)
    gains = Shading(np.full((3, 1, 1), 2, np.float32), (0.0, 0.0), (1.0, 1.0))
    frame = replace(frame, aberration=Aberration((0, 0), 1, 1) if aberration else None)
    shifts = (replace(gains, gains=gains.gains[:2]),) * parallax
    params = RenderParams(frame, seam_gains=gains, parallax=parallax, shifts=shifts)
    crop = tile.crop_of_frame(np.ones((size, size), np.uint16))
    return LoadedInput(tile, crop, params)
