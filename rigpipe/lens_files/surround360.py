"""Reads the rig JSON of Surround360 and facebook360_dep."""

import math
from dataclasses import replace

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses import Lens
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.named import named_lens
from rigpipe.lens_files.rotations import RIG_FROM_Z_UP
from rigpipe.lens_files.tree import TreeNode

_TYPES = ("FTHETA", "pinhole", "equisolid", "orthographic")


def matches(file: CalibrationFile) -> bool:
    cameras = (file.root, *file.root.entries("cameras"))
    return any(camera.get("forward") and camera.get("focal") for camera in cameras)


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    root = file.root
    if not root.get("cameras"):  # nothing says that a lone camera's frame is level
        return [
            CalibratedCamera(root.word("id") or "cam0", _lens(root), body_from_camera=_pose(root))
        ]
    return [
        CalibratedCamera(camera.word("id") or f"cam{index}", _lens(camera), _pose(camera))
        for index, camera in enumerate(root["cameras"].per_camera())
    ]


def _lens(camera: TreeNode) -> Lens:
    kind = camera["type"].model(*_TYPES)
    terms = camera["distortion"].numbers(0, 1, 2, 3) if camera.get("distortion") else []
    if any(terms) and kind not in _TYPES[:2]:
        raise camera.error(
            f"rigpipe has no model for {camera['type'].text()} with distortion. Use FTHETA."
        )
    fx, fy = camera["focal"].numbers(2)
    if fx * fy > 0:  # y is up, so the two differ in sign
        raise camera["focal"].error(
            "its two signs are the same, which mirrors the picture. Write it as [f, -f]. If the "
            "frames are mirrored, also give the camera mirror = true and its angles."
        )
    width, height = camera["resolution"].numbers(2)
    cx, cy = camera["principal"].numbers(2) if camera.get("principal") else (width / 2, height / 2)
    values = dict(zip(("k1", "k2", "k3"), terms, strict=False), fx=fx, fy=-fy, cx=cx, cy=cy)
    model = "kannala-brandt" if kind == "FTHETA" else kind
    lens = named_lens(model, values, camera["resolution"].size(), camera.where, first_pixel=0.5)
    half_angle = camera.number_or("fov", math.pi)
    if half_angle < 0.01:
        raise camera["fov"].error("should be the angle from the axis to the rim, in radians.")
    return replace(lens, fov=math.degrees(2 * half_angle)) if half_angle < math.pi else lens


def _pose(camera: TreeNode) -> Float64:
    axes = [list(map(str, camera[key].numbers(3))) for key in ("right", "forward", "up")]
    right, forward, up = TreeNode(axes, f"{camera.where}: right, forward and up").rotation()
    return np.asarray(RIG_FROM_Z_UP @ np.column_stack([right, -up, forward]))
