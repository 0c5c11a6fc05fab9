"""Calibrates a lens from photographs, rejects the unusable ones, and checks the result."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from rigpipe.calibration.chessboard.corners import find_corners, find_corners_through
from rigpipe.calibration.chessboard.fit import BoardFit, fit_lens
from rigpipe.calibration.chessboard.photos import read_grey
from rigpipe.core.arrays import Array, Float64
from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import Lens

MIN_PHOTOS = 3
MAX_PHOTOS = 1000
_THUMBNAIL_SIDE = 320


@dataclass(frozen=True, eq=False)
class Calibration:
    lens: Lens
    fit: BoardFit  # its boards are in the order of `used`
    used: tuple[Path, ...]
    rejected: dict[Path, str]  # with the reason
    max_picture: Array  # a small picture of each pixel's maximum over the photographs

    @property
    def mean_error(self) -> float:
        """The mean reprojection error in pixels, over every corner of the photographs used."""
        return float(self.fit.errors().mean())

    @property
    def corner_degrees(self) -> float:
        """The outermost corner's angle off the axis. Beyond it the lens is extrapolated."""
        return math.degrees(self.fit.angles().max())

    @property
    def field_degrees(self) -> float:
        """The angle off the axis of the outermost pixel that the lens sees."""
        return float(np.nanmax(_degrees_off_axis(self.lens, self.max_picture)))


@dataclass(frozen=True, eq=False)
class _Photo:
    size: tuple[int, int]
    thumbnail: Array
    corners: Float64 | None


