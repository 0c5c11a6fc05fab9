"""Converts between rotation matrices and yaw, pitch and roll, in degrees and with Hugin's signs.

Frames are x right, y down, z forward. Yaw turns to the right, then pitch turns up, then roll turns
the camera clockwise as seen from behind.
"""

import math
from typing import TypeAlias

import numpy as np

from rigpipe.core.arrays import Float64

Pose: TypeAlias = tuple[float, float, float]  # yaw, pitch, roll


def rotation(yaw: float = 0.0, pitch: float = 0.0, roll: float = 0.0) -> Float64:
    """Returns the matrix that takes a ray from the turned frame to the rig's frame."""
    (cy, sy), (cp, sp), (cr, sr) = (
        (math.cos(math.radians(angle)), math.sin(math.radians(angle)))
        for angle in (yaw, pitch, roll)
    )
    about_y = np.array([[cy, 0, sy], [0, 1, 0], [-sy, 0, cy]])
    about_x = np.array([[1, 0, 0], [0, cp, -sp], [0, sp, cp]])
    about_z = np.array([[cr, -sr, 0], [sr, cr, 0], [0, 0, 1]])
    return np.asarray(about_y @ about_x @ about_z, dtype=np.float64)


def angles(rig_from_frame: Float64) -> Pose:
    """Returns a rotation's yaw, pitch and roll. Looking straight up or down, roll is 0."""
    m = rig_from_frame
    level = math.hypot(m[0, 2], m[2, 2])
    pitch = math.atan2(-m[1, 2], level)
    if level < 1e-9:
        yaw, roll = math.atan2(-m[2, 0], m[0, 0]), 0.0
    else:
        yaw, roll = math.atan2(m[0, 2], m[2, 2]), math.atan2(m[1, 0], m[1, 1])
    return math.degrees(yaw) + 0.0, math.degrees(pitch) + 0.0, math.degrees(roll) + 0.0


def degrees_apart(one: Float64, other: Float64) -> float:
    """Returns the angle between two unit rays."""
    return math.degrees(math.acos(np.clip(one @ other, -1, 1)))


def degrees_between(first: Float64, second: Float64) -> float:
    """Returns the angle of the rotation that takes one rotation matrix to the other."""
    return math.degrees(math.acos(np.clip((np.trace(first.T @ second) - 1) / 2, -1, 1)))
