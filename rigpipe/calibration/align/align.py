"""From a rig and its frames to a better rig."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from rigpipe.calibration.align.brightness import balanced, compare_brightness
from rigpipe.calibration.align.bundle import gaps
from rigpipe.calibration.align.eyes import Eye, angle_at, rim_radius
from rigpipe.calibration.align.fringes import Fringes, aberration_from, find_fringes
from rigpipe.calibration.align.mixture import weighted_median
from rigpipe.calibration.align.search import Solution, agreeing, solve
from rigpipe.calibration.align.shots import Shot, read_sets
from rigpipe.calibration.align.unknowns import Freedom, Unknowns, can_bend, is_ideal
from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import Lens
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensors_of

LensChoice: TypeAlias = Literal["auto", "keep", "center", "curve"]


@dataclass(frozen=True)
class Overlap:
    """Figures come as (before, after), and are None where there was too little to go on."""

    pair: tuple[int, int]
    tried: int
    matches: int
    far: int = 0
    gap: tuple[float, float] | None = None  # the median for far things, in degrees
    step: tuple[float, float] | None = None  # in brightness, as a share


@dataclass(frozen=True)
class Alignment:
    before: Rig
    after: Rig
    sets: int
    overlaps: Sequence[Overlap]
    groups: Sequence[Sequence[int]]  # of cameras that are aligned with each other
    doubts: Sequence[float]  # each pose's standard error, in degrees
    faults: Sequence[str]  # frames that could not be read


def align_rig(
    rig: Rig,
    sets: int = 4,
    lenses: LensChoice = "auto",
    say: Callable[[str], None] = lambda _: None,
) -> Alignment:
    """Cameras that no overlap links are left as they are."""
    if len(rig.cameras) < 2:
        raise InputError(f"{rig.path}: it has one camera, so there is no overlap to align by.")
    sizes = {camera.name: sensor.size for sensor in sensors_of(rig) for camera in sensor.cameras}
    cameras = [replace(c, lens=c.lens.with_size(sizes[c.name])) for c in rig.cameras]
    say("Reading frames")
    faults: list[str] = []
    eyes, fringes = _look(replace(rig, cameras=tuple(cameras)), sets, faults)

    say("Matching the overlaps")
    allowed = [_freedom(camera.lens, lenses) for camera in cameras]
    rims = [_rim(camera.lens, eye) for camera, eye in zip(cameras, eyes, strict=True)]
    solution = solve(Unknowns.of(cameras, allowed, rims), eyes)
    moved = solution.unknowns.cameras(solution.changes)
    aligned = list(cameras)
    for index in (index for group in solution.groups if len(group) > 1 for index in group):
        camera, eye = cameras[index], eyes[index]
        lens = _bounded(moved[index].lens, camera.lens, eye, rims[index])
        aberration = camera.aberration or aberration_from(fringes[index], lens, rims[index])
        aligned[index] = replace(moved[index], lens=lens, aberration=aberration)

    say("Comparing brightness")
    pairs = [each.pair for each in solution.fit.matches] if solution.fit else []
    uneven = compare_brightness(replace(rig, cameras=tuple(aligned)), eyes, pairs)
    after = replace(rig, cameras=tuple(balanced(aligned, uneven)))
    even = {cells.pair: cells.step for cells in compare_brightness(after, eyes, pairs)}
    steps = {cells.pair: (cells.step, even[cells.pair]) for cells in uneven if cells.pair in even}
    overlaps = [replace(o, step=steps.get(o.pair)) for o in _overlaps(solution, cameras, moved)]
    doubts = np.degrees(solution.fit.doubts).tolist() if solution.fit else [0.0] * len(cameras)
    used = len({number for eye in eyes for number in eye.shots})
    before = replace(rig, cameras=tuple(cameras))
    return Alignment(before, after, used, overlaps, solution.groups, doubts, faults)


def _look(
    rig: Rig, sets: int, faults: list[str]
) -> tuple[list[Eye], list[list[tuple[Fringes, Fringes]]]]:
    sensors = sensors_of(rig)
    shots: dict[str, dict[int, Shot]] = {camera.name: {} for camera in rig.cameras}
    fringes: dict[str, list[tuple[Fringes, Fringes]]] = {name: [] for name in shots}
    for number, frames in enumerate(read_sets(rig, sensors, sets, faults)):
        for sensor in sensors:
            if frame := frames.get(sensor.name):
                shot = Shot.of(frame)
                for camera in sensor.cameras:
                    shots[camera.name][number] = shot
                    if camera.aberration is None:
                        fringes[camera.name].append(find_fringes(frame, camera.lens))
    return [Eye.of(c.lens, shots[c.name]) for c in rig.cameras], list(fringes.values())


def _freedom(lens: Lens, choice: LensChoice) -> Freedom:
    if choice == "keep":
        return Freedom.NONE
    # No calibration gives an ideal model, so that is somebody's guess.
    if choice == "center" or (choice == "auto" and not is_ideal(lens)):
        return Freedom.CENTER
    return Freedom.CENTER | Freedom.FOCAL | (Freedom.CURVE if can_bend(lens) else Freedom.NONE)


def _rim(lens: Lens, eye: Eye) -> float:
    return min(rim_radius(lens), eye.circle.clear if eye.circle else math.inf)


def _bounded(lens: Lens, old: Lens, eye: Eye, rim: float) -> Lens:
    """With the `fov` that stays inside the image circle, which has not moved with the lens."""
    if replace(lens, fov=old.fov) == old:
        return old
    if eye.circle:
        rim = min(rim, eye.circle.clear - math.dist(eye.circle.center, lens.center))
    elif old.fov is None:
        return lens
    elif lens.focal == old.focal:
        return replace(lens, fov=old.fov)
    return replace(lens, fov=math.floor(20 * math.degrees(angle_at(lens, rim))) / 10)


def _overlaps(
    solution: Solution, before: Sequence[Camera], after: Sequence[Camera]
) -> list[Overlap]:
    overlaps = {m.pair: Overlap(m.pair, m.tried, 0) for m in solution.looked_at}
    if fit := solution.fit:
        before = [replace(camera, lens=replace(camera.lens, fov=None)) for camera in before]
        for matches, far, count in zip(fit.matches, fit.far, agreeing(fit), strict=True):
            old, new = (
                math.degrees(weighted_median(gaps(cameras, matches), far))
                for cameras in (before, after)
            )
            overlaps[matches.pair] = Overlap(
                matches.pair, matches.tried, count, round(far.sum()), (old, new)
            )
    return list(overlaps.values())
