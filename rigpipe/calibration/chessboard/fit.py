"""Fits a Kannala-Brandt lens, and each board's pose, to chessboard corners.

Everything works on rays and not on a picture plane, so boards beside and behind the lens count
like any other.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses import Lens
from rigpipe.geometry.lenses.curves import series
from rigpipe.geometry.lenses.radial import Equidistant, KannalaBrandt

_MAX_TERMS = 4
_TRIAL_BOARDS = 12


@dataclass(frozen=True, eq=False)
class BoardFit:
    """Holds a lens's intrinsics and each board's pose, with the corners that they must explain."""

    intrinsics: Float64  # fx, fy, cx, cy, and as many k as are in use
    poses: Float64  # (boards, 6): camera from board, as a rotation vector and a translation
    grid: Float64  # (corners, 3) on the board, in squares
    corners: Float64  # (boards, corners, 2) as found
    warp: Float64 = field(default_factory=lambda: np.zeros(0))  # see `_warped`; empty if perfect

    def points(self) -> Float64:
        """Returns the (boards, corners, 3) corners in the camera's frame."""
        turns = Rotation.from_rotvec(self.poses[:, :3]).as_matrix()
        return np.asarray(
            _warped(self.grid, self.warp) @ turns.transpose(0, 2, 1) + self.poses[:, None, 3:]
        )

    def angles(self) -> Float64:
        """Returns each corner's angle off the axis, in radians."""
        points = self.points()
        return np.arctan2(np.hypot(points[..., 0], points[..., 1]), points[..., 2])

    def residuals(self) -> Float64:
        """Returns reprojection errors. Unlike a Lens, it goes past a fold, as the search may."""
        points = self.points()
        across = np.maximum(np.hypot(points[..., 0], points[..., 1]), 1e-12)
        angle = np.arctan2(across, points[..., 2])
        scale = angle * series(angle * angle, list(self.intrinsics[4:])) / across
        pixels = points[..., :2] * scale[..., None] * self.intrinsics[:2] + self.intrinsics[2:4]
        return pixels - self.corners

    def errors(self) -> Float64:
        """Returns the (boards, corners) reprojection distances in pixels."""
        return np.asarray(np.linalg.norm(self.residuals(), axis=-1))

    def lens(self, size: tuple[int, int]) -> Lens:
        fx, fy, cx, cy, *k = (float(f"{value:.9g}") for value in self.intrinsics)
        k += [0.0] * (_MAX_TERMS - len(k))
        return KannalaBrandt(size=size, focal=(fx, fy), center=(cx, cy), k=tuple(k))

    def focal_uncertainty(self) -> float:
        """Returns the standard deviation of the focal length, as a fraction of it."""
        system = _NormalEquations(self, np.ones(self.corners.shape[:2]))
        variance = np.linalg.inv(system.reduced(1e-12)[0])[0, 0] * np.mean(self.residuals() ** 2)
        return float(np.sqrt(abs(variance)) / abs(self.intrinsics[0]))


def _warped(grid: Float64, warp: Float64) -> Float64:
    """Models a real board: bowed each way, twisted, and printed a little stretched and sheared.

    All five must look the same after half a turn, as the corners may be numbered from either end.
    """
    if not len(warp):
        return grid
    bow_x, bow_y, twist, stretch, shear = warp / 100
    x, y, _ = grid.T
    height = (bow_x * x * x + bow_y * y * y + twist * x * y) / np.abs(grid).max()
    return np.column_stack([x + stretch * x + shear * y, y, height])


