"""Aligns a rig: refines its poses, lenses and brightness from its own frames."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from rigpipe.calibration.align.aberration import RedAndBlue, aberration_from, measure_edge_shifts
from rigpipe.calibration.align.brightness import compare_brightness, fit_brightness
from rigpipe.calibration.align.bundle import gaps
from rigpipe.calibration.align.features import SAME_WAY
from rigpipe.calibration.align.frames import CameraFrames, ReducedFrame, read_sets, set_numbers
from rigpipe.calibration.align.level import Tilt, measure_tilt
from rigpipe.calibration.align.mixture import weighted_median
from rigpipe.calibration.align.overlaps import axis_cosine, back_to_back
from rigpipe.calibration.align.pairs import stereo_rotation
from rigpipe.calibration.align.search import ROUGH_POSE, Solution, inlier_counts, solve
from rigpipe.calibration.align.unknowns import Freedom, Unknowns, similar_lenses
from rigpipe.calibration.circles import Circle, find_circles
from rigpipe.calibration.lens_metrics import angle_at, fov_within, rim_radius
from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.lenses.radial import IdealLens, KannalaBrandt
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensors_of

LensChoice: TypeAlias = Literal["auto", "keep", "center", "curve"]


@dataclass(frozen=True)
class Overlap:
    """Holds two cameras' figures as (before, after), or None where there was too little data."""

    pair: tuple[int, int]
    tried: int  # patches
    matches: int  # inliers among them
    gap: tuple[float, float] | None = None  # the median for far things, in degrees
    step: tuple[float, float] | None = None  # in brightness, as a fraction


@dataclass(frozen=True)
class Alignment:
    """Holds a rig before and after alignment, with the figures for its report."""

    before: Rig
    after: Rig
    sets: int
    overlaps: Sequence[Overlap]
    groups: Sequence[Sequence[int]]  # of cameras that are aligned with each other
    pose_sigmas: Sequence[float]  # each pose's standard error, in degrees
    read_errors: Sequence[str]  # frames that could not be read
    tilt: Tilt | None = None  # where levelling was asked for; `after` is turned by it


def align_rig(
    rig: Rig,
    sets: int = 4,
    lenses: LensChoice = "auto",
    progress: Callable[[str], None] = lambda _: None,
    level: bool = False,
) -> Alignment:
    """Refines the rig from up to `sets` frame sets. Cameras that no overlap links are kept.

    With `level`, all cameras then turn together so that the horizon is level, if the frames tell.
    """
    if len(rig.cameras) < 2 and not level:
        raise InputError(
            f"{rig.path}: it has one camera, so there is no overlap to align by. "
            "To level it, pass --level."
        )
    sizes = {camera.name: sensor.size for sensor in sensors_of(rig) for camera in sensor.cameras}
    cameras = [replace(c, lens=c.lens.with_size(sizes[c.name])) for c in rig.cameras]
    progress("Reading frames")
    read_errors: list[str] = []
    rig = replace(rig, cameras=tuple(cameras))
    frames, edge_shifts = _read_frames(rig, sets, read_errors)
    alignment = Alignment(rig, rig, len(set_numbers(frames)), [], [[0]], [0.0], read_errors)
    if len(cameras) > 1:
        alignment = _aligned(alignment, frames, edge_shifts, lenses, progress)
    if level:
        progress("Levelling")
        alignment = _levelled(alignment, frames)
    return alignment


def _aligned(
    start: Alignment,
    frames: Sequence[CameraFrames],
    edge_shifts: Sequence[list[RedAndBlue]],
    lenses: LensChoice,
    progress: Callable[[str], None],
) -> Alignment:
    progress("Matching the overlaps")
    rig, cameras = start.before, start.before.cameras
    parallel = len(cameras) == 2 and axis_cosine(cameras, (0, 1)) > SAME_WAY
    if lenses == "auto" and parallel and stereo_rotation(cameras, frames) is not None:
        lenses = "keep"  # in a stereo pair, a change to the lenses would only mimic parallax
    allowed = [_freedom(camera.lens, lenses) for camera in cameras]
    rims = [_rim(camera.lens, own.circle) for camera, own in zip(cameras, frames, strict=True)]
    rim_angles = [angle_at(camera.lens, rim) for camera, rim in zip(cameras, rims, strict=True)]
    for group in similar_lenses([camera.lens for camera in cameras]):
        # A change of curve is measured at the rim, so like lenses need the same one.
        for index in group:
            rim_angles[index] = min(rim_angles[each] for each in group)
    solution = solve(Unknowns(cameras, allowed, rims, rim_angles), frames)
    moved = solution.unknowns.cameras(solution.changes)
    # A stereo pair's horizons can pass for a seam, but leave the pose rough.
    doubtful = solution.fit is None or solution.fit.pose_sigmas.max() > ROUGH_POSE
    if doubtful and back_to_back(cameras) and stereo_rotation(cameras, frames) is not None:
        raise InputError(
            f"{rig.path}: both lenses show the same picture, so this is a stereo (VR180) pair, and "
            "not a 360° camera. Give both cameras the same yaw. If it is none, check each source."
        )
    aligned = list(cameras)
    for index in (index for group in solution.groups if len(group) > 1 for index in group):
        camera = cameras[index]
        lens = _with_fov(moved[index].lens, camera.lens, frames[index].circle, rims[index])
        aberration = camera.aberration or aberration_from(edge_shifts[index], lens, rims[index])
        aligned[index] = replace(moved[index], lens=lens, aberration=aberration)

    progress("Comparing brightness")
    uneven = compare_brightness(replace(rig, cameras=tuple(aligned)), frames, solution.pairs)
    after = replace(rig, cameras=tuple(fit_brightness(aligned, uneven)))
    even = {b.pair: b.step for b in compare_brightness(after, frames, solution.pairs)}
    steps = {b.pair: (b.step, even[b.pair]) for b in uneven if b.pair in even}
    overlaps = [replace(o, step=steps.get(o.pair)) for o in _overlaps(solution, cameras, moved)]
    sigmas = np.degrees(solution.fit.pose_sigmas).tolist() if solution.fit else [0.0] * len(cameras)
    return replace(
        start, after=after, overlaps=overlaps, groups=solution.groups, pose_sigmas=sigmas
    )


