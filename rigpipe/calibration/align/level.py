"""Measures how a rig is tilted, from its pictures' lines and its raws' gravity tags."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigpipe.calibration.align.frames import CameraFrames, set_numbers
from rigpipe.calibration.align.lines import find_lines, unit
from rigpipe.calibration.align.vertical import Vertical, find_vertical
from rigpipe.core.arrays import Float64
from rigpipe.geometry.pose import degrees_apart, rotation
from rigpipe.raw.frame import Gravity
from rigpipe.rig.camera import Camera

DOWN = np.array([0.0, 1.0, 0.0])
STEADY = 1.0  # degrees by which the sets of a rig that stood still may differ
_TAGS_AGREE = 5.0  # degrees


@dataclass(frozen=True, eq=False)
class SetTilt:
    """Holds which way is down in one frame set, in the rig's frame."""

    down: Float64  # by the lines, which are the more exact, or else by the tag
    lines: Vertical | None
    tag: str = ""  # its name
    tag_down: Float64 | None = None


@dataclass(frozen=True, eq=False)
class Tilt:
    """Holds the sets that show a tilt, and their median: None if there is none to level by."""

    sets: Sequence[SetTilt]
    down: Float64 | None
    spread: float = 0.0  # degrees from the median to the furthest set

    @property
    def level_from_rig(self) -> Float64:
        """The turn that levels the rig, and leaves what was straight ahead at a yaw of 0."""
        return np.eye(3) if self.down is None else rotation(0, *pitch_and_roll(self.down))


def measure_tilt(cameras: Sequence[Camera], frames: Sequence[CameraFrames]) -> Tilt:
    """Measures each frame set by itself, since the rig may have moved between them."""
    measured = (_set_tilt(cameras, frames, number) for number in sorted(set_numbers(frames)))
    if not (sets := [each for each in measured if each]):
        return Tilt([], None)
    down = unit(np.median([each.down for each in sets], axis=0))
    misses = [degrees_apart(each.down, down) for each in sets]
    # Where most sets are far from the median, turning by it would mend little and may do harm.
    useful = np.median(misses) < max(STEADY, degrees_apart(down, DOWN) / 2)
    return Tilt(sets, down if useful else None, max(misses))


def pitch_and_roll(down: Float64) -> tuple[float, float]:
    """Returns the true pitch and roll, in degrees, of a frame in which `down` is the vertical."""
    x, y, z = down
    return math.degrees(math.atan2(-z, math.hypot(x, y))), math.degrees(math.atan2(x, y))


def _set_tilt(
    cameras: Sequence[Camera], frames: Sequence[CameraFrames], number: int
) -> SetTilt | None:
    tag, tag_down = _tagged_down(cameras, frames, number)
    for reduction in (1, 2):  # noise breaks edges up at the full size
        lines = find_lines(cameras, frames, number, reduction)
        if vertical := find_vertical(lines, DOWN if tag_down is None else tag_down):
            return SetTilt(vertical.down, vertical, tag, tag_down)
    return None if tag_down is None else SetTilt(tag_down, None, tag, tag_down)


def _tagged_down(
    cameras: Sequence[Camera], frames: Sequence[CameraFrames], number: int
) -> tuple[str, Float64 | None]:
    """Returns the name of the set's gravity tags and their mean, unless they disagree."""
    downs: dict[Gravity, Float64] = {}
    for camera, own in zip(cameras, frames, strict=True):
        gravity = own.by_set[number].gravity if number in own.by_set else None
        if gravity and (gravity.of_panorama or not camera.other_centers):
            # One body may write one reading into each lens's file. It is the first camera's.
            downs.setdefault(gravity, camera.rig_from_camera @ gravity.down)
    if not downs:
        return "", None
    mean = unit(np.sum(list(downs.values()), axis=0))
    if max(degrees_apart(down, mean) for down in downs.values()) > _TAGS_AGREE:
        return "", None
    return next(iter(downs)).tag, mean
