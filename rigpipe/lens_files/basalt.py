"""Reads Basalt's calibration JSON."""

import math
from typing import Any

from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses import Lens, lens_from_table
from rigpipe.lens_files.camera import CalibratedCamera, relative_to_first
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.rotations import from_quaternion
from rigpipe.lens_files.tree import TreeNode

_TYPES = (
    "double-sphere",
    "eucm",
    "ucm",
    "kannala-brandt",
    "pinhole",
    "pinhole-radtan8",
    "devernay",
)


def matches(file: CalibrationFile) -> bool:
    root = file.root
    body = root.get("value0") or root
    return bool(body.get("intrinsics") and (body is not root or body.get("T_imu_cam")))


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    body = file.root.get("value0") or file.root
    cameras = body["intrinsics"].per_camera()
    sizes = [size.size() for size in _for_each(body, "resolution", len(cameras))]
    poses = relative_to_first(
        [_rotation(pose) for pose in _for_each(body, "T_imu_cam", len(cameras))]
    )
    return [
        CalibratedCamera(
            f"cam{index}",
            _lens(camera, sizes[index] if sizes else None),
            poses[index] if poses else None,
        )
        for index, camera in enumerate(cameras)
    ]


def _for_each(body: TreeNode, key: str, count: int) -> list[TreeNode]:
    entries = body[key].per_camera() if body.get(key) else []
    if len(entries) not in (0, count):
        raise body[key].error(f"has {len(entries)} entries for {count} cameras. Give one for each.")
    return entries


def _lens(camera: TreeNode, size: list[int] | None) -> Lens:
    values = camera["intrinsics"]
    numbers = values.named_numbers
    table: dict[str, Any]
    match camera["camera_type"].model(*_TYPES):
        case "double-sphere":
            xi, alpha = numbers("xi alpha")
            table = {"model": "double-sphere", "xi": xi, "alpha": alpha}
        case "eucm":
            alpha, beta = numbers("alpha beta")
            table = {"model": "eucm", "alpha": alpha, "beta": beta}
        case "ucm":
            table = {"model": "eucm", "alpha": values["alpha"].number(), "beta": 1.0}
        case "kannala-brandt":
            table = {"model": "kannala-brandt", "k": numbers("k1 k2 k3 k4")}
        case "devernay":
            table = {"model": "devernay", "omega": values["w"].number()}
        case "pinhole":
            table = {"model": "pinhole"}
        case _:
            table = {"model": "pinhole", "distortion": numbers("k1 k2 p1 p2 k3 k4 k5 k6")}
            if (max_radius := values.get("rpmax")) and max_radius.number() > 0:
                table["fov"] = 2 * math.degrees(math.atan(max_radius.number()))
    table |= {"size": size, "focal": numbers("fx fy"), "center": numbers("cx cy")}
    return lens_from_table(table, camera.where)


def _rotation(pose: TreeNode) -> Float64:
    return from_quaternion(pose.named_numbers("qx qy qz qw"), pose)
