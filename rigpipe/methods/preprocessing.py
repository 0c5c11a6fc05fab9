"""Prepares raw samples for a method: levels, defects, gains, shading, highlights and variance.

The work is done on cells, the 2 x 2 blocks that start with red, as (rows, planes, columns).
Planes 0 to 3 are the samples in RGGB order. Plane 4 is the variance of green's noise, and plane 5
that of red's and blue's.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.base import Crop, FrameParams
from rigpipe.methods.compiling import inlined, kernel, subroutine
from rigpipe.methods.defects import repair_row
from rigpipe.methods.highlights import FADE, rebuild_cells
from rigpipe.methods.simd import LANES, Vector, fma, larger, load, splat, store
from rigpipe.methods.workspace import Workspace, borrowed_workspace
from rigpipe.raw.frame import PHASE_COLORS, RED_POSITION, Shading

CONTEXT = 4  # in samples: how far away a neighbour can affect a sample's result
_RECENT_ROWS = 4
_MAX_SAMPLE = np.float32(1e6)  # in units of white; a sample further from black is no measurement
_NO_SHADING = Shading(np.ones((4, 1, 1), np.float32), (0.0, 0.0), (1.0, 1.0))


def preprocess(crop: Crop, params: FrameParams) -> tuple[Float32, tuple[int, int]]:
    """Returns the preprocessed mosaic, and the sensor (x, y) of its first sample.

    The mosaic is finite and RGGB, with even sides. Where the sensor's pattern does not start with
    red, it starts one sample before the crop.
    """
    dx, dy = RED_POSITION[params.cfa]
    origin = crop.origin[0] - dx, crop.origin[1] - dy
    rows, columns = crop.samples.shape[0] // 2 + dy, crop.samples.shape[1] // 2 + dx
    with borrowed_workspace() as workspace:
        shape = rows + 2, (columns + 1) // LANES * LANES + LANES
        spans, corner = np.tile([0, shape[1]], (shape[0], 1)), (origin[0] - 2, origin[1] - 2)
        cells = preprocess_cells(crop, params, corner, shape, spans, workspace)
        samples = np.empty((2 * rows, 2 * columns), np.float32)
        for phase in range(4):
            samples[phase // 2 :: 2, phase % 2 :: 2] = cells[1:-1, phase, 1 : columns + 1]
    return samples, origin


def preprocess_cells(
    crop: Crop,
    params: FrameParams,
    origin: tuple[int, int],
    shape: tuple[int, int],
    spans: Array,
    workspace: Workspace,
) -> Float32:
    """Returns `shape` cells from the red sample at `origin` on, black where the crop has none.

    `shape` is (rows, columns), with columns a multiple of LANES. `spans` has each row's first and
    end column: only those are computed, and the outermost of them are not valid.
    """
    cells = workspace.array("cells", (shape[0], 6, shape[1]))
    with np.errstate(all="ignore"):
        black = np.array(params.black, np.float32).reshape(4)
        scale = (1 / (params.white - black)).astype(np.float32)
        noise = np.array([params.noise.shot, params.noise.read], np.float32).clip(0, 1e6)
        gains, grid_rows = _gain_rows(params, origin, shape)
    dtype = crop.samples.dtype if crop.samples.dtype in (np.uint8, np.uint16) else np.float32
    samples = np.ascontiguousarray(crop.samples, dtype).view()
    samples.flags.writeable = False  # or Numba would compile the kernel once for each kind
    corner = origin[0] - crop.origin[0], origin[1] - crop.origin[1]
    recent = workspace.array("levelled", (_RECENT_ROWS, 4, shape[1]))
    line = workspace.array("samples", (2 * shape[1],))
    level = float(params.clipping_level) if params.neutral_highlights else np.inf
    clip = level, bool(params.cut_highlights)
    _preprocess(
        samples, corner, spans, black, scale, noise, gains, grid_rows, clip, line, recent, cells
    )
    if crop.noise_left is not None:
        _scale_variances(crop.noise_left, corner[0] // 2, corner[1] // 2, spans, cells)
    return cells


@kernel
def _scale_variances(shares: Float32, left: int, top: int, spans: Array, cells: Float32) -> None:
    for row in range(max(-top, 0), min(len(cells), len(shares) - top)):
        start, stop = max(spans[row, 0], -left), min(spans[row, 1], shares.shape[1] - left)
        for plane in range(4, 6):
            source, target = shares[top + row, left + start :], cells[row, plane, start:]
            for x in range(stop - start):
                target[x] *= source[x]


def _gain_rows(
    params: FrameParams, origin: tuple[int, int], shape: tuple[int, int]
) -> tuple[Float32, Array]:
    """Returns the shading grid's rows of gains by cell, and each sample row's place among them."""
    shading = params.shading or _NO_SHADING
    grid = np.asarray(shading.gains, np.float32)
    described = grid.tobytes(), grid.shape, tuple(shading.origin), tuple(shading.step)
    return _spread_gains(described, tuple(params.gains), origin, shape)


@lru_cache(64)  # most sequences have the same gains in every frame
def _spread_gains(
    described: tuple[Any, ...],
    colors: tuple[float, ...],
    origin: tuple[int, int],
    shape: tuple[int, int],
) -> tuple[Float32, Array]:
    shading = Shading(np.frombuffer(described[0], np.float32).reshape(described[1]), *described[2:])
    x, y = (
        np.fmin(np.fmax((start + np.arange(2 * count) - first) / spacing, 0), points - 1)
        for start, count, first, spacing, points in zip(
            origin,
            shape[::-1],
            shading.origin,
            shading.step,
            shading.gains.shape[:0:-1],
            strict=True,
        )
    )
    top = int(y.min())
    grid = shading.gains.take(np.arange(top, int(y.max()) + 2), axis=1, mode="clip")
    gains = np.empty((grid.shape[1], 4, shape[1]), np.float32)
    for phase, color in enumerate(PHASE_COLORS):
        share, column = np.modf(x[phase % 2 :: 2])
        left, right = (grid[phase].take(column.astype(int) + i, 1, mode="clip") for i in (0, 1))
        gains[:, phase] = colors[color] * (left + share * (right - left))
    return gains, y - top


@kernel
def _preprocess(
    samples: Array,
    corner: tuple[int, int],
    spans: Array,
    black: Float32,
    scale: Float32,
    noise: Float32,
    gains: Float32,
    grid_rows: Array,
    clip: tuple[float, bool],
    line: Float32,
    recent: Float32,
    cells: Float32,
) -> None:
    for newest in range(len(cells)):
        start, stop = spans[newest, 0] & -LANES, spans[newest, 1]
        for half in range(2):
            _read_row(
                samples,
                corner[0] + 2 * start,
                corner[1] + 2 * newest + half,
                2 * (stop - start),
                line,
            )
            for x in range(start, stop, LANES):
                at = 2 * (x - start)
                pair = simd.deinterleave(load(line, (at,)), load(line, (at + LANES,)))
                for side in range(2):
                    phase = 2 * half + side
                    value = (pair[side] - black[phase]) * scale[phase]
                    value = simd.if_positive(_MAX_SAMPLE - simd.absolute(value), value, 0)
                    store(recent, (newest % _RECENT_ROWS, phase, x), value)
        row = newest - 1
        if row > 0:
            rows = (row - 1) % _RECENT_ROWS, row % _RECENT_ROWS, newest % _RECENT_ROWS
            span = spans[row, 0] & -LANES, spans[row, 1]
            repair_row(recent, rows, span, noise, cells, row)
            upper, lower = grid_rows[2 * row], grid_rows[2 * row + 1]
            _amplify_row(cells, row, span, gains, upper, lower, noise, clip, recent, rows)


@inlined
def _read_row(samples: Array, x: int, y: int, length: int, line: Float32) -> None:
    """Copies row y from x on. Outside the crop it gives NaN, which becomes black."""
    height, width = samples.shape
    start = min(max(-x, 0), length)
    stop = max(min(width - x, length), start) if 0 <= y < height else start
    for column in range(start):
        line[column] = np.nan
    for column in range(stop, length):
        line[column] = np.nan
    if start < stop:
        source, target = samples[y, x + start :], line[start:]
        for column in range(stop - start):
            target[column] = source[column]


@subroutine
def _amplify_row(
    cells: Float32,
    row: int,
    span: tuple[int, int],
    gains: Float32,
    upper: float,
    lower: float,
    noise: Float32,
    clip: tuple[float, bool],
    recent: Float32,
    rows: tuple[int, int, int],
) -> None:
    """Applies the gains to a row of cells, rebuilds its highlights, and fills in its variance."""
    level, cut = clip
    shot, read = splat(noise[0] / 2), splat(noise[1] / 2)
    for x in range(span[0], span[1], LANES):
        raw = simd.four_planes(cells, row, x)
        gain = (
            _gain(gains, upper, 0, x),
            _gain(gains, upper, 1, x),
            _gain(gains, lower, 2, x),
            _gain(gains, lower, 3, x),
        )
        store(cells, (row, 4, x), _variance(raw, gain, 1, 2, shot, read))
        store(cells, (row, 5, x), _variance(raw, gain, 0, 3, shot, read))
        amplified = raw[0] * gain[0], raw[1] * gain[1], raw[2] * gain[2], raw[3] * gain[3]
        brightest = larger(larger(raw[0], raw[1]), larger(raw[2], raw[3]))
        if simd.any_positive(brightest - (level - FADE)):
            amplified = rebuild_cells(raw, gain, recent, rows, x, level)
        ceiling = splat(np.inf)
        if cut:
            lowest = simd.smaller(simd.smaller(gain[0], gain[1]), simd.smaller(gain[2], gain[3]))
            ceiling = larger(lowest, 1)
        for phase in range(4):
            store(cells, (row, phase, x), simd.smaller(amplified[phase], ceiling))


@inlined
def _variance(
    raw: tuple[Vector, ...], gain: tuple[Vector, ...], a: int, b: int, shot: Vector, read: Vector
) -> Vector:
    first, second = fma(larger(raw[a], 0), shot, read), fma(larger(raw[b], 0), shot, read)
    return first * gain[a] * gain[a] + second * gain[b] * gain[b]


@inlined
def _gain(gains: Float32, grid_row: float, phase: int, x: int) -> Vector:
    row = int(grid_row)
    above = load(gains, (row, phase, x))
    return fma(load(gains, (row + 1, phase, x)) - above, grid_row - row, above)
