"""Finds a chessboard's inner corners in a grey picture."""

from collections.abc import Iterator

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.pose import rotation
from rigpipe.geometry.rays import stereographic_rays

# The long sides at which to search. OpenCV's finders work best on squares of some tens of pixels.
_SEARCH_SIDES = (1300, 650, 2600)
_CLASSIC = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK


def find_corners(grey: Float32, board: tuple[int, int]) -> Float64 | None:
    """Returns (rows, columns, 2) pixels, or None. `board` is inner corners: (columns, rows)."""
    height, width = grey.shape
    for scale in dict.fromkeys(min(side / max(grey.shape), 1) for side in _SEARCH_SIDES):
        size = max(round(width * scale), 16), max(round(height * scale), 16)
        for rough in _candidates(cv2.resize(grey, size, interpolation=cv2.INTER_AREA), board):
            rough = (rough + 0.5) * (width / size[0], height / size[1]) - 0.5
            if (corners := _confirmed(grey, rough)) is not None:
                return corners
    return None


def find_corners_through(lens: Lens, grey: Float32, board: tuple[int, int]) -> Float64 | None:
    """Searches views that a first fit has straightened, for boards too bent to be found as shot."""
    side = 700
    # Stereographic views 150° wide keep the squares square, and between them hold any board.
    steps = np.linspace(-1, 1, side) * np.tan(np.radians(75) / 2)
    plane = np.stack(np.meshgrid(steps, steps), axis=-1)
    smooth = cv2.GaussianBlur(grey, (0, 0), max(lens.focal[0] / side, 0.3))
    turns = [rotation(roll=roll) @ rotation(yaw=65) for roll in range(0, 360, 45)]
    for turn in (np.eye(3), *turns):
        table = np.nan_to_num(lens.project(stereographic_rays(plane) @ turn.T), nan=-9)
        view = cv2.remap(smooth, table.astype(np.float32), None, cv2.INTER_LINEAR)
        for found in _candidates(view, board):
            rays = stereographic_rays(np.interp(found, np.arange(side), steps))
            if (corners := _confirmed(grey, lens.project(rays @ turn.T))) is not None:
                return corners
    return None


def _candidates(grey: Array, board: tuple[int, int]) -> Iterator[Float64]:
    """Tries two finders. The classic one copes with bending, the other with blur and noise."""
    picture = np.clip(grey, 0, 255).astype(np.uint8)
    for finder, flags in (
        (cv2.findChessboardCorners, _CLASSIC),
        (cv2.findChessboardCorners, _CLASSIC | cv2.CALIB_CB_NORMALIZE_IMAGE),
        (cv2.findChessboardCornersSB, cv2.CALIB_CB_EXHAUSTIVE),
    ):
        try:
            found, corners = finder(picture, board, flags=flags)
        except cv2.error:  # thrown on pictures too small to hold a board
            continue
        if found:
            yield corners.reshape(board[1], board[0], 2).astype(np.float64)


def _confirmed(grey: Float32, rough: Float64) -> Float64 | None:
    """Refines the corners to a fraction of a pixel, if each is a crossing of four squares."""
    height, width = grey.shape
    if not ((rough >= 2) & (rough <= (width - 3, height - 3))).all():
        return None
    down, across = np.array(np.gradient(rough, axis=(0, 1)))
    area = across[..., 0] * down[..., 1] - across[..., 1] * down[..., 0]
    if np.median(area) < 0:  # numbered as if seen from behind, which would turn a bow inside out
        return _confirmed(grey, rough[::-1])
    longer = np.maximum(np.linalg.norm(across, axis=-1), np.linalg.norm(down, axis=-1))
    clearance = area / np.maximum(longer, 1e-9)  # to the nearest edge that is not this corner's
    corners = np.empty_like(rough)
    for place in np.ndindex(*clearance.shape):
        corners[place] = _refined(grey, rough[place], clearance[place])
    diagonals = np.array([across + down, -across - down, across - down, down - across])
    probes = (corners + 0.25 * diagonals).reshape(4, -1, 2).astype(np.float32)
    tones = cv2.remap(grey, probes, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    first, second = tones.reshape(2, 2, *clearance.shape)
    sense = (first.min(axis=0) > second.max(axis=0)) * 1 - (first.max(axis=0) < second.min(axis=0))
    alternating = (-1) ** np.indices(clearance.shape).sum(axis=0)
    return corners if abs(np.sum(sense * alternating)) == sense.size else None


def _refined(grey: Float32, corner: Float64, clearance: float) -> Float64:
    """Refines in a wide window, for a misplaced corner, then in one with only straight edges."""
    criteria = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 0.002)
    half = int(np.clip(0.45 * clearance, 2, min(grey.shape) / 25 + 2))
    point: Array = corner.astype(np.float32).reshape(1, 1, 2)
    point = cv2.cornerSubPix(grey, point, (half, half), (-1, -1), criteria)
    return _center_of_symmetry(grey, point.reshape(2).astype(np.float64), max(round(0.6 * half), 2))


def _center_of_symmetry(grey: Float32, corner: Float64, half: int) -> Float64:
    """Finds the point about which the crossing looks the same after half a turn.

    That symmetry holds however the board is tilted, blurred or overexposed.
    """
    steps = np.arange(-half, half + 1) / (half + 1)
    weights = np.maximum(1 - steps**2 - steps[:, None] ** 2, 0).ravel()
    margin = 5
    side, inner = 2 * (half + margin) + 1, np.s_[margin:-margin, margin:-margin]
    start = corner
    for _ in range(10):
        patch = cv2.getRectSubPix(grey, (side, side), (float(corner[0]), float(corner[1])))
        patch = cv2.GaussianBlur(patch, (0, 0), 1)
        asymmetry = (patch - patch[::-1, ::-1])[inner].ravel()
        slopes = [(slope - slope[::-1, ::-1])[inner].ravel() for slope in np.gradient(patch)[::-1]]
        step = np.linalg.lstsq(np.transpose(slopes * weights), -asymmetry * weights)[0]
        corner = corner + step
        if np.abs(corner - start).max() > half:
            return start
        if np.abs(step).max() < 0.002:
            break
    return corner
