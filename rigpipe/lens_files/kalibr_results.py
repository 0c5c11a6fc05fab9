"""Reads Kalibr's results-cam and results-imucam text, as the camchain that it stands for."""

import re
from typing import Any

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.lens_files import kalibr
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.rotations import from_quaternion
from rigpipe.lens_files.tree import TreeNode, check_camera_count

# The start of the name of a camera's class gives its distortion, and the rest its projection.
_CLASS = re.compile(r"(Equidistant|Fov)?(Distorted)?(\w+?)(?:Rs)?CameraGeometry")
_CAMERA = re.compile(
    r"(?m)^[ \t]*(cam[0-9]{1,6})[ \t]*(?:\((.*)\)[ \t]*:[ \t]*|\s{1,9}-{3,}[ \t]*)$"
)
_BASELINE = re.compile(r"baseline T_([0-9]{1,6})_[0-9]+:\s*q:\s*\[([^]]{0,200})\]")
_FROM_IMU = re.compile(r"T_ci:\s*\(imu0 to (cam[0-9]{1,6})\):\s*\[(\[.{0,600}?\])\s*\]", re.DOTALL)
_FIELD = re.compile(r"(?m)^[ \t]*(\w[\w ]{0,30}):[ \t]*(?:\[([^]]{0,400})\]|([^\[\s].*))")
_EXTRAS = ("Omni xi", "DS xi", "DS alpha", "EUCM alpha", "EUCM beta")


def matches(file: CalibrationFile) -> bool:
    headings = r"(?m)^[ \t]*(Camera-system parameters:|Calibration results\s{1,9}===)"
    return bool(re.search(headings, file.text))


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    parts = _CAMERA.split(file.text)
    check_camera_count(len(parts) // 3, file.where)
    chain = {}
    for name, topic, body in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        # The first of each key, since the target's description follows with a "Type" of its own.
        pairs = ((key.lower(), row or word) for key, row, word in reversed(_FIELD.findall(body)))
        fields = TreeNode(dict(pairs), f"{file.where}: {name}")
        keys = _imucam_keys(fields) if topic is None else _cam_keys(fields)
        chain[name] = {**keys, "resolution": "0 0", "rostopic": topic}
    for number, xyzw in _BASELINE.findall(file.text):
        stated = TreeNode(xyzw, f"{file.where}: baseline of cam{number}")
        transform = np.eye(4)
        transform[:3, :3] = from_quaternion(stated.numbers(4), stated).T  # JPL's convention
        _camera(chain, f"cam{number}", file)["T_cn_cnm1"] = transform.astype(str).tolist()
    for name, rows in _FROM_IMU.findall(file.text):
        _camera(chain, name, file)["T_cam_imu"] = re.sub(r"[][]", " ", rows)
    return kalibr.read_chain(TreeNode(chain, file.where), file.model) if chain else []


def _camera(chain: dict[str, dict[str, Any]], name: str, file: CalibrationFile) -> dict[str, Any]:
    if name not in chain:
        raise InputError(
            f"{file.where}: {name} has a pose but no lens. It may have been cut short."
        )
    return chain[name]


def _cam_keys(fields: TreeNode) -> dict[str, Any]:
    if not (found := _CLASS.search(fields["type"].text())):
        raise fields["type"].error("names no camera class of Kalibr's. Give the run's camchain.")
    return {
        "camera_model": found[3],
        "distortion_model": found[1] or ("radtan" if found[2] else "none"),
        "intrinsics": fields["projection"].value,
        "distortion_coeffs": fields["distortion"].value,
    }


def _imucam_keys(fields: TreeNode) -> dict[str, Any]:
    """These lists are Python's, with commas."""
    names = (*filter(fields.get, _EXTRAS), "Focal length", "Principal point")
    return {
        "camera_model": fields["Camera model"].value,
        "distortion_model": fields["Distortion model"].value,
        "intrinsics": [str(fields[name].value).split(",") for name in names],
        "distortion_coeffs": str(fields["Distortion coefficients"].value).split(","),
    }
