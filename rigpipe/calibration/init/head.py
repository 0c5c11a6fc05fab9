"""Recognises one camera's shots as turns on a panoramic head, and makes a camera of each."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from rigpipe.calibration.align.features import (
    Features,
    find_features,
    match_features,
    ransac_rotation,
)
from rigpipe.calibration.align.frames import CameraFrames, ReducedFrame
from rigpipe.calibration.align.pairs import rims_meet
from rigpipe.calibration.align.search import ZOOMS
from rigpipe.calibration.init.cameras import CameraDraft
from rigpipe.calibration.init.notes import Notes, listed
from rigpipe.calibration.init.raw_sequence import RawSequence
from rigpipe.calibration.init.sky import sky_scores
from rigpipe.calibration.init.survey import SensorSurvey
from rigpipe.core.arrays import Float64
from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_CAMERAS
from rigpipe.geometry.pose import Pose, angles, degrees_apart, degrees_between, rotation
from rigpipe.rig.camera import Camera

_MIN_INLIERS = 9
_CLOSE = math.radians(0.3)  # for a match that meets
_NARROWER = (0.42, 0.55, 0.7, 0.85, 1.0)  # further zooms, where nothing tells the field of view
_MAX_BRACKET = 7  # shots at one position
_MAX_UNLINKED = 3  # in a row
_MAX_TRIED = 12  # earlier shots, to link one to
_SAME_PICTURE = 0.97  # a correlation
_STILL = 5.0  # degrees
_MIN_STEP = 1 / 8  # of the lens's field
_MIN_SWEEP = 80.0  # degrees
_SNAP = 3.0  # degrees from a round figure, which `align` refines
_MIN_TOLERANCE = 60  # seconds


@dataclass(frozen=True, eq=False)
class _Link:
    """Relates a shot to an earlier one, for each of the zooms that the lens may need."""

    earlier: int
    inliers: int
    fits: Float64  # about how many matches meet closely
    earlier_from_shot: Sequence[Float64]


def split_head(draft: CameraDraft, notes: Notes) -> list[SensorSurvey]:
    """Returns a survey with a pose for each position of the head, or none if it is no head."""
    survey, camera = draft.raws, draft.camera()
    if survey is None or not 2 <= len(files := survey.sequence.files) <= MAX_CAMERAS:
        return []
    shots = _Shots(draft, survey)
    poses = shots.poses()
    positions = _positions(poses)
    first_poses = [poses[own[0]] for own in positions]
    sweep = max(_apart(one, other) for one in first_poses for other in first_poses)
    if period := shots.period(poses):
        positions = [[n for n in range(len(files)) if n % period in own] for own in positions]
    count = min(map(len, positions))
    most_are_used = 2 * count * len(positions) > len(files)
    if sweep < _MIN_SWEEP or shots.too_near(first_poses) or not most_are_used:
        if sweep > _STILL:
            notes.guesses.append(
                "this is one camera that moved between shots. If the shots are one panorama, put "
                "each in a folder of its own."
            )
        return []
    sets = [[files[number] for number in own[:count]] for own in positions]
    for file in (file for file in files if not any(file in own for own in sets)):
        notes.leave_out(file, "it repeats a shot of the panorama, or overlaps none")
    notes.guesses.append(
        f"the shots {listed(own[0] for own in sets)} are turns of one camera on a panoramic head, "
        "so each is a camera here. If they are frames of one camera, run init on the first alone, "
        "and set its source to their folder."
    )
    rig_from_first = _levelled(first_poses, camera, survey.roll, draft.frames())
    posed = _rounded([angles(rig_from_first @ pose) for pose in first_poses])
    if not survey.circles and shots.zoom != 1:
        survey = replace(survey, focal=draft.lens.focal[0] * shots.zoom)
    return [
        replace(survey, sequence=RawSequence(f"position{number}", own, own), pose=pose)
        for number, (own, pose) in enumerate(zip(sets, posed, strict=True), 1)
    ]


def tolerance_for(surveys: Sequence[SensorSurvey]) -> int:
    """Returns ample seconds for the time between a panorama's first shot and its last."""
    sets = zip(*(survey.sequence.files for survey in surveys), strict=True)
    time_of = surveys[0].file_format.time_of
    times = [[time for file in files if (time := time_of(file)) is not None] for files in sets]
    longest = max((max(own) - min(own) for own in times if own), default=0)
    return max(math.ceil(2 * longest / 1e9), _MIN_TOLERANCE)


