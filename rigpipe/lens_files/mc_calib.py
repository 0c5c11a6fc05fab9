"""Reads MC-Calib's calibrated_cameras_data.yml."""

import re

from rigpipe.geometry.lenses import Lens, lens_from_table
from rigpipe.lens_files.camera import CalibratedCamera, relative_to_first
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.terms import terms_table
from rigpipe.lens_files.tree import TreeNode, check_camera_count

_MODELS = {"0": "pinhole", "1": "kannala-brandt"}


def matches(file: CalibrationFile) -> bool:
    return any(file.root[name].get("distortion_vector") for name in _names(file.root))


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    root, names = file.root, _names(file.root)
    check_camera_count(len(names), root.where)
    if len(names) < root.number_or("nb_camera", 0):
        raise root["nb_camera"].error(
            f"only {len(names)} follow. The file may have been cut short."
        )
    groups = {name: root[name]["camera_group"].text() for name in names}
    related = [name for name in names if groups[name] == groups[names[0]]]
    stated = [root[name]["camera_pose_matrix"].rotation(4) for name in related]
    poses = dict(zip(related, relative_to_first(stated), strict=True))
    apart = (
        "{} is in another camera_group than {}, so their poses do not relate. Give its yaw, pitch "
        "and roll in the rig file."
    )
    return [
        CalibratedCamera(
            name,
            _lens(root[name], file.model),
            poses.get(name),
            pose_problem=None if name in poses else apart.format(name, names[0]),
        )
        for name in names
    ]


def _names(root: TreeNode) -> list[str]:
    """Sorts by number, since the file goes group by group."""
    numbered = (key for key in root.keys if re.fullmatch(r"camera[0-9]{1,6}", key))
    return [root.keys[key] for key in sorted(numbered, key=lambda key: int(key[6:]))]


def _lens(camera: TreeNode, chosen: str | None) -> Lens:
    fx, skew, cx, _, fy, cy, *_ = camera["camera_matrix"].numbers(9)
    size = camera.size_under("img_width", "img_height")
    model = _MODELS[camera["distortion_type"].model(*_MODELS)]
    table = {"size": size, "focal": [fx, fy], "center": [cx, cy], "skew": skew}
    return lens_from_table(
        table | terms_table(model, camera["distortion_vector"], chosen), camera.where
    )
