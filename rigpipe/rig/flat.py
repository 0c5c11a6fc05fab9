"""Measures vignetting gains from a flat field: a photograph of even light."""

from pathlib import Path

import numpy as np

from rigpipe.core.arrays import Array, Float64, Mask
from rigpipe.core.errors import InputError
from rigpipe.core.grid import Grid
from rigpipe.raw.formats.file_format import FileFormat
from rigpipe.raw.formats.packing import Layout
from rigpipe.raw.formats.refusals import MOSAIC_SUFFIXES
from rigpipe.raw.formats.sensor_keys import SensorKeys
from rigpipe.raw.frame import RawFrame, sites
from rigpipe.raw.sensor.preview import cell_planes, split_blocks
from rigpipe.raw.shading import MAX_GAIN, STEP, grid_over

_MIN_LEVEL = 0.01  # of the range, at the lens centre
_SATURATED = 0.93  # some sensors stop short of their stated white
_MAX_CLIPPED = 0.01
_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))


def read_flat(path: Path, keys: SensorKeys | None) -> RawFrame:
    """Reads a flat as its camera's frames are read, by the `keys` of that camera's source.

    A raw among mosaics or headerless frames is on another scale than theirs, and keeps its own.
    """
    if keys is None:
        return FileFormat().read(path)
    if isinstance(keys, Layout) and not _has_header(path, keys):
        return keys.read(path)
    given = FileFormat(cfa=keys.cfa, black=keys.black, white=keys.white)
    return (given if not keys.cfa or given.is_mosaic(path) else FileFormat()).read(path)


def _has_header(path: Path, layout: Layout) -> bool:
    suffix = path.suffix.lower()
    is_image = suffix in MOSAIC_SUFFIXES and path.is_file()
    return suffix == ".dng" or (is_image and path.stat().st_size != layout.frame_bytes)


def flat_gains(
    path: Path,
    center: tuple[float, float],
    shape: tuple[int, int],
    inside: Mask | None,
    keys: SensorKeys | None,
) -> Float64:
    """Returns (4, rows, columns) gains on `grid_over(shape)`, each colour's being 1 at `center`."""
    frame = read_flat(path, keys)
    if frame.samples.shape != tuple(shape):
        height, width = frame.samples.shape
        raise InputError(
            f"{path}: the flat is {width}x{height} but the camera's frames are "
            f"{shape[1]}x{shape[0]}. Take the flat in the same sensor mode."
        )
    inside = np.ones(shape, bool) if inside is None else inside
    if (
        np.count_nonzero((frame.samples >= _SATURATED * frame.info.white) & inside)
        > _MAX_CLIPPED * inside.sum()
    ):
        raise InputError(f"{path}: the flat is clipped. Take it again with less exposure.")

    x, y = grid_over(shape)
    side = int(np.clip(min(shape) // 256, 2, 8))  # of the blocks, in cells
    width = float(np.clip(min(shape) / 32, 8, STEP))  # of the smoothing, in pixels
    gains = []
    for plane, site in zip(cell_planes(frame), sites(frame.info.cfa), strict=True):
        in_circle = split_blocks(
            inside[site[1] :: 2, site[0] :: 2][: len(plane), : plane.shape[1]], side
        )
        level = _trimmed_mean(split_blocks(plane, side))
        at_x, at_y = (
            offset + side - 1 + 2.0 * side * np.arange(count)
            for offset, count in zip(site, level.shape[::-1], strict=True)
        )
        usable = in_circle.all(axis=-1) & (level > 0)
        if not usable.any() or (peak := np.quantile(level[usable], 0.95)) < _MIN_LEVEL:
            raise InputError(
                f"{path}: the flat is too dark inside the image circle. "
                "Take it again, exposed to about half of white in every colour."
            )
        usable &= level > peak / (2 * MAX_GAIN)
        logs = np.log(np.where(usable, level, 1), dtype=np.float64)
        smooth, known = _local_fit(logs, usable, at_x, at_y, x, y, width)
        gains.append(np.exp(-_extrapolate(smooth, known)))
    grid = Grid(np.array(gains, np.float32), (0, 0), (STEP, STEP))
    return np.asarray(np.array(gains) / grid.at(np.array(center[:1]), np.array(center[1:])))


def _trimmed_mean(blocks: Array) -> Array:
    """Averages each block without its extremes, which may be hot or dead pixels."""
    total = blocks.sum(axis=-1) - blocks.max(axis=-1) - blocks.min(axis=-1)
    return np.asarray(total / (blocks.shape[-1] - 2))


def _local_fit(
    values: Array, usable: Mask, at_x: Array, at_y: Array, x: Array, y: Array, width: float
) -> tuple[Float64, Mask]:
    """Fits a quadratic to the usable values near each grid point. Returns it and where it exists.

    Unlike a blur it keeps the fall-off's slope and bend, right up to the rim. Its Gaussian window
    widens where the data lies to one side, as it does for the grid points just outside.
    """
    fitted, known = np.zeros((len(y), len(x))), np.zeros((len(y), len(x)), bool)
    for sigma, min_support in ((width, 0.4), (max(2 * width, 0.75 * STEP), 0.015)):
        across, down = (
            [np.exp(-0.5 * offset**2) * offset**power for power in range(5)]
            for offset in ((at_x - x[:, None]) / sigma, (at_y - y[:, None]) / sigma)
        )
        weights = [usable @ kernel.T for kernel in across]
        weighted = [(values * usable) @ kernel.T for kernel in across[:3]]
        moments = np.array(
            [[down[b + d] @ weights[a + c] for a, b in _POWERS] for c, d in _POWERS]
        ).transpose(2, 3, 0, 1)
        sums = np.array([down[b] @ weighted[a] for a, b in _POWERS]).transpose(1, 2, 0)
        support = moments[..., 0, 0]
        new = (support > min_support * support.max()) & ~known
        ridge = support[new, None, None] * np.diag([0, 1e-6, 1e-6, 1e-4, 1e-4, 1e-4])
        fitted[new] = np.linalg.solve(moments[new] + ridge, sums[new][..., None])[:, 0, 0]
        known |= new
    return fitted, known


def _extrapolate(values: Float64, known: Mask) -> Float64:
    """Fills unknown points with the nearest known value, then smooths them among themselves."""
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    filled = values[tuple(nearest)]
    for _ in range(8):
        filled = np.where(known, values, ndimage.uniform_filter(filled, 3, mode="nearest"))
    return np.asarray(filled, np.float64)
