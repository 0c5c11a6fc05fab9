"""Turns the tables of a rig file into cameras and views, and says what is wrong with them."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.core.limits import (
    MAX_CAMERAS,
    MAX_SIDE,
    MAX_VIEW_PIXELS,
    MAX_VIEWS,
    size_problem,
)
from rigpipe.core.names import folded, locate
from rigpipe.core.numbers import refuse_split_numbers
from rigpipe.core.settings import check_version, suggest, validate
from rigpipe.geometry.pose import Pose
from rigpipe.geometry.reverse_map import map_size
from rigpipe.geometry.views import Equirect, Pinhole, Projection, ReadyMap, View
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.load import resolve_lens
from rigpipe.methods.base import Aberration
from rigpipe.rig.camera import Camera
from rigpipe.rig.poses import AHEAD, pose_warnings, rig_poses
from rigpipe.rig.schema import FORMAT, CameraTable, PanoramaTable, RigTable, ViewTable
from rigpipe.sources.parse import parse_source
from rigpipe.sources.spec import SourceSpec
from rigpipe.sources.stored.bag import BagSpec

log = logging.getLogger(__name__)

# It takes in a sensor of any size, and so rules no sample out.
_NO_LENS = {"model": "equidistant", "focal": MAX_SIDE, "center": [0, 0]}
# An implied view is refused only past both, so any lens passes on a sensor of 640x480 or more.
_MAX_IMPLIED_WIDTH, _MAX_PIXELS_PER_SAMPLE = 16_384, 2048


def parse_rig(
    document: Mapping[str, Any], path: Path, folder: Path
) -> tuple[tuple[Camera, ...], tuple[View, ...], RigTable]:
    """Checks a rig file's tables, and returns its cameras, its views and its other settings.

    `path` names the rig in messages. Relative paths start at `folder`.
    """
    check_version(document.get("format"), FORMAT, str(path))
    for key, limit in (("camera", MAX_CAMERAS), ("view", MAX_VIEWS)):
        if isinstance(document.get(key), dict):
            raise InputError(f"{path}: [{key}] needs double brackets. Write [[{key}]].")
        if isinstance(tables := document.get(key), list) and len(tables) > limit:
            raise InputError(f"{path}: it has {len(tables)} {key}s, and the limit is {limit}.")
    table = validate(RigTable, document, str(path))
    if not table.camera:
        raise InputError(f"{path}: it has no [[camera]]. Add one, or start from `rigpipe init`.")
    if table.paper:
        from rigpipe.methods.paper import Paper

        Paper.from_table(table.paper, f"{path}: paper")
    cameras = _cameras(table, path, folder)
    _check_unique(path, "camera", [camera.name for camera in cameras])
    cameras = [replace(camera, other_centers=_other_centers(camera, cameras)) for camera in cameras]
    views = [
        _view(entry, cameras, folder, _where(path, "view", entry, number))
        for number, entry in enumerate(table.view, 1)
    ] or [View(c.name, c.name, Equirect(native_equirect_size(c, str(path)))) for c in cameras]
    _check_unique(path, "view", [view.name for view in views])
    panorama = _with_image_checked(table.panorama, folder)
    return tuple(cameras), tuple(views), table.model_copy(update={"panorama": panorama})


def native_equirect_size(camera: Camera, where: str) -> tuple[int, int]:
    """Returns the (width, height) with as many pixels a degree as the lens has on its axis.

    Raises InputError, which `where` starts, if that is out of all proportion to the sensor.
    """
    lens, step = replace(camera.lens, fov=None), 1e-3  # a narrow fov may end within the step
    left, right = lens.project(np.array([[-step, 0, 1], [step, 0, 1]]))
    per_radian = float(np.linalg.norm(right - left)) / (2 * step)
    height = 2 * round(min(max(np.nan_to_num(math.pi * per_radian), 16), MAX_SIDE // 2) / 2)
    width = 2 * height
    sensor = camera.probe_size() if width > _MAX_IMPLIED_WIDTH else None
    if sensor and width * height > _MAX_PIXELS_PER_SAMPLE * math.prod(sensor):
        raise InputError(
            f'{where}: camera "{camera.name}": the focal length {max(lens.focal):g} implies a view '
            f"of {width}x{height} from a sensor of {sensor[0]}x{sensor[1]}. Give it in pixels, not "
            "micrometres. If it is right, use pinhole views, or state the view's size."
        )
    return width, height


def _with_image_checked(table: PanoramaTable, folder: Path) -> PanoramaTable:
    """Gives the nadir's image its full path, and refuses one that cannot be read."""
    if table.nadir is None or table.nadir.image is None:
        return table
    from rigpipe.rig.nadir_image import read_nadir_image  # OpenCV is slow to import

    read_nadir_image(path := locate(table.nadir.image, folder))
    return table.model_copy(update={"nadir": table.nadir.model_copy(update={"image": str(path)})})


def _other_centers(camera: Camera, cameras: Sequence[Camera]) -> tuple[tuple[float, float], ...]:
    """Lists the centres of the other image circles in a camera's frames."""
    lens = camera.lens
    apart = min(lens.size or lens.focal) / 4  # nearer, two cameras read the same circle
    centers = (c.lens.center for c in cameras if camera.source and c.source == camera.source)
    return tuple(center for center in centers if math.dist(center, lens.center) > apart)


def _where(path: Path, kind: str, entry: Mapping[str, Any], number: int) -> str:
    name = entry.get("name")
    named = isinstance(name, str) and name.isprintable() and len(name) < 200
    return f'{path}: {kind} "{name}"' if named else f"{path}: {kind} {number}"


