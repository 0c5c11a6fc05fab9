"""Finds the straight edges in a frame set, as arcs of great circles in the rig's frame."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from rigpipe.calibration.align.frames import CameraFrames, remap
from rigpipe.calibration.lens_metrics import pixels_per_radian
from rigpipe.core.arrays import Array, Float64, Mask
from rigpipe.geometry.pose import rotation
from rigpipe.rig.camera import Camera

_MAX_PIXELS = 4_000_000  # over all that the rig sees
_COARSE_PITCH = math.radians(0.2)
_MIN_LENGTH = 12  # pixels
_MAX_LINES = 4000
_SAME_DIRECTION = math.cos(math.radians(4))
_MAX_HALF_LENGTH = math.radians(40)  # at which a line stops growing
_HALF_SIDE = 0.85  # of a view, as a tangent. Its own face of the dodecahedron reaches 0.76
_GRID = np.linspace(-_HALF_SIDE, _HALF_SIDE, 65)


@dataclass(frozen=True, eq=False)
class Lines:
    """Holds line segments, longest first."""

    ends: Float64  # (n, 2, 3) unit rays
    pitches: Float64  # (n,) radians to a pixel of the view that each was found in
    distinct: Mask  # (n,) False for a line along a longer one, which is no new evidence

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, which: Array | slice) -> "Lines":
        return Lines(self.ends[which], self.pitches[which], self.distinct[which])

    @cached_property
    def normals(self) -> Float64:
        """(n, 3): the poles of their great circles."""
        return unit(np.cross(self.ends[:, 0], self.ends[:, 1]))

    @cached_property
    def middles(self) -> Float64:
        return unit(self.ends.sum(axis=1))

    @cached_property
    def lengths(self) -> Float64:
        """(n,) radians."""
        return np.asarray(
            2 * np.arcsin(np.linalg.norm(self.ends[:, 0] - self.ends[:, 1], axis=1) / 2)
        )


def unit(vectors: Array) -> Float64:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-12))


def find_lines(
    cameras: Sequence[Camera], frames: Sequence[CameraFrames], number: int, reduction: int = 1
) -> Lines:
    """Runs the LSD detector on flat views of set `number`, in which straight edges are straight.

    Each direction is left to one view and one camera, so that no edge counts twice. `reduction`
    divides the views' resolution, and with it their noise.
    """
    present = [(c, own) for c, own in zip(cameras, frames, strict=True) if number in own.by_set]
    views = _view_rotations()
    grids = np.stack([_rays(view, _GRID, _GRID[:, None]) for view in views])
    owners = _owners(present, grids.reshape(-1, *grids.shape[2:])).reshape(grids.shape[:3])
    finest = math.sqrt(4 * math.pi * max((owners >= 0).mean(), 1e-4) / _MAX_PIXELS)
    ends, pitches = [np.zeros((0, 2, 3))], [np.zeros(0)]
    for index, (camera, own) in enumerate(present):
        native = own.scale / pixels_per_radian(camera.lens)
        # LSD reduces its picture, and would lose a small sensor's short edges unless enlarged.
        pitch = reduction * max(finest, 0.7 * native, min(native, _COARSE_PITCH))
        for face, view in enumerate(views):
            for found in _segments(camera, own, number, view, owners[face] == index, pitch):
                middles = found.sum(axis=1)
                mine = (middles @ views[:, :, 2].T).argmax(axis=1) == face
                ends.append(found[mine & (_owners(present, middles[:, None])[:, 0] == index)])
                pitches.append(np.full(len(ends[-1]), pitch))
    return lines_from(np.concatenate(ends), np.concatenate(pitches))


def lines_from(ends: Float64, pitches: Float64) -> Lines:
    """Joins and sorts segments, and marks the distinct ones. A pole's second side is not."""
    lines = _joined(_longest_first(ends, pitches)[:_MAX_LINES])
    for index, normal in enumerate(lines.normals):
        if lines.distinct[index]:
            offsets = abs(lines.ends[index + 1 :].reshape(-1, 3) @ normal)
            width = 3 * lines.pitches[index]
            lines.distinct[index + 1 :] &= np.maximum(offsets[::2], offsets[1::2]) > width
    return lines


def _longest_first(ends: Float64, pitches: Float64) -> Lines:
    lines = Lines(ends, pitches, np.ones(len(ends), bool))
    return lines[np.argsort(-lines.lengths)]


def _joined(lines: Lines) -> Lines:
    """Joins the pieces of each edge, which views, cameras and changes of contrast have cut up."""
    ends, free = lines.ends.copy(), np.ones(len(lines), bool)
    kept = []
    for first in range(len(lines)):
        if not free[first]:
            continue
        free[first], members = False, [first]
        normal, middle, half = lines.normals[first], lines.middles[first], lines.lengths[first] / 2
        while half < _MAX_HALF_LENGTH:
            near = np.flatnonzero(free & (abs(lines.normals @ normal) > _SAME_DIRECTION))
            apart = np.arccos((lines.middles[near] @ middle).clip(-1, 1))
            gaps = apart - half - lines.lengths[near] / 2
            # The further a line is extended, the less sure is its place.
            slack = lines.pitches[first] * (0.5 + 0.4 * apart / half)
            fits = (abs(lines.ends[near] @ normal).max(axis=1) < slack) & (gaps < half)
            if not fits.any():
                break
            members.append(near[fits][gaps[fits].argmin()])
            free[members[-1]] = False
            points = lines.ends[members].reshape(-1, 3)
            weights = np.repeat(lines.lengths[members], 2)
            normal = np.linalg.eigh(points.T * weights @ points)[1][:, 0]
            along = np.arctan2(points @ np.cross(normal, middle), points @ middle)
            outer = points[[along.argmin(), along.argmax()]]
            ends[first] = unit(outer - np.outer(outer @ normal, normal))
            middle, half = unit(ends[first].sum(axis=0)), np.ptp(along) / 2
        kept.append(first)
    return _longest_first(ends[kept], lines.pitches[kept])