class _Shots:
    """Finds the rotations between one camera's shots. It reads no more of them than it must."""

    def __init__(self, draft: CameraDraft, survey: SensorSurvey) -> None:
        self._camera, self._survey = draft.camera(), survey
        self._files, lens = survey.sequence.files, draft.lens
        more = () if survey.circles or survey.focal else _NARROWER
        self._zooms = np.exp(ZOOMS[:1] if "file" in draft.lens_keys else (*ZOOMS, *more))
        self.zoom = 1.0  # of the lens's focal length, that suits the shots best
        lenses = (
            replace(lens, focal=tuple(zoom * np.array(lens.focal)), fov=None)
            for zoom in self._zooms
        )
        self._zoomed = [replace(self._camera, lens=each) for each in lenses]
        self._features: dict[int, Features | None] = {}

    def poses(self) -> dict[int, Float64]:
        """Returns the rotation to the first shot from each that overlaps an earlier one."""
        links: dict[int, _Link] = {}
        poses: dict[int, Float64] = {0: np.eye(3)}
        for number in range(1, len(self._files)):
            # A shot most likely overlaps the last one, and else the first.
            tried = dict.fromkeys([max(poses), 0, *sorted(poses, reverse=True)[:_MAX_TRIED]])
            if link := next(filter(None, (self._link(each, number) for each in tried)), None):
                links[number] = link
                zoom = int(np.sum([each.fits for each in links.values()], axis=0).argmax())
                for shot, each in links.items():
                    poses[shot] = poses[each.earlier] @ each.earlier_from_shot[zoom]
                self.zoom = self._zooms[zoom]
            positions = _positions(poses)
            still = len(positions) == 1 and len(poses) > min(_MAX_BRACKET, len(self._files) / 2)
            near = self.too_near([poses[own[0]] for own in positions])
            if still or near or number - max(poses) >= _MAX_UNLINKED:
                break
        if len(self._files) == 2 and len(_positions(poses)) == 1:
            return self._back_to_back() or poses
        return poses

    def too_near(self, poses: Sequence[Float64]) -> bool:
        """Tells whether any two positions are nearer than a head's would be."""
        step = _MIN_STEP * 2 * math.degrees(self._camera.lens.max_angle) / self.zoom
        return any(_apart(a, b) < step for n, a in enumerate(poses) for b in poses[:n])

    def period(self, poses: dict[int, Float64]) -> int:
        """Returns how many shots make a panorama, if more of other scenes follow. Else 0."""
        count, total = len(poses), len(self._files)
        if count == total or total % count or max(poses) >= count or count < 2:
            return 0
        turn = next((n for n in range(1, count) if _apart(poses[0], poses[n]) > _STILL), 0)
        link = self._link(count, count + turn) if turn else None
        alike = link and min(degrees_between(poses[turn], r) for r in link.earlier_from_shot) < 15
        return count if alike else 0

    def _link(self, earlier: int, number: int) -> _Link | None:
        one, other = self._features_of(earlier), self._features_of(number)
        if one is None or other is None:
            return None
        here, there = match_features(one, other)
        rays = [(camera.unproject(here), camera.unproject(there)) for camera in self._zoomed]
        found = [ransac_rotation(*pair) for pair in rays]
        inliers, best = max(found, key=lambda each: each[0])
        if inliers < _MIN_INLIERS:
            return None
        rotations = [turn if count else best for count, turn in found]
        misses = [
            np.linalg.norm(a - b @ r.T, axis=1) for (a, b), r in zip(rays, rotations, strict=True)
        ]
        # Scaled by the zoom, or a narrower lens would always seem to miss by less.
        fits = np.nansum(1 / (1 + (self._zooms[:, None] / _CLOSE * misses) ** 2), axis=1)
        return _Link(earlier, inliers, fits, rotations)

    def _back_to_back(self) -> dict[int, Float64] | None:
        """Tries two shots half a turn apart, whose overlap is too narrow for features."""
        frames = [own for file in self._files if (own := self._frames(file))]
        if len(frames) < 2:
            return None
        # A bare horizon meets itself, so the pictures must differ.
        greys = [own.by_set[0].grey[own.margins > 0][::16] for own in frames]
        if not np.ptp(greys, axis=1).all() or np.min(np.corrcoef(greys)) > _SAME_PICTURE:
            return None
        rolls, same_way = rims_meet([self._camera] * 2, frames), self._link(0, 1)
        if rolls not in (0, 180) or (same_way and same_way.inliers > 5 * _MIN_INLIERS):
            return None
        return {0: np.eye(3), 1: rotation(180, 0, rolls)}

    def _features_of(self, number: int) -> Features | None:
        if number not in self._features:
            frames, rim = self._frames(self._files[number]), self._camera.lens.max_angle
            self._features[number] = find_features(self._camera, frames, 0, rim) if frames else None
        return self._features[number]

    def _frames(self, file: Path) -> CameraFrames | None:
        with suppress(InputError):
            frame = self._survey.file_format.read(file)
            if frame.samples.shape[::-1] == self._survey.size:
                reduced = {0: ReducedFrame.of(frame)}
                return CameraFrames.of(self._camera, reduced, self._survey.circles)
        return None


