"""Drafts a rig's cameras from calibration files, and fits their lenses to the raws' frames."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rigpipe.calibration.init.cameras import CameraDraft, LensSlot, lens_slots
from rigpipe.calibration.init.layout import side_of
from rigpipe.calibration.init.survey import SensorSurvey
from rigpipe.calibration.lens_metrics import fov_within, rim_radius
from rigpipe.calibration.out_file import lens_table, path_from
from rigpipe.core.errors import InputError
from rigpipe.core.names import folded
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.pose import Pose, degrees_between, rotation
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.load import read_calibration, resolve_lens
from rigpipe.rig.poses import rig_poses

_MAX_BORDER = 0.06  # frames whose sides differ by less are cropped or padded, and not scaled
_BLOCK = 16  # camera stacks pad the rows to a multiple of this


@dataclass(frozen=True)
class KnownLens:
    """Holds one camera of a calibration file, and the keys by which a rig file names it."""

    path: Path
    camera: CalibratedCamera
    keys: dict[str, Any]

    @property
    def name(self) -> str:
        return self.camera.name if "camera" in self.keys else self.path.stem


def read_calibrations(paths: Sequence[Path], model: str | None) -> list[KnownLens]:
    """Reads every camera of the files, in order."""
    found = []
    for path in paths:
        cameras = read_calibration(path, model=model)
        for index, camera in enumerate(cameras):
            keys = {"camera": index if len(cameras) > 1 else None, "model": model}
            found.append(KnownLens(path, camera, {k: v for k, v in keys.items() if v is not None}))
    return found


def from_calibrations(
    lenses: Sequence[KnownLens],
    surveys: Sequence[SensorSurvey],
    fov: float | None,
    folder: Path,
    in_order: bool,
) -> list[CameraDraft]:
    """Drafts calibrated cameras. One lens serves all. Several go by name, unless `in_order`."""
    found = _slots_for(lenses, surveys)
    named = _by_name(lenses, found)
    slots: Sequence[LensSlot | None] = (found if in_order else named) or [None] * len(lenses)
    mirror = bool(surveys) and all(raws.mirror for raws in surveys)
    poses = _poses(lenses, mirror) if len(lenses) == len(slots) else [None] * len(slots)
    drafts: list[CameraDraft] = []
    for slot, own, pose in zip(slots, itertools.cycle(lenses), poses):
        keys, fitted = _to_frames(own.camera.lens, slot) if slot else ({}, "")
        if slot and slot is not named[len(drafts)]:
            fitted = f"the lenses go in the order given, though their names say otherwise. {fitted}"
        keys = own.keys | keys | ({"fov": fov} if fov else {})
        table = {"file": str(own.path.absolute()), **keys}
        draft = CameraDraft(
            slot.label if slot else own.name if len(lenses) > 1 else own.camera.name,
            resolve_lens(table, folder, "the raws' lens").lens,
            table | {"file": path_from(folder, own.path.absolute())},
            slot.raws if slot else None,
            pose,
            f'The lens is "{own.camera.name}" of {own.path.name}.',
            fitted.strip(),
        )
        drafts.append(_on_circle(draft, slot) if slot else draft)
    return drafts


def _slots_for(lenses: Sequence[KnownLens], surveys: Sequence[SensorSurvey]) -> list[LensSlot]:
    """Returns the raws' lenses, which must be as many as the calibrations unless there is one."""
    slots = lens_slots(surveys)
    if len(surveys) == 1 and len(lenses) > 1 and _share_a_frame(lenses, surveys[0]):
        return [LensSlot(each.name, surveys[0], None) for each in lenses]
    if slots and len(lenses) not in (1, len(slots)):
        files = list(dict.fromkeys(str(each.path) for each in lenses))
        raise InputError(
            f"{', '.join(files)}: {'it has' if len(files) == 1 else 'they have'} {len(lenses)} "
            f"cameras, but the raws are of {len(slots)} ({', '.join(s.label for s in slots)}). "
            "Name a folder for each, in the calibration's order, or leave the raws out."
        )
    return slots


def _by_name(lenses: Sequence[KnownLens], slots: Sequence[LensSlot]) -> Sequence[LensSlot]:
    """Puts the slots in the calibrations' order, if their names say which is whose."""
    for key in (folded, side_of):
        by_name, wanted = {key(s.label): s for s in slots}, [key(each.name) for each in lenses]
        if len(by_name) == len(slots) and sorted(by_name) == sorted(wanted) and all(wanted):
            return [by_name[name] for name in wanted]
    return slots


def _share_a_frame(lenses: Sequence[KnownLens], raws: SensorSurvey) -> bool:
    """Tells whether the lenses were calibrated in their places in one frame."""
    own = [each.camera.lens for each in lenses]
    apart = min(math.dist(a.center, b.center) for a, b in itertools.combinations(own, 2))
    return apart > 0.6 * max(own[0].size or raws.size) / len(own)


def _poses(lenses: Sequence[KnownLens], mirror: bool) -> Sequence[Pose | None]:
    """Returns the files' poses, unless they are in no common frame."""
    count = len(lenses)
    poses = rig_poses([each.camera for each in lenses], [None] * count, [mirror] * count)
    # Files of one camera each often state a pose of zero, and one file may be given twice.
    given = [rotation(*pose) for pose in poses if pose is not None]
    alike = any(degrees_between(a, b) < 1e-3 for a, b in itertools.combinations(given, 2))
    one_file = len({each.path for each in lenses}) == 1 and "camera" in lenses[0].keys
    return [None] * count if alike and not one_file else poses


def _to_frames(lens: Lens, slot: LensSlot) -> tuple[dict[str, Any], str]:
    """Returns the keys that fit a lens to frames of another size, and that guess in words."""
    size = slot.raws.size
    if size == lens.size or slot.one_of_several:
        return {}, ""
    keys: dict[str, Any] = {"size": list(size)}
    if lens.size is None:
        return keys, ""
    sizes = "the lens was calibrated at {}x{} and the raws are {}x{}".format(*lens.size, *size)
    spare = np.subtract(size, lens.size)
    if np.abs(spare / size).max() > _MAX_BORDER:
        return keys, (
            f"{sizes}, so it is scaled. If one is a crop of the other, add offset = [x, y] to the "
            "lens: where its first pixel lies in the raws."
        )
    padded = spare[0] == 0 and spare[1] > 0 and size[1] % _BLOCK == 0
    offsets = [[0, 0], (spare // 2).tolist()][:: 1 if padded else -1]
    if circle := slot.circle:
        # A circle's centre is within a few pixels of the lens's, so only a clear miss counts.
        misses = [math.dist(np.add(lens.center, each), circle.center) for each in offsets]
        offsets = offsets[::-1] if misses[0] > 2 * misses[1] + 0.01 * circle.radius else offsets
    return keys | {"offset": offsets[0]}, (
        f"{sizes}, with the same pixels: the lens's first lies at offset = {offsets[0]} in the "
        "raws. Change that offset, or remove it to scale the lens."
    )


def _on_circle(draft: CameraDraft, slot: LensSlot) -> CameraDraft:
    """Ends the calibrated lens's field inside the image circle."""
    circle, lens = slot.circle, draft.lens
    if circle is None:
        return draft
    if slot.one_of_several:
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
