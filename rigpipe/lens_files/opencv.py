"""Reads camera matrices and distortion from OpenCV's FileStorage and ROS camera_info."""

import contextlib
import itertools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import Lens, lens_from_table
from rigpipe.geometry.lenses.names import model_named
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.rotations import from_vector
from rigpipe.lens_files.terms import MODEL_ADVICE, TERMS_KEY, stated_model, terms_table
from rigpipe.lens_files.tree import TreeNode, check_camera_count

_MATRIX = (
    *("cameramatrix", "intrinsicmatrix", "intrinsicsmatrix", "cammatrix", "cameramat", "mtx"),
    *("k", "m", "cm", "intrinsics", "intrinsic"),
)
_DISTORTION = (
    *("distortioncoefficients", "distortioncoefficient", "distortioncoeffs", "distortioncoeff"),
    *("distcoeffs", "distcoeff", "distcoefs", "distcoef", "distortion", "dist", "d"),
)
_SIDES = ("left", "right", "l", "r")
_MATRIX_KEY = re.compile(rf"(left|right)?(?:{'|'.join(_MATRIX)})([0-9]{{1,2}}|left|right|l|r)?")
_ROTATION = ("R", "rotation", "rotation_matrix", "rvec", "om")
_TRANSLATION = ("T", "translation", "translation_vector", "tvec")
_MODELS = (*TERMS_KEY, "mei")


@dataclass(frozen=True)
class _CameraKeys:
    """Looks up one camera's keys in a table that may hold several: K1 and D1 beside K2 and D2."""

    name: str
    table: TreeNode
    root: TreeNode
    matrix: TreeNode
    tag: str  # the number or side in its keys

    def own(self, *names: str) -> TreeNode | None:
        return _get_tagged(self.table, names, self.tag)

    def shared(self, *names: str) -> TreeNode | None:
        return self.own(*names) or self.table.get(*names) or self.root.get(*names)


def matches(file: CalibrationFile) -> bool:
    return bool(_cameras(file.root))


def is_complete(root: TreeNode) -> bool:
    """Whether known keys give a camera matrix, and distortion coefficients to go with it."""
    return any(camera.own(*_DISTORTION) for camera in _cameras(root))


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    return read_tree(file.root, file.model)


def read_tree(root: TreeNode, model: str | None) -> list[CalibratedCamera]:
    """Reads every camera. `model` settles those whose four coefficients leave it open."""
    cameras = _cameras(root)
    turn = _second_from_first(root, cameras) if len(cameras) == 2 else None
    poses = [None] * len(cameras) if turn is None else [np.eye(3), turn.T]
    guess = None if model else _model_by_field_of_view(cameras)
    warnings = (
        "its four coefficients name no model. They are read as OpenCV's fisheye model, as the "
        f"field is too wide for a pinhole lens with so little distortion. {MODEL_ADVICE}",
    )
    return [
        CalibratedCamera(
            camera.name, _lens(camera, model or guess), pose, warnings=warnings if guess else ()
        )
        for camera, pose in zip(cameras, poses, strict=True)
    ]


def is_ini(file: CalibrationFile) -> bool:
    return "[image]" in file.text and bool(re.search(r"(?m)^[ \t]*camera matrix[ \t]*$", file.text))


def read_ini(file: CalibrationFile) -> list[CalibratedCamera]:
    """Reads ROS's older ost.txt. It names no model, and four coefficients mean a fisheye."""
    text, where = file.text, file.where
    headings = "width|height|camera matrix|distortion|rectification|projection"
    parts = re.split(rf"(?m)^[ \t]*({headings}|\[.*\])[ \t]*$", re.sub(r"#.*", "", text))
    sections: list[dict[str, str]] = []
    for heading, body in zip(parts[1::2], parts[2::2], strict=True):
        if heading == "[image]":
            sections.append({})
        elif sections and heading.startswith("["):
            sections[-1]["camera_name"] = heading[1:-1]
        elif sections:
            sections[-1][heading] = body
    check_camera_count(len(sections), where)
    for section in sections:
        fisheye = len(section.get("distortion", "").split()) == 4
        section["distortion_model"] = "equidistant" if fisheye else "plumb_bob"
    return [
        camera for section in sections for camera in read_tree(TreeNode(section, where), file.model)
    ]


def _cameras(root: TreeNode) -> list[_CameraKeys]:
    """Finds the cameras at the top level or, failing that, in the tables just below it."""
    cameras = _cameras_in(root, root, "")
    if not cameras:
        for key in itertools.islice(root.keys.values(), 256):
            cameras += _cameras_in(root[key], root, key)
    check_camera_count(len(cameras), root.where)
    return cameras


