"""Defines one camera of a rig: its lens, pose, source and corrections."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.pose import angles, rotation
from rigpipe.methods.base import Aberration
from rigpipe.raw.frame import Triple
from rigpipe.raw.shading import Vignetting
from rigpipe.sources.spec import SourceSpec


@dataclass(frozen=True)
class Camera:
    """Holds a lens, its pose in the rig in degrees, and where its frames come from."""

    name: str
    lens: Lens
    yaw: float = 0.0
    pitch: float = 0.0
    roll: float = 0.0
    mirror: bool = False
    source: SourceSpec | None = None
    time_offset: float = 0.0
    gain: Triple = (1.0, 1.0, 1.0)
    vignetting: Vignetting | None = None
    aberration: Aberration | None = None

    @property
    def rig_from_camera(self) -> Float64:
        return rotation(self.yaw, self.pitch, self.roll)

    def with_pose(self, rig_from_camera: Float64) -> "Camera":
        yaw, pitch, roll = angles(rig_from_camera)
        return replace(self, yaw=yaw, pitch=pitch, roll=roll)

    def project(self, rays: ArrayLike) -> Float64:
        """Maps (..., 3) rays in the rig's frame to (..., 2) pixels. NaN outside the field."""
        rays = np.asarray(rays, np.float64)
        return self.lens.project((rays.reshape(-1, 3) @ self._rig_from_lens()).reshape(rays.shape))

    def unproject(self, pixels: ArrayLike) -> Float64:
        """Maps (..., 2) pixels to (..., 3) unit rays in the rig's frame. NaN outside the field."""
        return self.lens.unproject(np.asarray(pixels, np.float64)) @ self._rig_from_lens().T

    def _rig_from_lens(self) -> Float64:
        return self.rig_from_camera * (-1.0 if self.mirror else 1.0, 1.0, 1.0)
