"""Defines what every calibration reader returns for a camera."""

from collections.abc import Sequence
from dataclasses import dataclass

from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses import Lens


@dataclass(frozen=True, eq=False)
class CalibratedCamera:
    """Holds one camera's lens and, where its calibration file has one, its pose."""

    name: str
    lens: Lens
    # A 3 x 3 rotation, or None where the file has no pose. The rig's frame is a Hugin project's
    # panorama, and in other files the first camera's frame.
    rig_from_camera: Float64 | None = None
    image: str | None = None  # the photograph that a Hugin project names
    # Why the file's pose cannot be used. The lens still can, and `rig_from_camera` is None.
    pose_problem: str | None = None


def relative_to_first(common_from_camera: Sequence[Float64]) -> list[Float64 | None]:
    """Converts poses from a common frame, such as an IMU's, to the first camera's frame.

    An IMU's axes point anywhere, while views need x right, y down and z forward. That leaves a
    lone camera with no pose.
    """
    if len(common_from_camera) == 1:
        return [None]
    return [common_from_camera[0].T @ rotation for rotation in common_from_camera]