def _cameras_in(table: TreeNode, root: TreeNode, name: str) -> list[_CameraKeys]:
    tags = {
        found[1] or found[2] or "" for key in table.keys if (found := _MATRIX_KEY.fullmatch(key))
    }
    if tags:
        name = name or table.camera_name("")
    cameras: list[_CameraKeys] = []
    for tag in sorted(tags, key=lambda tag: (tag in _SIDES, len(tag), tag)):
        default = tag if tag in _SIDES else f"cam{len(cameras)}"
        matrix = _get_tagged(table, _MATRIX, tag)
        # k1 and k2 are as often coefficients as they are matrices.
        if matrix and not (isinstance(matrix.value, str) and len(matrix.value.split(None, 1)) < 2):
            called = name if name and len(tags) == 1 else default
            cameras.append(_CameraKeys(called, table, root, matrix, tag))
    return cameras


def _get_tagged(table: TreeNode, names: tuple[str, ...], tag: str) -> TreeNode | None:
    return table.get(*(key for name in names for key in (name + tag, tag + name)))


def _second_from_first(root: TreeNode, cameras: list[_CameraKeys]) -> Float64 | None:
    # OpenCV's omnidir sample writes a rotation vector and a translation under the last name.
    stated = root.get(*_ROTATION, "extrinsic_parameters")
    # An R in a camera's own table may be its rectification, or its pose in the world.
    own = [camera.table.value for camera in cameras if camera.table is not root]
    nested = [
        rotation
        for table in root.members().values()
        if (rotation := table.get(*_ROTATION))
        and table.get(*_TRANSLATION)
        and not any(table.value is other for other in own)
    ]
    if stated is None and len(nested) == 1:
        with contextlib.suppress(InputError):  # not stereoCalibrate's R, so the file has no pose
            return _rotation(nested[0])
    return _rotation(stated) if stated else None


def _rotation(stated: TreeNode) -> Float64:
    count = stated.count()
    return from_vector(stated.numbers(count)[:3]) if count in (3, 6) else stated.rotation()


def _intrinsics(camera: _CameraKeys) -> dict[str, Any]:
    fx, skew, cx, below, fy, cy, *last_row = camera.matrix.numbers(9)
    if below != 0 or last_row != [0, 0, 1]:
        raise camera.matrix.error(
            "should be [fx, skew, cx, 0, fy, cy, 0, 0, 1]. If it comes from MATLAB, transpose it "
            "and take 1 from cx and cy."
        )
    own_size = camera.own("image_size", "resolution", "size") if camera.tag else None
    size = own_size.size() if own_size else camera.table.image_size() or camera.root.image_size()
    return {"size": size, "focal": [fx, fy], "center": [cx, cy], "skew": skew}


def _distortion(camera: _CameraKeys) -> TreeNode:
    if (found := camera.own(*_DISTORTION)) is None:
        raise camera.matrix.error(
            'no distortion coefficients go with it. Add the key "distortion_coefficients".'
        )
    return found


def _stated_model(camera: _CameraKeys, chosen: str | None = None) -> str | None:
    if camera.shared("xi"):
        return "mei"
    if named := camera.shared("distortion_model"):
        return stated_model(named, chosen, *_MODELS)
    if flag := camera.shared("fisheye_model", "fisheye", "is_fisheye", "use_fisheye"):
        return "pinhole" if flag.text().lower() in ("0", "false", "no") else "kannala-brandt"
    # These keys may also hold the camera's make.
    if (named := camera.shared("model", "camera_model", "model_type")) and model_named(
        named.text()
    ):
        return named.model(*_MODELS)
    return None if len(_distortion(camera).numbers()) == 4 else "pinhole"


def _model_by_field_of_view(cameras: list[_CameraKeys]) -> str | None:
    """Guesses a fisheye where a pinhole would span over 112° with hardly any barrel distortion."""
    unstated = [camera for camera in cameras if _stated_model(camera) is None]
    for camera in unstated:
        table = _intrinsics(camera)
        wide = any(c > 1.5 * f for c, f in zip(table["center"], table["focal"], strict=True))
        if not wide or abs(_distortion(camera).numbers()[0]) > 0.12:
            return None
    return "kannala-brandt" if unstated else None


def _lens(camera: _CameraKeys, chosen: str | None) -> Lens:
    table, distortion = _intrinsics(camera), _distortion(camera)
    model = _stated_model(camera, chosen)
    if model is None:
        if chosen is None or chosen not in TERMS_KEY:
            raise distortion.error(f"four coefficients leave the model ambiguous. {MODEL_ADVICE}")
        model = chosen
    rows, columns = distortion.get("rows"), distortion.get("cols")
    if rows and columns and rows.number() * columns.number() < (count := len(distortion.numbers())):
        raise distortion.error(
            f"has {count} numbers, more than its rows and cols hold. "
            "A decimal comma splits a number in two: write a point."
        )
    table |= terms_table(model, distortion, chosen)
    if model == "mei":
        table["xi"] = (camera.shared("xi") or camera.table["xi"]).number()
    return lens_from_table(table, camera.matrix.where)
