"""Converts the rotations that calibration files state into matrices."""

import math
from collections.abc import Sequence

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.lens_files.tree import TreeNode

# From x forward, y left and z up, as a vehicle's frame is, to x right, y down and z forward.
RIG_FROM_Z_UP = np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]])


def from_quaternion(xyzw: Sequence[float], node: TreeNode) -> Float64:
    """Converts a quaternion in Hamilton's convention. `node` is where the file states it."""
    length = math.hypot(*xyzw)
    if abs(length - 1) > 0.02:
        raise node.error(f"its quaternion has length {length:g}, not 1. Check its four numbers.")
    x, y, z, w = (part / length for part in xyzw)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.asarray(np.eye(3) + 2 * w * cross + 2 * cross @ cross, dtype=np.float64)


def from_vector(vector: Sequence[float]) -> Float64:
    """Converts a rotation vector: the axis, times the angle in radians."""
    import cv2

    return np.asarray(cv2.Rodrigues(np.clip(vector, -1e3, 1e3))[0], dtype=np.float64)
