"""Defines one camera of a rig: its lens, pose, source and corrections."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from rigpipe.core.arrays import Array, Float64, Mask
from rigpipe.core.errors import InputError
from rigpipe.geometry.image_circle import image_circle_mask
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.pose import angles, rotation
from rigpipe.methods.base import Aberration
from rigpipe.raw.frame import Triple
from rigpipe.rig.vignetting import Vignetting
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
    other_centers: tuple[tuple[float, float], ...] = ()  # of the other circles in its frames
    warnings: tuple[str, ...] = field(default=(), compare=False)  # about its lens and pose

    @property
    def rig_from_camera(self) -> Float64:
        return rotation(self.yaw, self.pitch, self.roll)

    def probe_size(self) -> tuple[int, int] | None:
        """Returns its frames' (width, height), if its lens or its source tells on this machine."""
        with suppress(InputError):
            return self.lens.size or (self.source.probe_size() if self.source else None)
        return None

    def with_pose(self, rig_from_camera: Float64) -> "Camera":
        yaw, pitch, roll = angles(rig_from_camera)
        return replace(self, yaw=yaw, pitch=pitch, roll=roll)

    def project(self, rays: ArrayLike, *, past_field: bool = False) -> Float64:
        """Maps (..., 3) rays in the rig's frame to (..., 2) pixels, as `Lens.project` does."""
        rays = np.asarray(rays, np.float64)
        rays = (rays.reshape(-1, 3) @ self._rig_from_lens()).reshape(rays.shape)
        pixels = self.lens.project(rays, past_field=past_field)
        return pixels if past_field else self._own(pixels)

    def unproject(self, pixels: ArrayLike) -> Float64:
        """Maps (..., 2) pixels to (..., 3) unit rays in the rig's frame. NaN outside the field."""
        return (
            self.lens.unproject(self._own(np.asarray(pixels, np.float64))) @ self._rig_from_lens().T
        )

    def usable_mask(self, shape: tuple[int, int]) -> Mask:
        """Marks the samples of a (height, width) frame that hold this camera's picture."""
        mask = image_circle_mask(self.lens, shape)
        for other in self.other_centers:
            mask &= self._is_nearer(np.arange(shape[1]), np.arange(shape[0])[:, None], other)
        return mask

    def _own(self, pixels: Float64) -> Float64:
        """Sets to NaN the pixels that are over half-way to another circle's centre."""
        for other in self.other_centers:
            own = self._is_nearer(pixels[..., 0], pixels[..., 1], other)
            pixels = np.where(own[..., None], pixels, np.nan)
        return pixels

    def _is_nearer(self, x: Array, y: Array, other: tuple[float, float]) -> Mask:
        (dx, dy), middle = np.subtract(other, self.lens.center), np.add(other, self.lens.center) / 2
        return np.asarray((x - middle[0]) * dx < (middle[1] - y) * dy)

    def _rig_from_lens(self) -> Float64:
        return self.rig_from_camera * (-1.0 if self.mirror else 1.0, 1.0, 1.0)
