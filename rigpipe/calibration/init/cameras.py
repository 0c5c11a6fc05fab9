"""Drafts a rig's cameras from its raws, its calibration or both."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rigpipe.calibration.circles import Circle
from rigpipe.calibration.init.survey import SensorSurvey
from rigpipe.calibration.lens_metrics import fov_within, rim_radius
from rigpipe.calibration.out_file import lens_table, path_from
from rigpipe.core.errors import InputError
from rigpipe.core.names import folded
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.lenses.radial import Equidistant
from rigpipe.geometry.pose import Pose, angles
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.load import read_calibration, resolve_lens

_CIRCLE_FOV, _DIAGONAL_FOV = 195.0, 170.0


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


@dataclass(frozen=True)
class _LensSlot:
    """Locates one lens on a sensor, which may have two."""

    label: str
    raws: SensorSurvey
    circle: Circle | None

    @property
    def one_of_two(self) -> bool:
        """Whether it shares the frame, where a lens calibrated alone has the wrong centre."""
        return self.circle is not None and len(self.raws.circles) == 2


def from_raws(surveys: Sequence[SensorSurvey], fov: float | None) -> list[CameraDraft]:
    """Drafts a camera with a guessed lens for each image circle, or sensor without one."""
    slots = _slots(surveys)
    return [_guessed(slot, slots, fov) for slot in slots]


def from_calibration(
    path: Path, surveys: Sequence[SensorSurvey], fov: float | None, folder: Path
) -> list[CameraDraft]:
    """Drafts calibrated cameras. One lens serves all; several go by name, or else in order."""
    cameras = read_calibration(path)
    slots: Sequence[_LensSlot | None] = _slots(surveys)
    if len(surveys) == 1 and len(cameras) == 2 and _share_a_frame(cameras, surveys[0]):
        slots = [_LensSlot(camera.name, surveys[0], None) for camera in cameras]
    if not surveys:
        slots = [None] * len(cameras)
    if len(cameras) not in (1, len(slots)):
        labels = ", ".join(slot.label for slot in slots if slot)
        raise InputError(
            f"{path}: it has {len(cameras)} cameras, but the raws are of {len(slots)} ({labels}). "
            "Name a folder for each, in the file's order, or leave the raws out."
        )
    by_name = {folded(slot.label): slot for slot in slots if slot}
    if set(by_name) == {folded(camera.name) for camera in cameras} and len(by_name) == len(slots):
        slots = [by_name[folded(camera.name)] for camera in cameras]
    drafts = []
    for index, slot in enumerate(slots):
        camera = cameras[index % len(cameras)]
        keys: dict[str, Any] = {"file": path_from(folder, path.absolute())}
        if len(cameras) > 1:
            keys["camera"] = index
        if slot and slot.raws.size != camera.lens.size and not slot.one_of_two:
            keys["size"] = list(slot.raws.size)
        if fov:
            keys["fov"] = fov
        lens = resolve_lens({**keys, "file": str(path.absolute())}, folder, "the raws' lens").lens
        known = camera.rig_from_camera if len(cameras) == len(slots) else None
        draft = CameraDraft(
            slot.label if slot else camera.name,
            lens,
            keys,
            slot.raws if slot else None,
            None if known is None else angles(known),
            f'The lens is "{camera.name}" of {path.name}.',
        )
        drafts.append(_on_circle(draft, slot) if slot else draft)
    return drafts


def _slots(surveys: Sequence[SensorSurvey]) -> list[_LensSlot]:
    slots = []
    for raws in surveys:
        label = raws.sequence.label
        if len(raws.circles) == 2:
            prefix = f"{label}-" if len(surveys) > 1 else ""
            sides = zip(("front", "back"), raws.circles, strict=True)
            slots += [_LensSlot(prefix + side, raws, circle) for side, circle in sides]
        else:
            slots.append(_LensSlot(label, raws, raws.circles[0] if raws.circles else None))
    return slots


def _share_a_frame(cameras: Sequence[CalibratedCamera], raws: SensorSurvey) -> bool:
    first, second = (camera.lens for camera in cameras)
    apart = math.dist(first.center, second.center) / max(first.size or raws.size)
    return apart > 0.3


def _on_circle(draft: CameraDraft, slot: _LensSlot) -> CameraDraft:
    """Ends the calibrated lens's field inside the image circle."""
    circle, lens = slot.circle, draft.lens
    if circle is None:
        return draft
    if slot.one_of_two:
        lens = circle.centered(lens).with_size(slot.raws.size)
        found = f"{draft.found} It is moved onto this camera's image circle."
        draft = replace(draft, lens=lens, lens_keys=lens_table(lens), found=found)
    off = math.dist(circle.center, lens.center)
    if not circle.belongs_to(lens):
        warning = f"Its centre is {off:.0f} px from the image circle's: is it this camera's lens?"
        return replace(draft, found=f"{draft.found} {warning}")
    if rim_radius(lens) <= circle.usable_radius - off:
        return draft
    fov = fov_within(lens, circle.usable_radius - off)
    return replace(
        draft,
        lens=replace(lens, fov=fov),
        lens_keys={**draft.lens_keys, "fov": fov},
        found=f"{draft.found} Its fov ends inside the image circle.",
    )


def _guessed(slot: _LensSlot, slots: Sequence[_LensSlot], fov: float | None) -> CameraDraft:
    width, height = size = slot.raws.size
    middle = (width - 1) / 2, (height - 1) / 2
    circles = [each.circle for each in slots if each.circle and each.raws.size == size]
    if circles:
        own = slot.circle.radius if slot.circle else statistics.median(c.radius for c in circles)
        # Flare that lights the lens's barrel makes a circle look larger, never smaller.
        like = [circle for circle in circles if abs(circle.radius / own - 1) < 0.04] or circles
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
    focal = round(radius / math.radians(angle / 2), 2)
    lens = Equidistant(
        size=size,
        focal=(focal, focal),
        center=(round(center[0], 2), round(center[1], 2)),
        fov=math.floor(10 * angle * usable / radius) / 10,
    )
    guessed = f"the lens is equidistant, with {span}{'' if fov else ' (--fov sets that)'}."
    return CameraDraft(slot.label, lens, lens_table(lens), slot.raws, None, found, guessed)
