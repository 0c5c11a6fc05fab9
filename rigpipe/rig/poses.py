"""Settles each camera's pose, from its own angles or else from its calibration file."""

from collections.abc import Sequence

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.geometry.pose import Pose, angles, rotation
from rigpipe.lens_files.camera import CalibratedCamera

_FLIP_X = np.diag([-1.0, 1.0, 1.0])


def rig_poses(
    cameras: Sequence[CalibratedCamera], given: Sequence[Pose | None], mirrors: Sequence[bool]
) -> list[Pose | None]:
    """Returns each camera's pose: the `given` one, or else its file's, or else None.

    Files that each hold one camera's pose on a common body relate through the first such camera.
    """
    poses: list[Pose | None] = []
    rig_from_body = None
    for camera, pose, mirror in zip(cameras, given, mirrors, strict=True):
        known = None
        if camera.rig_from_camera is not None:
            known = _mirrored(camera.rig_from_camera, mirror)
        elif camera.body_from_camera is not None:
            body_from_camera = _mirrored(camera.body_from_camera, mirror)
            if rig_from_body is None:
                pose = pose or (0.0, 0.0, 0.0)
                rig_from_body = rotation(*pose) @ body_from_camera.T
            known = rig_from_body @ body_from_camera
        poses.append(pose or (None if known is None else angles(known)))
    return poses


def _mirrored(pose: Float64, mirror: bool) -> Float64:
    """A calibration that was made on mirrored frames is of the rig's mirror image."""
    return _FLIP_X @ pose @ _FLIP_X if mirror else pose