def _apart(one: Float64, other: Float64) -> float:
    """Returns the degrees between two poses' optical axes."""
    return degrees_apart(one[:, 2], other[:, 2])


def _positions(poses: dict[int, Float64]) -> list[list[int]]:
    """Groups the shots that look the same way, as an exposure bracket's do."""
    positions: list[list[int]] = []
    for number, pose in poses.items():
        same = (own for own in positions if _apart(poses[own[0]], pose) < _STILL)
        if own := next(same, None):
            own.append(number)
        else:
            positions.append([number])
    return positions


def _levelled(
    poses: Sequence[Float64], camera: Camera, roll: float, frames: CameraFrames | None
) -> Float64:
    """Returns the first shot's pose, such that the axis which the head turns about is vertical."""
    turns = Rotation.from_matrix([b @ a.T for a, b in itertools.pairwise(poses)])
    axes = turns.as_rotvec() / turns.magnitude()[:, None]
    # Shots of the zenith, and steps from row to row, turn about other axes.
    cosines = axes @ axes.T
    usual = cosines[(np.abs(cosines) > 0.98).sum(axis=1).argmax()]
    up = (np.sign(usual) * (np.abs(usual) > 0.98)) @ axes
    up /= np.linalg.norm(up)
    upright = -rotation(roll=roll)[1] @ up
    if abs(upright) < 0.3 and frames:  # mounted sideways, with no tag to say which way
        upright = sky_scores(camera, frames, up[None])[0]
    x, y, z = up * (1 if upright >= 0 else -1)
    return rotation(0, math.degrees(math.asin(z)), math.degrees(math.atan2(-x, -y)))


def _rounded(poses: Sequence[Pose]) -> list[Pose]:
    """Rounds poses to a level, even ring, where they are near one."""
    yaws, pitches, rolls = np.array(poses).T
    ring = np.abs(pitches - pitches[0]) < 3 * _SNAP
    unwrapped, count = np.unwrap(yaws[ring], period=360), int(ring.sum())
    even = np.arange(count) * math.copysign(360 / count, unwrapped[-1])
    # A guessed lens gets every angle wrong by about one factor.
    if count > 1 and abs((factor := unwrapped[-1] / even[-1]) - 1) < 0.08:
        yaws[ring] = even if np.abs(unwrapped / factor - even).max() < _SNAP else yaws[ring]
    for values in (pitches, rolls):
        if np.ptp(values[ring]) < 2 * _SNAP:
            values[ring] = np.median(values[ring])
        square = 90 * np.round(values / 90)
        values[:] = np.where(np.abs(values - square) < _SNAP, square, values)
    return [(y, p, r) for y, p, r in np.round([yaws % 360, pitches, rolls], 1).T.tolist()]