def _check_unique(path: Path, kind: str, names: Sequence[str]) -> None:
    keys = [folded(name) for name in names]
    for index, key in enumerate(keys):
        if key in keys[:index]:
            raise InputError(
                f'{path}: two {kind}s are named "{names[index]}" (case does not count). Rename one.'
            )


def _with_lens(entry: Mapping[str, Any], views: Sequence[Mapping[str, Any]]) -> Mapping[str, Any]:
    """Gives a placeholder lens to a camera whose views are all ready maps, and need none."""
    name = folded(str(entry.get("name")))
    own = [view for view in views if folded(str(view.get("camera"))) == name]
    needed = {"lens", "vignetting", "aberration"} & set(entry) or not own
    return (
        entry if needed or not all("map" in view for view in own) else {**entry, "lens": _NO_LENS}
    )


def _cameras(rig: RigTable, path: Path, folder: Path) -> list[Camera]:
    wheres = [_where(path, "camera", entry, number) for number, entry in enumerate(rig.camera, 1)]
    tables = [
        _camera_table(_with_lens(entry, rig.view), where)
        for entry, where in zip(rig.camera, wheres, strict=True)
    ]
    sources = [
        None if table.source is None else parse_source(table.source, folder, where)
        for table, where in zip(tables, wheres, strict=True)
    ]
    topics = [source.topic if isinstance(source, BagSpec) else None for source in sources]
    calibrated = [
        resolve_lens(table.lens, folder, where, topic, {*filter(None, topics)})
        for table, where, topic in zip(tables, wheres, topics, strict=True)
    ]
    poses = rig_poses(calibrated, [t.angles() for t in tables], [t.mirror for t in tables])
    cameras = [
        _camera(*parts, folder)
        for parts in zip(tables, calibrated, poses, sources, wheres, strict=True)
    ]
    for index, warnings in enumerate(pose_warnings(tables, calibrated, poses)):
        for warning in warnings:
            log.warning("%s", warning)
        cameras[index] = replace(cameras[index], warnings=calibrated[index].warnings + warnings)
    return cameras


def _camera_table(entry: Mapping[str, Any], where: str) -> CameraTable:
    if isinstance(file := entry.get("lens"), str):
        entry = {**entry, "lens": {"file": file}}
    table = validate(CameraTable, entry, where)
    if table.vignetting and table.vignetting.curve:
        refuse_split_numbers(list(map(str, entry["vignetting"]["curve"])), f"{where}: vignetting")
    return table


def _camera(
    table: CameraTable,
    calibrated: CalibratedCamera,
    pose: Pose | None,
    source: SourceSpec | None,
    where: str,
    folder: Path,
) -> Camera:
    lens = calibrated.lens
    if pose is None and calibrated.pose_problem:
        raise InputError(f"{where}: {calibrated.pose_problem}")
    if lens.size and (problem := size_problem(*lens.size, min_side=1)):
        raise InputError(f"{where}: a lens of {problem}. Correct lens.size.")
    vignetting = table.vignetting
    if vignetting and vignetting.flat is not None:
        vignetting = vignetting.model_copy(update={"flat": str(locate(vignetting.flat, folder))})
    camera = Camera(
        table.name,
        lens,
        *(pose or AHEAD),
        mirror=table.mirror,
        source=source,
        time_offset=table.time_offset,
        gain=table.gain,
        vignetting=vignetting,
    )
    if aberration := table.aberration:
        center = float(lens.center[0]), float(lens.center[1])
        return replace(camera, aberration=Aberration(center, aberration.red, aberration.blue))
    return camera


def _view(entry: Mapping[str, Any], cameras: Sequence[Camera], folder: Path, where: str) -> View:
    table = validate(ViewTable, entry, where)
    camera = next((each for each in cameras if folded(each.name) == folded(table.camera)), None)
    if camera is None:
        hint = suggest(table.camera, [each.name for each in cameras])
        raise InputError(f'{where}: no camera is named "{table.camera[:200]}". {hint}')
    return View(table.name, camera.name, _projection(table, camera, folder, where))


def _projection(table: ViewTable, camera: Camera, folder: Path, where: str) -> Projection:
    if (table.map is None) == (table.projection is None):
        raise InputError(f'{where}: give either projection = "pinhole" or "equirect", or a map.')
    if table.projection != "pinhole":
        for key in ("fov", "yaw", "pitch", "roll"):
            if getattr(table, key) is not None:
                raise InputError(f"{where}: {key} is for pinhole views only. Remove it.")
    if table.map is not None:
        path = locate(table.map, folder)
        size = map_size(path)
        if table.size not in (None, size):
            raise InputError(f"{where}: {path} is {size[0]}x{size[1]}. Remove the view's size.")
        return ReadyMap(size, path)
    if table.size and math.prod(table.size) > MAX_VIEW_PIXELS:
        raise InputError(f"{where}: a view may have {MAX_VIEW_PIXELS} pixels. Lower its size.")
    if table.projection == "equirect":
        return Equirect(table.size or native_equirect_size(camera, where))
    if table.size is None or table.fov is None:
        missing = "size" if table.size is None else "fov"
        raise InputError(f'{where}: the key "{missing}" is missing. A pinhole view needs it.')
    pose = table.angles() or (camera.yaw, camera.pitch, camera.roll)
    return Pinhole(table.size, table.fov, *pose)
