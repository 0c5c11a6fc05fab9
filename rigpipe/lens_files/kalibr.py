"""Reads Kalibr's camchain and camchain-imucam YAML."""

import itertools
import re
from typing import Any

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses import Lens, lens_from_table
from rigpipe.geometry.pose import degrees_between
from rigpipe.lens_files.camera import CalibratedCamera, relative_to_first
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.terms import stated_model, terms_table
from rigpipe.lens_files.tree import TreeNode, check_camera_count

# What comes before [fu fv pu pv] in `intrinsics`.
_PROJECTIONS = {
    "pinhole": (),
    "kannala-brandt": (),
    "mei": ("xi",),
    "double-sphere": ("xi", "alpha"),
    "eucm": ("alpha", "beta"),
}
# Kalibr may refine the two kinds of pose separately, which moves them by far less than this.
_MAX_DISAGREEMENT_DEGREES = 1.0


def matches(file: CalibrationFile) -> bool:
    return any(file.root[name].get("intrinsics", "camera_model") for name in _names(file.root))


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    return read_chain(file.root, file.model)


def read_chain(root: TreeNode, model: str | None) -> list[CalibratedCamera]:
    names = _names(root)
    cameras = [root[name] for name in names]
    lenses = [read_lens(camera, model) for camera in cameras]
    poses, problem = _poses(cameras, names)
    return [
        CalibratedCamera(name, lens, pose, pose_problem=problem, topic=camera.word("rostopic"))
        for name, camera, lens, pose in zip(names, cameras, lenses, poses, strict=True)
    ]


def _names(root: TreeNode) -> list[str]:
    names = [key for key in root.keys if re.fullmatch(r"cam[0-9]{1,6}", key)]
    check_camera_count(len(names), root.where)
    return sorted(names, key=lambda name: int(name[3:]))


def read_lens(camera: TreeNode, chosen: str | None) -> Lens:
    """Reads one camera's keys. `chosen` is the user's model, if any."""
    return lens_from_parts(
        camera,
        camera["camera_model"],
        camera["intrinsics"],
        camera["distortion_model"],
        camera.get("distortion_coeffs", "distortion_coefficients"),
        camera["resolution"].size(),
        chosen,
    )


def lens_from_parts(
    camera: TreeNode,
    projection: TreeNode,
    intrinsics: TreeNode,
    distortion: TreeNode,
    terms: TreeNode | None,
    size: list[int] | None,
    chosen: str | None,
) -> Lens:
    """Builds a lens from Kalibr's two named parts and their numbers, under whatever keys."""
    ideal = stated_model(projection, chosen, *_PROJECTIONS)
    model = distortion.text().lower()
    if model != "none":
        model = stated_model(distortion, chosen, "pinhole", "kannala-brandt", "devernay", "none")
    if (ideal, model) == ("mei", "pinhole"):
        model = "mei"
    elif model != "none" and ideal not in ("pinhole", model):
        raise camera.error(
            f"rigpipe has no model for {projection.text()} with {distortion.text()} distortion. "
            "Calibrate as pinhole-equi, omni-radtan, ds-none or eucm-none."
        )
    *first, fu, fv, pu, pv = intrinsics.numbers(len(_PROJECTIONS[ideal]) + 4)
    table: dict[str, Any] = {"model": ideal, "size": size, "focal": [fu, fv], "center": [pu, pv]}
    table |= dict(zip(_PROJECTIONS[ideal], first, strict=True))
    if model != "none":
        if terms is None or not terms.count():
            raise distortion.error("no terms go with it. The file may have been cut short.")
        table |= terms_table(model, terms, chosen)
    return lens_from_table(table, camera.where)


def _poses(cameras: list[TreeNode], names: list[str]) -> tuple[list[Float64 | None], str | None]:
    """Returns each camera's pose in the first one's frame, and why any are unusable."""
    unknown: list[Float64 | None] = [None] * len(cameras)
    imu_from = [_imu_from_camera(camera) for camera in cameras]
    chain = [np.eye(3)]
    for before, this in itertools.pairwise(range(len(cameras))):
        steps = {}
        neighbours = int(names[this][3:]) == int(names[before][3:]) + 1
        if neighbours and (link := cameras[this].get("T_cn_cnm1")):
            steps["T_cn_cnm1"] = link.rotation(4).T
        for key in imu_from[before].keys() & imu_from[this].keys():
            steps[key] = imu_from[before][key].T @ imu_from[this][key]
        if not steps and imu_from[before] and imu_from[this]:
            (one,), (other,) = imu_from[before].values(), imu_from[this].values()
            steps["the IMU"] = one.T @ other
        if not steps:
            return unknown, None
        for one_key, other_key in itertools.combinations(sorted(steps), 2):
            apart = degrees_between(steps[one_key], steps[other_key])
            if apart > _MAX_DISAGREEMENT_DEGREES:
                return unknown, (
                    f"the file contradicts itself: {one_key} and {other_key} disagree by "
                    f"{apart:.0f}° on how {names[this]} is turned from {names[before]}, so its "
                    "poses are not used. Delete the wrong key from every camera, or give each "
                    "camera's yaw, pitch and roll in the rig file."
                )
        chain.append(chain[-1] @ steps[min(steps)])
    return relative_to_first(chain), None


def _imu_from_camera(camera: TreeNode) -> dict[str, Float64]:
    """Returns the camera's rotation into the IMU's frame, under each key that states it."""
    found = {}
    if stated := camera.get("T_cam_imu"):
        found["T_cam_imu"] = stated.rotation(4).T
    if stated := camera.get("T_imu_cam"):
        found["T_imu_cam"] = stated.rotation(4)
    return found
