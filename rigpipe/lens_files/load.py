"""Loads lenses and poses from a calibration file, and tells its format by its content."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import StrictInt, StrictStr

from rigpipe.core.errors import InputError
from rigpipe.core.settings import Settings, Size, suggest, validate
from rigpipe.core.text import read_text
from rigpipe.geometry.lenses import Lens, lens_from_table
from rigpipe.geometry.lenses.table import Fov, check_model
from rigpipe.lens_files import basalt, camodocal, hugin, kalibr, lens_file, ocamcalib, opencv
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.tree import TreeNode

log = logging.getLogger(__name__)

_MAX_CHARACTERS = 4 * 2**20
# What word processors and web pages put in place of a minus sign or a space.
_TYPESET = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})
_FORMATS = (
    "OCamCalib, py-OCamCalib, Kalibr, Basalt, OpenCV, ROS camera_info, camodocal, Hugin and its "
    "own lens files"
)


class _LensFileTable(Settings):
    file: str
    camera: StrictInt | StrictStr = 0
    model: str | None = None
    size: Size | None = None
    calibrated_size: Size | None = None
    fov: Fov | None = None


def load_lens(path: Path | str, camera: int | str = 0, *, model: str | None = None) -> Lens:
    """Loads one lens from a calibration file of any known format.

    `camera` is an index from 0 or a name in the file. `model` settles a file that leaves it open:
    "kannala-brandt" or "pinhole". Raises InputError for a file that cannot be used.
    """
    return _pick(read_calibration(path, model=model), camera, str(path)).lens


def read_calibration(path: Path | str, *, model: str | None = None) -> list[CalibratedCamera]:
    """Returns every camera in the file, in its order."""
    if model is not None:
        check_model(model, str(path))
    cameras = _read_any_format(Path(path), model)
    if not cameras:
        raise InputError(f"{path}: it holds no camera. The file may have been cut short.")
    stated = sorted({camera.lens.model for camera in cameras})
    if model is not None and model not in stated:
        raise InputError(
            f'{path}: the file\'s own model is {" and ".join(stated)}, not "{model}". '
            'Leave out the key "model".'
        )
    if problem := cameras[0].pose_problem:
        log.warning("%s", problem)
    return cameras


def resolve_lens(table: Mapping[str, Any], folder: Path, where: str) -> CalibratedCamera:
    """Loads a rig file's `lens` table, which is inline or names a file relative to `folder`."""
    if not isinstance(table, Mapping) or "file" not in table:
        return CalibratedCamera("", lens_from_table(table, where))
    if type(table.get("camera", 0)) not in (int, str):
        raise InputError(f"{where}: camera should be a number from 0, or a name in quotes.")
    wanted = validate(_LensFileTable, dict(table), where)
    path = folder / wanted.file.replace("\\", "/")  # it may have been written on Windows
    try:
        camera = _pick(read_calibration(path, model=wanted.model), wanted.camera, str(path))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    lens = _resized(camera.lens, wanted, where)
    return replace(camera, lens=replace(lens, fov=wanted.fov) if wanted.fov else lens)


def _read_any_format(path: Path, model: str | None) -> list[CalibratedCamera]:
    text, where = read_text(path), str(path)
    if len(text) > _MAX_CHARACTERS:
        raise InputError(
            f"{path}: larger than {_MAX_CHARACTERS >> 20} MB, the limit for a calibration. "
            "Remove its image points or control points."
        )
    text = text.translate(_TYPESET)
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Check the path.")
    if hugin.is_project(text):
        return hugin.read(text, where)
    if ocamcalib.is_text(text):
        return ocamcalib.read_text(text, where)
    if opencv.is_ini(text):
        return opencv.read_ini(text, where)
    if lens_file.is_lens_file(text):
        return lens_file.read(text, path)

    from rigpipe.lens_files.syntax import parse_tree

    root = TreeNode(parse_tree(text, where), where)
    if ocamcalib.is_json(root):
        return ocamcalib.read_json(root)
    if basalt.is_calibration(root):
        return basalt.read(root)
    if camodocal.is_camera(root):
        return camodocal.read(root)
    if kalibr.is_camchain(root):
        return kalibr.read(root)
    if opencv.is_storage(root):
        return opencv.read(root, model)
    raise InputError(f"{path}: no lens was found in it. rigpipe reads {_FORMATS}.")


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


def _resized(lens: Lens, wanted: _LensFileTable, where: str) -> Lens:
    if lens.size is None:
        if stated := wanted.calibrated_size or wanted.size:
            lens = lens.with_size(stated)
    elif wanted.calibrated_size not in (None, lens.size):
        raise InputError(
            f"{where}: {wanted.file} was calibrated at {lens.size[0]}x{lens.size[1]}. "
            "Leave out calibrated_size."
        )
    if wanted.size is None or lens.size is None:
        return lens
    # The two sides may be binned differently. Any other change of shape is a crop.
    low, high = sorted(new / old for new, old in zip(wanted.size, lens.size, strict=True))
    if abs(high / low / round(high / low) - 1) > 0.02:
        raise InputError(
            f"{where}: {wanted.file} was calibrated at {lens.size[0]}x{lens.size[1]}, which has "
            f"another shape than {wanted.size[0]}x{wanted.size[1]}. The frames are cropped or "
            "turned, not just scaled: calibrate in this sensor mode."
        )
    return lens.scaled(wanted.size)
