"""What a calibration file says of one camera."""

from dataclasses import dataclass

from rigpipe.arrays import Float64
from rigpipe.geometry.lenses import Lens


@dataclass(frozen=True, eq=False)
class CalibratedCamera:
    name: str
    lens: Lens
    # A 3 x 3 rotation, or None where the file has no pose. The rig's frame is a Hugin project's
    # panorama, and in other files the first camera's frame.
    rig_from_camera: Float64 | None = None
    image: str | None = None  # the photograph that a Hugin project names
    # Why the file's pose cannot be used. The lens still can, and `rig_from_camera` is None.
    pose_problem: str | None = None
