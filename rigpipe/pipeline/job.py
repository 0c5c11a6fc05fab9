"""Prepares a rig for a run, and splits each of its frame sets into tasks."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.geometry.coverage import RigViews
from rigpipe.geometry.views import Equirect, View
from rigpipe.methods.registry import get_method
from rigpipe.output import layout
from rigpipe.output.folder import OutputFolder
from rigpipe.output.panorama import Panorama
from rigpipe.pipeline.render import RenderParams
from rigpipe.pipeline.settings import RunSettings
from rigpipe.pipeline.tasks import PixelFormat, Task, TaskInput, TaskKind
from rigpipe.raw.frame import Shading
from rigpipe.raw.sensor.binning import binned_position
from rigpipe.raw.shading import window
from rigpipe.render.balance import ColorBalancer
from rigpipe.render.encoding import yuv
from rigpipe.render.region.tiles import PanoramaTiles
from rigpipe.render.seam.spreading import Corrections, SeamSpreader
from rigpipe.render.seam.strip import FIELD_ANGLES, max_shift
from rigpipe.render.seam.tiles import SeamTiles
from rigpipe.render.sharing import over_sphere
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensor_names, sensors_of
from rigpipe.rig.tiles import camera_tiles
from rigpipe.sync.neighbors import nearest_sets, sets_as_in
from rigpipe.sync.sets import FrameSet, SetResult
from rigpipe.tiling.cache import TileEntry, TileFile
from rigpipe.tiling.tile import bounding_placement, pixel_count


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
        self.panorama = (
            Panorama(rig.views, output, self._alpha, rig.panorama) if output.panorama else None
        )
        layers = {v.camera for v in self.views if isinstance(v.projection, Equirect)}
        self.shifted = layers if settings.layer_parallax else set()  # these wait for the seams
        self._joined = [c for c in self.sensor_of if c in self.shifted or self.shown_cameras([c])]
        self.neighbor_rule = nearest_sets(settings.temporal) if settings.temporal else None
        if settings.neighbors_as is not None:
            self.neighbor_rule = sets_as_in(settings.neighbors_as, self.sensor_of)
        self.pixel_formats: dict[TaskKind, PixelFormat] = {}
        if self.views:
            self.pixel_formats["view"] = cast(PixelFormat, output.dtype.name)
        if self._joined:
            self.pixel_formats["seam"] = "float16"
        if self.panorama:
            self.pixel_formats["region"] = cast(PixelFormat, self.panorama.pixel_format)

    def prepare(self, notify: Callable[[str], None]) -> None:
        """Loads the tiles. Building them takes seconds, and `notify` is told of that."""
        cameras = [(camera, sensor.shape) for sensor in self.sensors for camera in sensor.cameras]
        for camera, shape in cameras:
            if views := self.views_of([camera.name]):
                room = max_shift(camera) * (camera.name in self.shifted)
                self.tiles[camera.name] = camera_tiles(
                    camera, views, shape, self.method, notify, room
                )
                if not self.tiles[camera.name].entries:
                    notify(f'Camera "{camera.name}" sees nothing of its views. Check their angles.')
        if panorama := self.panorama:
            shown = [(self.rig.in_panorama(c), s) for c, s in cameras if c.name in panorama.cameras]
            parallax = self.settings.parallax
            self._panorama_tiles = PanoramaTiles(
                shown, panorama.size, self.method, parallax, notify
            )
            if panorama.cover and panorama.cover.lacks_ground(panorama.seen(panorama.cameras)):
                notify(
                    "No camera sees round the nadir's disc, so its fill is black. Raise its fov."
                )
        if joined := [each for each in cameras if each[0].name in self._joined]:
            self._seams = SeamTiles(joined, self.method, notify)
            self._spreader = SeamSpreader(self._seams, self.rig.panorama.rig_from_panorama)
            self._layer_spreader = SeamSpreader(self._seams, np.eye(3))
        _ = self.balancer  # a bad flat field is better found now than at the first frame

    @cached_property
    def rig_views(self) -> RigViews:
        alphas = {
            view.name: tiles.mask(index)
            for camera, tiles in self.tiles.items()
            for index, view in enumerate(self.views_of([camera]))
        }
        axes = {v.name: self.rig.camera(v.camera).rig_from_camera[:, 2] for v in self.views}
        return RigViews(self.views, alphas, axes, self.rig.panorama)

    def output_folder(self, folder: Path) -> OutputFolder:
        live = self.sensors[0].source.live
        return OutputFolder(folder, self.rig_views, self.settings.output, self.panorama, live)

    @cached_property
    def balancer(self) -> ColorBalancer:
        return ColorBalancer(self.rig, self.sensors, self.settings)

    @cached_property
    def timed_sensors(self) -> set[str]:
        """The sensors whose timestamps say when a frame was captured, and not when it was found."""
        return {sensor.name for sensor in self.sensors if not sensor.source.by_name}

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

    def joined_cameras(self, cameras: Collection[str]) -> tuple[str, ...]:
        """Returns those of the cameras whose seams are measured, in the rig's order."""
        return tuple(camera for camera in self._joined if camera in cameras)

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
        """Lists the tiles of the set's usable cameras, but for those that wait for the seams."""
        return self._view_tasks(result, set(result.usable_cameras) - self.shifted, {})

    def seam_tasks(self, result: SetResult, cameras: Collection[str]) -> list[Task]:
        """Lists a task for each seam among these joined cameras."""
        parallax, params = self.settings.parallax or bool(self.shifted), self._params(result)
        return [
            self._task(result, "seam", number, seam.tiles, params, parallax=parallax)
            for number, seam in enumerate(self._seams.among(cameras) if cameras else ())
        ]

    def joined_tasks(
        self, result: SetResult, cameras: Sequence[str], seams: Sequence[Array]
    ) -> list[Task]:
        """Lists the regions and the shifted views. `seams` has the seam tasks' results, if any."""
        shifted = self.shifted.intersection(cameras)
        corrections = self._layer_spreader.corrections(cameras, seams) if seams and shifted else {}
        tasks = self._view_tasks(result, shifted, corrections)
        if not (panorama := self.panorama):
            return tasks
        corrections = self._spreader.corrections(cameras, seams) if seams else {}
        params = self._params(result)
        for number, tiles in enumerate(self._panorama_tiles.regions(self.shown_cameras(cameras))):
            own = {}
            for camera, tile in tiles.items():
                gains, shifts = corrections.get(camera, Corrections())
                own[camera] = replace(
                    params[camera],
                    color=panorama.color,
                    seam_gains=_near(gains, panorama.size, tile.bounds),
                    shifts=(_near(shifts, panorama.size, tile.bounds),) * self.settings.parallax,
                )
            tasks.append(self._task(result, "region", number, tiles, own))
        return tasks

    def result_type(self, task: Task) -> tuple[tuple[int, int], str]:
        """Returns the shape and dtype that `render_task` gives for a task."""
        if task.kind == "seam":
            strip = self._seams.strips[tuple(each.camera for each in task.inputs)]
            return (3 * len(FIELD_ANGLES) * len(strip.around) // 2, 3), "float16"
        pixels, pixel_format = pixel_count(task.placements), self.pixel_formats[task.kind]
        return (
            ((pixels // 2, 3), "uint8")
            if pixel_format == yuv.FORMAT
            else ((pixels, 3), pixel_format)
        )

    def _alpha(self, camera: str) -> Array:
        return self._panorama_tiles.alpha(camera)

    def _params(self, result: SetResult) -> dict[str, RenderParams]:
        return self.balancer.render_params(result.infos)

    def _view_tasks(
        self, result: SetResult, cameras: Collection[str], corrections: Mapping[str, Corrections]
    ) -> list[Task]:
        tasks, params = [], self._params(result) if cameras else {}
        every = ((camera, tile) for camera, each in self.tiles.items() for tile in each.entries)
        for number, (camera, tile) in enumerate(every):
            if camera in cameras:
                planes = corrections.get(camera, Corrections()).shifts
                shifts = tuple(
                    _near(planes, view.size, tile.placements[tile.placements[:, 0] == index])
                    if isinstance(view.projection, Equirect)
                    else None
                    for index, view in enumerate(self.views_of([camera]) if corrections else ())
                )
                tasks.append(
                    self._task(result, "view", number, {camera: tile}, params, shifts=shifts)
                )
        return tasks

    def _task(
        self,
        result: SetResult,
        kind: TaskKind,
        number: int,
        tiles: Mapping[str, TileEntry],
        params: Mapping[str, RenderParams],
        **changes: Any,
    ) -> Task:
        inputs = []
        for camera, tile in tiles.items():
            sensor, own = (
                self.sensor_of[camera],
                replace(_crop_params(params[camera], tile), **changes),
            )
            inputs.append(TaskInput(camera, sensor, result.set.members[sensor].index, tile, own))
            for neighbor, info in result.borrowed.get(sensor, {}).items() if kind != "seam" else ():
                frame = self.balancer.neighbor_params(own.frame, info)
                other = RenderParams(frame, is_neighbor=True)
                inputs.append(TaskInput(camera, sensor, neighbor.position, tile, other))
        return Task(result.set.frame, number, tuple(inputs), kind)


def _near(planes: Array | None, size: tuple[int, int], placements: Array) -> Shading | None:
    """Returns the part of a camera's corrections that some patches of an equirect need."""
    if planes is None or not len(placements):
        return None
    _, x, y, width, height = bounding_placement([placements])[0].tolist()
    margin = 16  # for the tables' halos
    return window(
        over_sphere(planes, size), x - margin, y - margin, width + 2 * margin, height + 2 * margin
    )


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