def _view_rotations() -> Float64:
    """Returns (12, 3, 3): a dodecahedron's faces, askew so that no pixel grid is upright."""
    pitch = math.degrees(math.atan(0.5))
    poses = [(0, 90), (0, -90), *((36 * n, pitch * (-1) ** n) for n in range(10))]
    return np.stack(
        [rotation(11, 47, 23) @ rotation(*pose, 37 * n) for n, pose in enumerate(poses)]
    )


def _rays(view: Float64, x: Array, y: Array) -> Float64:
    return unit(np.stack(np.broadcast_arrays(x, y, 1.0), axis=-1) @ view.T)


def _owners(present: Sequence[tuple[Camera, CameraFrames]], rays: Float64) -> Array:
    """Returns the camera that sees each of (rows, columns, 3) rays nearest its axis, or -1."""
    cosines = [np.full(rays.shape[:2], -2.0)]
    for camera, own in present:
        seen = own.sees(camera.project(rays))
        cosines.append(np.where(seen, unit(rays) @ camera.rig_from_camera[:, 2], -3))
    return np.asarray(np.argmax(cosines, axis=0) - 1)


def _segments(
    camera: Camera, own: CameraFrames, number: int, view: Float64, wanted: Mask, pitch: float
) -> Iterator[Float64]:
    """Yields the (n, 2, 3) ends, if any, in the part of a view that `wanted` marks on `_GRID`."""
    if not wanted.any():
        return
    near = cv2.dilate(wanted.astype(np.uint8), np.ones((5, 5), np.uint8))
    spans = (_GRID[near.any(axis=axis)] for axis in (0, 1))
    x, y = (np.arange(span[0], span[-1], pitch) for span in spans)
    if min(len(x), len(y)) < _MIN_LENGTH:
        return
    pixels = camera.project(_rays(view, x, y[:, None]))
    grey, valid = own.grey_at(number, pixels, pitch * pixels_per_radian(camera.lens))
    if not valid.any():
        return
    # Like a gamma curve, this shows edges in shade and in sunlight, whatever the exposure.
    grey = grey.clip(0) / max(float(grey[valid].mean()), 1e-6)
    picture = (255 * (grey + 0.1) / (grey + 1.1)).astype(np.uint8)
    if (found := cv2.createLineSegmentDetector().detect(picture)[0]) is None:
        return
    found = found.reshape(-1, 2, 2)
    along = np.linspace(found[:, 0], found[:, 1], 8).round().astype(int)
    # The end of the image circle or of the sensor is no edge of the scene.
    inside = cv2.erode(valid.astype(np.uint8), np.ones((5, 5), np.uint8))
    share = inside[along[..., 1].clip(0, len(y) - 1), along[..., 0].clip(0, len(x) - 1)].mean(0)
    found = found[(share > 0.7) & (np.hypot(*(found[:, 0] - found[:, 1]).T) >= _MIN_LENGTH)]
    if len(found):
        found = _on_edges(found, picture)
        yield _rays(view, x[0] + pitch * found[..., 0], y[0] + pitch * found[..., 1])


def _on_edges(ends: Array, picture: Array) -> Array:
    """Moves (n, 2, 2) ends onto the steepest gradient. Texture beside an edge skews LSD's."""
    along, steps = np.linspace(0.05, 0.95, 48), np.arange(-3, 4)
    across = unit(ends[:, 1] - ends[:, 0])[:, ::-1] * (-1, 1)
    points = ends[:, :1] + along[:, None] * (ends[:, 1:] - ends[:, :1])
    places = points[:, :, None] + steps[:, None] * across[:, None, None]
    smooth = cv2.GaussianBlur(picture.astype(np.float32), (0, 0), 0.8)
    profiles = remap(smooth, places.reshape(len(ends), -1, 2), cv2.INTER_CUBIC)
    slopes = np.diff(profiles.reshape(places.shape[:3]))
    slopes *= np.sign(slopes[..., 2:4].sum(axis=(1, 2), keepdims=True))
    peaks = (slopes - slopes.max(axis=2, keepdims=True) / 2).clip(0)
    offsets = peaks @ (steps[1:] - 0.5) / peaks.sum(axis=2).clip(1e-6)
    # A robust fit of the offsets at the two ends.
    basis, shifts = np.stack([1 - along, along], axis=1), np.zeros((len(ends), 2))
    for scale in (2, 1, 0.5, 0.3, 0.3):
        weights = peaks.any(axis=2) / (1 + ((offsets - shifts @ basis.T) / scale) ** 2) + 1e-9
        weighted = basis.T * weights[:, None]
        shifts = np.linalg.solve(weighted @ basis, weighted @ offsets[..., None])[..., 0]
    return np.asarray(ends + shifts[..., None] * across[:, None])