def calibrate_lens(
    paths: Sequence[Path],
    board: tuple[int, int],
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Calibration:
    """Fits a lens. `board` counts inner corners. `progress` counts the photographs searched."""
    if len(paths) > MAX_PHOTOS:
        raise InputError(f"{len(paths)} photographs, and the limit is {MAX_PHOTOS}. 20 will do.")
    photos: dict[Path, _Photo] = {}
    rejected: dict[Path, str] = {}
    for done, path in enumerate(paths, 1):
        try:
            photos[path] = _search(path, board)
        except InputError as error:
            rejected[path] = str(error).removeprefix(f"{path}: ").rstrip(".")
        progress(done, len(paths))
    size, boards, left_out = _select_boards(photos, board)
    missed = [path for path in left_out if photos[path].corners is None]
    if len(boards) < MIN_PHOTOS:
        raise _too_few(len(boards), rejected | left_out, _hint(missed, board))
    used, fit = _fit_without_outliers(boards, size)

    for path in missed:
        if photos[path].size == size:
            corners = find_corners_through(fit.lens(size), read_grey(path), board)
            photos[path] = replace(photos[path], corners=corners)
    if any(photos[path].corners is not None for path in missed):
        size, boards, left_out = _select_boards(photos, board)
        used, fit = _fit_without_outliers(boards, size)
    rejected |= left_out
    rejected |= {
        path: "its corners do not fit with the rest: blurred, bent, or from another lens"
        for path in boards
        if path not in used
    }
    _check(fit, size)
    max_picture = np.max([photos[path].thumbnail for path in used], axis=0)
    lens = _within_image_circle(fit.lens(size), max_picture, float(fit.angles().max()))
    in_order = {path: rejected[path] for path in paths if path in rejected}
    return Calibration(lens, fit, used, in_order, max_picture)


def _search(path: Path, board: tuple[int, int]) -> _Photo:
    grey = read_grey(path)
    size = grey.shape[1], grey.shape[0]
    small = [max(side * _THUMBNAIL_SIDE // max(size), 1) for side in size]
    thumbnail = cv2.resize(grey, small, interpolation=cv2.INTER_AREA).clip(0, 255).astype(np.uint8)
    return _Photo(size, thumbnail, find_corners(grey, board))


def _select_boards(
    photos: dict[Path, _Photo], board: tuple[int, int]
) -> tuple[tuple[int, int], dict[Path, Float64], dict[Path, str]]:
    """Returns the commonest size, the boards to fit, and why each other photograph is left out."""
    sizes = Counter(photo.size for photo in photos.values() if photo.corners is not None)
    size = max(sizes, key=sizes.__getitem__, default=(0, 0))
    boards: dict[Path, Float64] = {}
    left_out: dict[Path, str] = {}
    for path, photo in photos.items():
        if sizes and photo.size != size:
            left_out[path] = "it is {}x{}, and the rest are {}x{}".format(*photo.size, *size)
        elif photo.corners is None:
            left_out[path] = "no whole {}x{} board found".format(*board)
        elif same := [p for p, seen in boards.items() if np.abs(seen - photo.corners).max() < 1]:
            left_out[path] = f"the board is just where it is in {same[0].name}"
        else:
            boards[path] = photo.corners
    return size, boards, left_out


def _fit_without_outliers(
    boards: dict[Path, Float64], size: tuple[int, int]
) -> tuple[tuple[Path, ...], BoardFit]:
    used = tuple(boards)
    while True:
        fit = fit_lens(np.array([boards[path] for path in used]), size)
        errors = fit.errors().mean(axis=1)
        inliers = errors <= max(3 * np.median(errors), 0.4)
        if inliers.all() or inliers.sum() < MIN_PHOTOS:
            return used, fit
        used = tuple(path for path, good in zip(used, inliers, strict=True) if good)


def _hint(missed: list[Path], board: tuple[int, int]) -> str:
    fewer = board[0] - 1, board[1] - 1
    if min(fewer) >= 3 and any(find_corners(read_grey(p), fewer) is not None for p in missed[:3]):
        return f"--board counts inner corners, not squares: try --board {fewer[0]}x{fewer[1]}."
    return "Check that --board counts the inner corners, and that the whole board is in view."


def _too_few(count: int, rejected: dict[Path, str], hint: str) -> InputError:
    listed = [f"\n  {path}: {reason}" for path, reason in list(rejected.items())[:10]]
    if len(rejected) > len(listed):
        listed.append(f"\n  and {len(rejected) - len(listed)} more")
    return InputError(
        f"{count} of the photographs can be used, and at least {MIN_PHOTOS} are needed. "
        f"{hint if rejected else 'Take 15 or more.'}{''.join(listed)}"
    )


def _check(fit: BoardFit, size: tuple[int, int]) -> None:
    error = float(fit.errors().mean())
    if not error < max(size) / 500 or fit.lens(size).max_angle < fit.angles().max():
        raise InputError(
            f"no one lens fits these photographs (mean error {error:.1f} px). They must all come "
            "from one lens at one zoom and focus, unturned, and show a flat board of true squares."
        )
    if not fit.focal_uncertainty() < 0.03:
        raise InputError(
            "these photographs do not settle the focal length. "
            "Add some with the board close up and tilted by 30° or more, in several directions."
        )


def _degrees_off_axis(lens: Lens, thumbnail: Array) -> Float64:
    height, width = thumbnail.shape
    y, x = np.indices(thumbnail.shape)
    rays = lens.scaled((width, height)).unproject(np.stack([x, y], axis=-1))
    return np.degrees(np.arccos(rays[..., 2]))


def _within_image_circle(lens: Lens, max_picture: Array, corner_angle: float) -> Lens:
    """Sets `fov` where the light ends, if it ends within the frame."""
    degrees = np.nan_to_num(_degrees_off_axis(lens, max_picture), nan=180)
    inner_level = np.median(max_picture[degrees <= max(math.degrees(corner_angle), degrees.min())])
    for angle in np.arange(math.degrees(corner_angle), math.degrees(lens.max_angle), 0.25):
        tones = max_picture[np.abs(degrees - angle) < 0.5]
        if len(tones) >= 20 and np.percentile(tones, 75) < 0.35 * inner_level:
            return replace(lens, fov=round(2 * float(angle), 1))
    return lens