def fit_lens(corners: Float64, size: tuple[int, int]) -> BoardFit:
    """Fits a lens to (boards, rows, columns, 2) corners, with no first guess."""
    boards, rows, columns, _ = corners.shape
    y, x = np.indices((rows, columns)).reshape(2, -1)
    grid = np.stack([x - x.mean(), y - y.mean(), 0 * x], axis=-1)
    corners = corners.reshape(boards, -1, 2)
    some = corners[:: -(-boards // _TRIAL_BOARDS)]
    # The axis is mostly near the frame's middle, but not where one frame holds two circles.
    centers = (np.array(size) - 1) / 2, corners.mean(axis=(0, 1))
    trials = [_refine(_best_focal(grid, some, center), steps=40) for center in centers]
    best = min(trials, key=lambda trial: float(np.median(trial.errors())))
    poses = _poses(grid, _rays(best, corners, size))
    fit = _refine(BoardFit(best.intrinsics, poses, grid, corners))
    flat = _with_more_terms(fit)
    fits = flat + _with_more_terms(_refine(replace(fit, warp=np.zeros(5))))
    unfolded = [fit for fit in fits if fit.lens(size).max_angle > fit.angles().max()]
    return min(unfolded or flat, key=_bic)


def _rays(fit: BoardFit, corners: Float64, size: tuple[int, int]) -> Float64:
    lens = fit.lens(size)
    rays = lens.unproject(corners)
    ideal = Equidistant(focal=lens.focal, center=lens.center).unproject(corners)
    return np.nan_to_num(np.where(np.isnan(rays), ideal, rays), nan=1.0)


def _best_focal(grid: Float64, corners: Float64, center: Float64) -> BoardFit:
    """Finds the equidistant lens, 10° to 300° wide, that best makes the boards flat and square."""
    offsets = corners - center
    radius = np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1e-9)
    fits = []
    for focal in radius.max() / np.radians(np.geomspace(150, 5, 30)):
        angle = radius / focal
        rays = np.concatenate([offsets / radius * np.sin(angle), np.cos(angle)], axis=-1)
        intrinsics = np.array([focal, focal, *center, 0])
        fits.append(BoardFit(intrinsics, _poses(grid, rays), grid, corners))
    return min(fits, key=lambda fit: float(np.median(fit.errors().mean(axis=1))))


def _poses(grid: Float64, rays: Float64) -> Float64:
    """Finds each board's pose from its homography H, by least squares on ray × H·(x, y, 1) = 0."""
    spread = grid.std()
    flat = np.column_stack([grid[:, :2] / spread, np.ones(len(grid))])
    across = np.eye(3) - rays[..., :, None] * rays[..., None, :]
    system = np.einsum("bnij,nk,nl->bikjl", across, flat, flat, optimize=True).reshape(-1, 9, 9)
    homography = np.linalg.eigh(system)[1][:, :, 0].reshape(-1, 3, 3)
    facing = np.einsum("bni,bij,nj->b", rays, homography, flat, optimize=True)
    homography *= np.where(facing < 0, -1, 1)[:, None, None]
    left, stretch, right = np.linalg.svd(homography[:, :, :2], full_matrices=False)
    x_axis, y_axis = (left @ right).transpose(2, 0, 1)
    turns = np.stack([x_axis, y_axis, np.cross(x_axis, y_axis)], axis=-1)
    shifts = homography[:, :, 2] * spread / np.maximum(stretch.mean(axis=1, keepdims=True), 1e-12)
    return np.hstack([Rotation.from_matrix(turns).as_rotvec(), shifts])


def _with_more_terms(fit: BoardFit) -> list[BoardFit]:
    fits = [fit]
    while len(fits) < _MAX_TERMS:
        fits.append(_refine(replace(fits[-1], intrinsics=np.append(fits[-1].intrinsics, 0))))
    return fits


def _bic(fit: BoardFit) -> float:
    """Returns the Bayesian information criterion: a needless term bends the lens at its rim."""
    count = fit.corners.size
    deviance = 2 * count * np.log(fit.errors().mean() + 1e-9)
    return float(deviance + (len(fit.intrinsics) + len(fit.warp)) * np.log(count))


class _NormalEquations:
    """Solves one Gauss-Newton step. The independent poses are eliminated (Schur complement)."""

    def __init__(self, fit: BoardFit, weights: Float64) -> None:
        def slope(**perturbed: Float64) -> Float64:
            return (replace(fit, **perturbed).residuals() - residuals) / step

        step, residuals = 1e-6, fit.residuals()
        jacobian = [
            slope(intrinsics=fit.intrinsics + step * e) for e in np.eye(len(fit.intrinsics))
        ]
        jacobian += [slope(warp=fit.warp + step * e) for e in np.eye(len(fit.warp))]
        jacobian += [slope(poses=fit.poses + step * e) for e in np.eye(6)]
        rows = np.stack([*jacobian, residuals], axis=-1) * np.sqrt(weights)[..., None, None]
        rows = rows.reshape(len(rows), -1, len(jacobian) + 1)
        self._products = rows.transpose(0, 2, 1) @ rows
        self._count = len(jacobian) - 6

    def reduced(self, damping: float) -> tuple[Float64, Float64, Float64]:
        """Returns the shared parameters' matrix and gradient, and how each pose follows them."""
        n = self._count
        identity = np.eye(self._products.shape[1])
        products = self._products * (1 + damping * identity) + 1e-12 * identity
        pose_terms = np.linalg.solve(products[:, n:-1, n:-1], products[:, n:-1])
        lens = (products[:, :n] - products[:, :n, n:-1] @ pose_terms).sum(axis=0)
        return lens[:, :n], lens[:, -1], pose_terms

    def step(self, damping: float) -> tuple[Float64, Float64]:
        matrix, gradient, pose_terms = self.reduced(damping)
        lens = np.asarray(-np.linalg.lstsq(matrix, gradient, rcond=1e-15)[0], dtype=np.float64)
        return lens, -pose_terms[:, :, -1] - pose_terms[:, :, : self._count] @ lens


def _refine(fit: BoardFit, steps: int = 100) -> BoardFit:
    """Runs Levenberg-Marquardt on a Cauchy loss, so that outliers have little influence."""
    damping = 1e-3
    for _ in range(steps):
        errors = fit.errors()
        scale = max(3 * float(np.median(errors)), 0.05)
        cost = np.log1p((errors / scale) ** 2).sum()
        system = _NormalEquations(fit, 1 / (1 + (errors / scale) ** 2))
        while True:
            shared_step, pose_steps = system.step(damping)
            lens_step, warp_step = np.split(shared_step, [len(fit.intrinsics)])
            trial = replace(
                fit,
                intrinsics=fit.intrinsics + lens_step,
                warp=fit.warp + warp_step,
                poses=fit.poses + pose_steps,
            )
            gain = cost - np.log1p((trial.errors() / scale) ** 2).sum()
            if gain > 0 and trial.intrinsics[:2].min() > 1:
                break
            damping *= 10
            if damping > 1e6:
                return fit
        fit, damping = trial, max(damping / 10, 1e-10)
        if gain < 1e-6 * cost and damping < 1e-5:
            break
    return fit
