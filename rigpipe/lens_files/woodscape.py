"""Reads WoodScape's calibration JSON, which has one camera of a vehicle."""

from rigpipe.geometry.lenses import lens_from_table
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.rotations import RIG_FROM_Z_UP, from_quaternion


def matches(file: CalibrationFile) -> bool:
    return bool((intrinsic := file.root.get("intrinsic")) and intrinsic.get("cx_offset"))


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    root, intrinsic = file.root, file.root["intrinsic"]
    if named := intrinsic.get("model"):
        named.model("polynomial")
    # The radius is k1·θ + k2·θ² + …, in pixels.
    more = (f"k{power}" for power in range(5, 13) if intrinsic.get(f"k{power}"))
    focal, *terms = intrinsic.named_numbers(" ".join(("k1 k2 k3 k4", *more)))
    width, height, dx, dy = intrinsic.named_numbers("width height cx_offset cy_offset")
    table = {
        "model": "polynomial",
        "size": intrinsic.size(),
        "focal": [focal, focal * intrinsic["aspect_ratio"].number()],
        "center": [(width - 1) / 2 + dx, (height - 1) / 2 + dy],
        "k": [term / (focal or 1) for term in terms],
    }
    pose = None
    if extrinsic := root.get("extrinsic"):
        pose = RIG_FROM_Z_UP @ from_quaternion(extrinsic["quaternion"].numbers(4), extrinsic)
    return [
        CalibratedCamera(root.word("name") or "cam0", lens_from_table(table, intrinsic.where), pose)
    ]
