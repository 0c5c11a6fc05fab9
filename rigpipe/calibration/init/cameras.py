"""Drafts a rig's cameras from its raws, with a guessed lens on each image circle."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rigpipe.calibration.align.frames import CameraFrames
from rigpipe.calibration.circles import ALIKE, Circle
from rigpipe.calibration.init.survey import SensorSurvey
from rigpipe.calibration.lens_metrics import fov_within
from rigpipe.calibration.out_file import lens_table
from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.lenses.radial import Equidistant, Equisolid, Orthographic, Stereographic
from rigpipe.geometry.pose import Pose
from rigpipe.rig.camera import Camera

_CIRCLE_FOV, _DIAGONAL_FOV = 195.0, 170.0
_IDEAL = {kind.model: kind for kind in (Equidistant, Equisolid, Stereographic, Orthographic)}


@dataclass(frozen=True)
class CameraDraft:
    """Holds what is known of one camera before it has a name and a final pose."""

    label: str
    lens: Lens
    lens_keys: dict[str, Any]  # as the rig file gives it
    raws: SensorSurvey | None = None
    pose: Pose | None = None  # where a calibration has it
    found: str = ""  # what was measured or read, as a sentence for the user
    guessed: str = ""  # and what was guessed

    @property
    def shares_frame(self) -> bool:
        return self.raws is not None and len(self.raws.circles) > 1

    def camera(self, name: str = "", pose: Pose = (0, 0, 0)) -> Camera:
        """Returns the camera at this pose, mirrored if its raws' Orientation tag says so."""
        yaw, pitch, roll = (round(angle, 4) + 0.0 for angle in pose)
        circles = self.raws.circles if self.raws and self.shares_frame else ()
        others = sorted((c.center for c in circles), key=lambda c: math.dist(c, self.lens.center))
        mirror = bool(self.raws and self.raws.mirror)
        return Camera(name, self.lens, yaw, pitch, roll, mirror, other_centers=tuple(others[1:]))

    def frames(self) -> CameraFrames | None:
        """Returns the first frame, ready to be sampled."""
        if self.raws is None:
            return None
        return CameraFrames.of(self.camera(), {0: self.raws.first}, self.raws.circles)


@dataclass(frozen=True)
class LensSlot:
    """Locates one lens on a sensor, which may have several."""

    label: str
    raws: SensorSurvey
    circle: Circle | None

    @property
    def one_of_several(self) -> bool:
        """Whether it shares the frame, where a lens calibrated alone has the wrong centre."""
        return self.circle is not None and len(self.raws.circles) > 1


def from_raws(
    surveys: Sequence[SensorSurvey], fov: float | None, model: str | None
) -> list[CameraDraft]:
    """Drafts a camera with a guessed lens for each image circle, or sensor without one."""
    if model is not None and model not in _IDEAL:
        raise InputError(
            f"--model {model:.100}: a lens that is guessed can be {', '.join(_IDEAL)}. For another "
            "model, give its calibration as --lens."
        )
    slots = lens_slots(surveys)
    return [_guessed(slot, slots, fov, model or Equidistant.model) for slot in slots]


def lens_slots(surveys: Sequence[SensorSurvey]) -> list[LensSlot]:
    """Lists every sensor's lenses. Those of one frame come row by row."""
    slots = []
    for raws in surveys:
        label, count = raws.sequence.label, len(raws.circles)
        if count > 1:
            prefix = f"{label}-" if len(surveys) > 1 else ""
            names = ("front", "back") if count == 2 else [f"cam{n + 1}" for n in range(count)]
            slots += [
                LensSlot(prefix + n, raws, c) for n, c in zip(names, raws.circles, strict=True)
            ]
        else:
            slots.append(LensSlot(label, raws, raws.circles[0] if raws.circles else None))
    return slots


def _guessed(
    slot: LensSlot, slots: Sequence[LensSlot], fov: float | None, model: str
) -> CameraDraft:
    width, height = size = slot.raws.size
    middle = (width - 1) / 2, (height - 1) / 2
    circles = [each.circle for each in slots if each.circle and each.raws.size == size]
    if circles:
        own = slot.circle.radius if slot.circle else statistics.median(c.radius for c in circles)
        # Flare that lights the lens's barrel makes a circle look larger, never smaller.
        like = [
            circle for circle in circles if abs(math.log(circle.radius / own)) < ALIKE
        ] or circles
        radius, usable = min(c.radius for c in like), min(c.usable_radius for c in like)
        center, angle = slot.circle.center if slot.circle else middle, fov or _CIRCLE_FOV
        found = "No image circle shows here, so it is taken to be like the other cameras'."
        if slot.circle:
            found = "The image circle is at ({:.1f}, {:.1f}), with a radius of {:.1f} px.".format(
                *center, own
            )
        span = f"{angle:g}° across the image circle"
    else:
        radius = usable = math.hypot(width, height) / 2
        stated = slot.raws.focal and min(math.degrees(2 * radius / slot.raws.focal), 220)
        center, angle = middle, fov or round(stated or _DIAGONAL_FOV)
        found = "No image circle shows: the picture fills the frame, or is too dark."
        span = f"{angle:g}° from corner to corner"
    unit = _IDEAL[model](size=size, focal=(1, 1), center=(0, 0))
    if math.radians(angle / 2) > unit.max_angle:
        raise InputError(f"--model {model}: such a lens cannot span {angle:g}°. Lower --fov.")
    edge = min(math.radians(angle / 2), unit.max_angle - 1e-6)
    focal = round(radius / float(unit.project([math.sin(edge), 0, math.cos(edge)])[0]), 2)
    lens = replace(unit, focal=(focal, focal), center=(round(center[0], 2), round(center[1], 2)))
    lens = replace(lens, fov=fov_within(lens, usable) if usable < radius else angle)
    guessed = f"the lens is {model}, with {span}{'' if fov else ' (--fov sets that)'}."
    return CameraDraft(slot.label, lens, lens_table(lens), slot.raws, None, found, guessed)
