"""Defines what every calibration reader returns for a camera."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses import Lens


@dataclass(frozen=True, eq=False)
class CalibratedCamera:
    """Holds one camera's lens and, where its calibration file has one, its pose."""

    name: str
    lens: Lens
    # A 3 x 3 rotation, or None where the file has no pose. The rig's frame is the file's own where
    # that is level, as a panorama's or a vehicle's is, and otherwise the first camera's.
    rig_from_camera: Float64 | None = None
    image: str | None = None  # the photograph that a stitcher's project names
    # Why the file's pose cannot be used. The lens still can, and `rig_from_camera` is None.
    pose_problem: str | None = None
    # Where each camera has a file of its own: its pose in the frame that those files share.
    body_from_camera: Float64 | None = None
    topic: str | None = None  # the ROS topic that it was calibrated on
    warnings: tuple[str, ...] = ()  # why the lens may be wrong, each with its mend


def on_one_body(cameras: list[CalibratedCamera]) -> list[CalibratedCamera]:
    """Gives the cameras of one file their poses in the first one's frame, from those on a body."""
    known = [pose for camera in cameras if (pose := camera.body_from_camera) is not None]
    if len(cameras) == 1 or len(known) < len(cameras):
        return cameras
    return [
        replace(camera, rig_from_camera=pose, body_from_camera=None)
        for camera, pose in zip(cameras, relative_to_first(known), strict=True)
    ]


def relative_to_first(common_from_camera: Sequence[Float64]) -> list[Float64 | None]:
    """Converts poses from a common frame, such as an IMU's, to the first camera's frame.

    An IMU's axes point anywhere, while views need x right, y down and z forward. That leaves a
    lone camera with no pose.
    """
    if len(common_from_camera) == 1:
        return [None]
    return [common_from_camera[0].T @ rotation for rotation in common_from_camera]
