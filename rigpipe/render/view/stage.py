"""Plans the views' tasks: a step for each camera, and a task for each of its tiles."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, Self

from rigpipe.core.arrays import Float32, Mask
from rigpipe.core.grid import Grid
from rigpipe.geometry.views import Equirect, View
from rigpipe.render.encoding.base import PixelFormat
from rigpipe.render.seam.strip import max_shift
from rigpipe.render.sharing import near_patches
from rigpipe.render.stage import CameraFrame, PictureSpec, RenderSetup, Stage, Step
from rigpipe.render.view.task import ViewParams, ViewTask
from rigpipe.rig.blank_views import blank_view_warnings
from rigpipe.rig.tiles import camera_tiles
from rigpipe.tiling.cache import TileEntry, TileFile


class ViewStage(Stage):
    def __init__(self, setup: RenderSetup, pixel_format: PixelFormat) -> None:
        self._setup, self._encoding = setup, setup.settings.encoding(pixel_format)
        self._tiles: dict[str, TileFile] = {}  # by camera, of those that have views
        self._specs: dict[str, tuple[PictureSpec, ...]] = {}  # likewise
        for camera, shape in setup.cameras:
            if views := [view for view in setup.views if view.camera == camera.name]:
                room = max_shift(camera) * (camera.name in setup.shifted)
                tiles = camera_tiles(camera, views, shape, setup.method, setup.notify, room)
                self._tiles[camera.name] = tiles
                self._specs[camera.name] = tuple(map(partial(self._spec, tiles), enumerate(views)))
        seen = {
            self._specs[camera][index].name
            for camera, tiles in self._tiles.items()
            for tile in tiles.entries
            for index in tile.placements[:, 0].tolist()
        }
        for warning in blank_view_warnings(setup.rig) if len(seen) < len(setup.views) else ():
            setup.notify(warning)
        by_name = {spec.name: spec for specs in self._specs.values() for spec in specs}
        self.pixel_format, self.pictures = pixel_format, [by_name[v.name] for v in setup.views]
        self.task_count = sum(len(tiles.entries) for tiles in self._tiles.values())

    @classmethod
    def of(cls, setup: RenderSetup) -> Self | None:
        return cls(setup, setup.settings.view_format) if setup.settings.view_format else None

    def steps(self, cameras: Collection[str]) -> list[Step]:
        joined, shifted = self._setup.joined(cameras), self._setup.shifted
        return [
            Step(joined, specs, after=("seam",)) if camera in shifted else Step((camera,), specs)
            for camera, specs in self._specs.items()
            if camera in cameras
        ]

    def tasks(
        self, step: Step, frames: Mapping[str, CameraFrame], settled: Mapping[str, Any]
    ) -> list[ViewTask]:
        (camera,), seams = step.pictures[0].cameras, settled.get("seam")
        planes = seams.layer_shifts[camera] if seams else None
        return [
            ViewTask(
                (frames[camera].input(tile),),
                ViewParams(self._encoding, _shifts(planes, step.pictures, tile)),
            )
            for tile in self._tiles[camera].entries
        ]

    def _spec(self, tiles: TileFile, numbered: tuple[int, View]) -> PictureSpec:
        index, view = numbered

        @lru_cache(1)
        def alpha(cameras: tuple[str, ...]) -> Mask:
            return tiles.mask(index)

        return PictureSpec(view.name, view.size, self._encoding, (view.camera,), alpha, view)


def _shifts(
    planes: Float32 | None, specs: Sequence[PictureSpec], tile: TileEntry
) -> tuple[Grid | None, ...]:
    """Returns the part of a camera's shifts that a tile needs, for each of its equirect views."""
    return tuple(
        near_patches(planes, spec.size, tile.placements[tile.placements[:, 0] == index])
        if spec.view and isinstance(spec.view.projection, Equirect)
        else None
        for index, spec in enumerate(() if planes is None else specs)
    )
