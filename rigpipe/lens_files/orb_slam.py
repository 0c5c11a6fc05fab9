"""Reads the settings of ORB-SLAM 2 and 3, and of stella_vslam, which derives from them."""

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses import Lens
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.named import FISHEYE_TERMS, named_lens
from rigpipe.lens_files.terms import stated_model
from rigpipe.lens_files.tree import TreeNode

_MODELS = ("pinhole", "kannala-brandt", "Rectified", "radial_division")
_RECTIFIED = (
    'its camera is "Rectified", which describes pictures after rectification, and no lens. Unless '
    "the frames are rectified too, give the calibration that it was made from."
)


def matches(file: CalibrationFile) -> bool:
    return bool(_flat(file.root).get("Camera.fx", "Camera1.fx", "Camera.setup"))


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    root = _flat(file.root)
    prefixes = ["Camera1" if root.get("Camera1.fx") else "Camera"]
    prefixes += ["Camera2"] if root.get("Camera2.fx") else []
    if named := root.get("Camera.type", "Camera.model"):
        model = stated_model(named, file.model, *_MODELS)
    else:  # ORB-SLAM 2 has only the pinhole, but its forks for fisheyes have a k4
        model = (
            "kannala-brandt" if root.get("Camera.k4") and not root.get("Camera.p1") else "pinhole"
        )
    if file.model == "kannala-brandt" and root.get(f"{prefixes[0]}.k4"):
        model = file.model
    poses: list[Float64 | None] = [None] * len(prefixes)
    if len(prefixes) == 2 and (stated := root.get("Stereo.T_c1_c2", "Tlr")):
        poses = [np.eye(3), stated.rotation(4, rows=3 if stated.count() == 12 else 4)]
    warnings = (_RECTIFIED,) if model == "Rectified" else ()
    return [
        CalibratedCamera(f"cam{index}", _lens(root, prefix, model), pose, warnings=warnings)
        for index, (prefix, pose) in enumerate(zip(prefixes, poses, strict=True))
    ]


def _flat(root: TreeNode) -> TreeNode:
    """Spells the keys of stella_vslam's Camera table as ORB-SLAM's are: Camera.fx."""
    table = root.get("Camera")
    members = table.members() if table else {}
    flat = {f"Camera.{key}": node.value for key, node in members.items()}
    return TreeNode(flat, root.where) if "Camera.fx" in flat or "Camera.setup" in flat else root


def _lens(root: TreeNode, prefix: str, model: str) -> Lens:
    names = ["fx", "fy", "cx", "cy"]
    if model == "kannala-brandt":
        names += FISHEYE_TERMS
    elif model == "pinhole" and root.get(f"{prefix}.k1"):
        names += ["k1", "k2", "p1", "p2", *(["k3"] if root.get(f"{prefix}.k3") else [])]
    values = {name: root[f"{prefix}.{name}"].number() for name in names}
    if model == "radial_division":
        model, values["k1"] = "division", root["Camera.distortion"].number()
    sides = (
        ("Camera.cols", "Camera.rows")
        if root.get("Camera.cols")
        else ("Camera.width", "Camera.height")
    )
    size = root.size_under(*sides) if root.get(*sides) else None
    return named_lens(
        "pinhole" if model == "Rectified" else model, values, size, f"{root.where}: {prefix}"
    )