def _levelled(alignment: Alignment, frames: Sequence[CameraFrames]) -> Alignment:
    cameras = alignment.after.cameras
    # The poses of cameras that are aligned with each other are trusted above the file's.
    group = max(alignment.groups, key=len)
    used = group if len(group) > 1 else range(len(cameras))
    tilt = measure_tilt([cameras[index] for index in used], [frames[index] for index in used])
    if tilt.down is not None:
        cameras = tuple(c.with_pose(tilt.level_from_rig @ c.rig_from_camera) for c in cameras)
    return replace(alignment, after=replace(alignment.after, cameras=cameras), tilt=tilt)


def _read_frames(
    rig: Rig, sets: int, read_errors: list[str]
) -> tuple[list[CameraFrames], list[list[RedAndBlue]]]:
    sensors = sensors_of(rig)
    by_camera: dict[str, dict[int, ReducedFrame]] = {camera.name: {} for camera in rig.cameras}
    whole: dict[str, list[ReducedFrame]] = {sensor.name: [] for sensor in sensors}
    edge_shifts: dict[str, list[RedAndBlue]] = {name: [] for name in by_camera}
    for number, frame_set in enumerate(read_sets(rig, sensors, sets, read_errors)):
        for sensor in sensors:
            if frame := frame_set.get(sensor.name):
                reduced = ReducedFrame.of(frame)
                whole[sensor.name].append(reduced)
                for camera in sensor.cameras:
                    by_camera[camera.name][number] = reduced.seen_by(camera, frame)
                    if camera.aberration is None:
                        edge_shifts[camera.name].append(measure_edge_shifts(frame, camera))
    frames: dict[str, CameraFrames] = {}
    for sensor in sensors:
        own = whole[sensor.name]
        circles = find_circles([each.grey for each in own], own[0].grey_scale) if own else []
        frames |= {c.name: CameraFrames.of(c, by_camera[c.name], circles) for c in sensor.cameras}
    return [frames[name] for name in by_camera], list(edge_shifts.values())


def _freedom(lens: Lens, choice: LensChoice) -> Freedom:
    if choice == "keep":
        return Freedom.NONE
    # No calibration gives an ideal model, so that is somebody's guess.
    if choice == "center" or (choice == "auto" and not isinstance(lens, IdealLens)):
        return Freedom.CENTER
    adjustable_curve = isinstance(lens, IdealLens | KannalaBrandt)
    return Freedom.CENTER | Freedom.FOCAL | (Freedom.CURVE if adjustable_curve else Freedom.NONE)


def _rim(lens: Lens, circle: Circle | None) -> float:
    return min(rim_radius(lens), circle.usable_radius if circle else math.inf)


def _with_fov(lens: Lens, old: Lens, circle: Circle | None, rim: float) -> Lens:
    """Sets the `fov` that stays inside the image circle, which has not moved with the lens."""
    if replace(lens, fov=old.fov) == old:
        return old
    if circle:
        rim = min(rim, circle.usable_radius - math.dist(circle.center, lens.center))
    elif old.fov is None:
        return lens
    elif lens.focal == old.focal:
        return replace(lens, fov=old.fov)
    return replace(lens, fov=fov_within(lens, rim))


def _overlaps(
    solution: Solution, before: Sequence[Camera], after: Sequence[Camera]
) -> list[Overlap]:
    overlaps = {m.pair: Overlap(m.pair, m.tried, 0) for m in solution.searched}
    if fit := solution.fit:
        before = [replace(camera, lens=replace(camera.lens, fov=None)) for camera in before]
        for matches, far, count in zip(fit.matches, fit.far, inlier_counts(fit), strict=True):
            old, new = (
                math.degrees(weighted_median(gaps(cameras, matches), far))
                for cameras in (before, after)
            )
            overlaps[matches.pair] = Overlap(matches.pair, matches.tried, count, (old, new))
    return list(overlaps.values())
