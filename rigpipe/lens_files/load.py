"""Loads lenses and poses from a calibration file, as a rig file's lens table asks for them."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StrictInt, StrictStr

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_SIDE
from rigpipe.core.names import locate
from rigpipe.core.settings import Number, Settings, Size, suggest, validate
from rigpipe.geometry.lenses import Lens, lens_from_table
from rigpipe.geometry.lenses.names import model_named
from rigpipe.geometry.lenses.table import Fov, check_model
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.scaling import scaled_to_frames
from rigpipe.lens_files.terms import MODEL_ADVICE, looks_like_a_fisheye, overruled
from rigpipe.lens_files.topics import matching_topic, topic_warning

log = logging.getLogger(__name__)

_Offset = Annotated[Number, Field(ge=-MAX_SIDE, le=MAX_SIDE)]


class _LensFileTable(Settings):
    file: str
    camera: StrictInt | StrictStr | None = None
    model: str | None = None
    size: Size | None = None
    calibrated_size: Size | None = None
    offset: tuple[_Offset, _Offset] | None = None
    fov: Fov | None = None


def load_lens(path: Path | str, camera: int | str = 0, *, model: str | None = None) -> Lens:
    """Loads one lens from a calibration file of any known format.

    `camera` is an index from 0 or a name in the file. `model`, such as "kannala-brandt" or
    "pinhole", overrules the file's own. Raises InputError for a file that cannot be used.
    """
    picked = _pick(_read(Path(path), model), camera, str(path))
    _check_overruled([picked], model, path)
    return _reported(picked, Path(path)).lens


def read_calibration(path: Path | str, *, model: str | None = None) -> list[CalibratedCamera]:
    """Returns every camera in the file, in its order. `model` overrules those that it can."""
    cameras = _read(Path(path), model)
    _check_overruled(cameras, model, path)
    return [_reported(camera, Path(path)) for camera in cameras]


def resolve_lens(
    table: Mapping[str, Any],
    folder: Path,
    where: str,
    topic: str | None = None,
    rig_topics: Collection[str] = (),
) -> CalibratedCamera:
    """Loads a rig file's `lens` table, which is inline or names a file relative to `folder`.

    `topic` is the ROS topic that this camera reads, and `rig_topics` are those of all the rig's.
    """
    if not isinstance(table, Mapping) or "file" not in table:
        return CalibratedCamera("", lens_from_table(table, where))
    if type(table.get("camera", 0)) not in (int, str):
        raise InputError(f"{where}: camera should be a number from 0, or a name in quotes.")
    wanted = validate(_LensFileTable, dict(table), where)
    try:
        path = locate(wanted.file, folder)
        cameras = _read(path, wanted.model)
        by_topic = matching_topic(topic, [camera.topic for camera in cameras]) or 0
        camera = _pick(cameras, by_topic if wanted.camera is None else wanted.camera, str(path))
        _check_overruled([camera], wanted.model, path)
        lens, stretched = _resized(camera.lens, wanted, path)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    swapped = topic_warning(cameras, camera, topic, rig_topics)
    lens = replace(lens, fov=wanted.fov or lens.fov)
    return _reported(replace(camera, lens=lens), path, stretched, swapped)


def _read(path: Path, model: str | None) -> list[CalibratedCamera]:
    from rigpipe.lens_files.formats import read_cameras  # a rig of inline lenses needs no reader

    model = None if model is None else check_model(model, str(path))
    cameras = read_cameras(path, model and model_named(model))
    if not cameras:
        raise InputError(f"{path}: it holds no camera. The file may have been cut short.")
    if model:
        return [replace(c, lens=overruled(c.lens, model, str(path))) for c in cameras]
    warning = (
        "it names a pinhole model, but its terms look like a fisheye's. The driver of the "
        f"RealSense T265, for one, labels them so. They are read as a pinhole's. {MODEL_ADVICE}"
    )
    return [
        replace(c, warnings=(*c.warnings, warning)) if looks_like_a_fisheye(c.lens) else c
        for c in cameras
    ]


def _check_overruled(cameras: list[CalibratedCamera], model: str | None, path: Path | str) -> None:
    stated = sorted({camera.lens.model for camera in cameras})
    if model and not {check_model(model, str(path)), model_named(model)} & {*stated}:
        raise InputError(
            f"{path}: the file's own model is {' and '.join(stated)}, and its terms cannot be "
            f'read as those of "{model}". Leave out the key "model", or write the lens out in the '
            "rig file."
        )


def _reported(camera: CalibratedCamera, path: Path, *more: str | None) -> CalibratedCamera:
    """Logs a camera's warnings, with `more`, and returns it with the file's name before each."""
    # The same text in every node, however the path was spelled, so that it is printed once.
    name = path.resolve()
    warnings = [
        f"{name}: {text}" for text in (*camera.warnings, camera.pose_problem, *more) if text
    ]
    for warning in warnings:
        log.warning("%s", warning)
    problem = camera.pose_problem and f"{path}: {camera.pose_problem}"
    return replace(camera, pose_problem=problem, warnings=tuple(warnings))


def _pick(cameras: list[CalibratedCamera], wanted: int | str, where: str) -> CalibratedCamera:
    names = [camera.name for camera in cameras]
    if not isinstance(wanted, str):
        if 0 <= wanted < len(cameras):
            return cameras[wanted]
        listed = ", ".join(f"{index} ({name})" for index, name in enumerate(names))
        raise InputError(f"{where}: there is no camera {wanted}. Choose from {listed}.")
    matches = [camera for camera in cameras if wanted in (camera.name, camera.image)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f'{where}: several cameras are called "{wanted}". Give its number.')
    raise InputError(f'{where}: there is no camera "{wanted:.100}". {suggest(wanted, names)}')


def _resized(lens: Lens, wanted: _LensFileTable, path: Path) -> tuple[Lens, str | None]:
    """Returns the lens for the table's frames, and a warning if it is stretched to them."""
    if lens.size is None:
        lens = replace(lens, size=wanted.calibrated_size)
    elif wanted.calibrated_size not in (None, lens.size):
        raise InputError(
            f"{path} was calibrated at {lens.size[0]}x{lens.size[1]}. Leave out calibrated_size."
        )
    if wanted.offset is not None:
        return replace(lens.shifted(*wanted.offset), size=wanted.size), None
    return scaled_to_frames(lens, wanted.size, str(path)) if wanted.size else (lens, None)
