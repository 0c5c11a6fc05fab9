"""Prepares raw samples for a method: levels, defects, gains, shading, highlights and variance.

The work is done on cells, the 2 x 2 blocks that start with red, as (rows, planes, columns).
Planes 0 to 3 are the samples in RGGB order. Plane 4 is the variance of green's noise, and plane 5
that of red's and blue's.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.methods import simd
from rigpipe.methods.base import Crop, FrameParams
from rigpipe.methods.compiling import inlined, kernel, subroutine
from rigpipe.methods.defects import repair_row
from rigpipe.methods.highlights import FADE, rebuild_cells
from rigpipe.methods.simd import LANES, Vector, fma, larger, load, smaller, splat, store
from rigpipe.methods.stabilizing import SquareRoot
from rigpipe.methods.workspace import Workspace, borrowed_workspace
from rigpipe.raw.frame import PHASE_COLORS, RED_POSITION, Shading

CONTEXT = 4  # in samples: how far away a neighbour can affect a sample's result
_RECENT_ROWS = 4
_MAX_SAMPLE = np.float32(1e6)  # in units of white; a sample further from black is no measurement
_NO_SHADING = Shading(np.ones((4, 1, 1), np.float32), (0.0, 0.0), (1.0, 1.0))
_UNMERGED = np.ones((0, 0), np.float32)


class RawCrop(NamedTuple):
    """Holds a crop's samples and its frame's parameters, in the form that the kernels read."""

    samples: Array
    corner: tuple[int, int]  # of the first cell, among the samples
    black: Float32
    scale: Float32
    noise: Float32
    noise_left: Float32  # as `Crop` has it, or empty
    gains: Float32  # (rows of the shading's grid, 4, columns of cells)
    grid_rows: Array  # each sample row's place among those
    clip: tuple[float, bool]  # the clipping level, and whether to cut all colours off there
    root: tuple[float, float]  # a `SquareRoot`'s offset and scale, or zeros for none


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
    root: SquareRoot | None = None,
) -> Float32:
    """Returns `shape` cells from the red sample at `origin` on, black where the crop has none.

    `shape` is (rows, columns), with columns a multiple of LANES. `spans` has each row's first and
    end column: only those are computed, and the outermost of them are not valid. With a `root`, the
    samples and their variances are those after it.
    """
    cells = workspace.array("cells", (shape[0], 6, shape[1]))
    _preprocess(
        raw_crop(crop, params, origin, shape, root), spans, *row_buffers(shape[1], workspace), cells
    )
    return cells


def raw_crop(
    crop: Crop,
    params: FrameParams,
    origin: tuple[int, int],
    shape: tuple[int, int],
    root: SquareRoot | None,
) -> RawCrop:
    """Readies `shape` cells, from the red sample at `origin` on, for `preprocess_row`."""
    with np.errstate(all="ignore"):
        black = np.array(params.black, np.float32).reshape(4)
        scale = (1 / (params.white - black)).astype(np.float32)
        noise = np.array([params.noise.shot, params.noise.read], np.float32).clip(0, 1e6)
        gains, grid_rows = _gain_rows(params, origin, shape)
    dtype = crop.samples.dtype if crop.samples.dtype in (np.uint8, np.uint16) else np.float32
    samples = np.ascontiguousarray(crop.samples, dtype).view()
    samples.flags.writeable = False  # or Numba would compile the kernel once for each kind
    corner = origin[0] - crop.origin[0], origin[1] - crop.origin[1]
    level = float(params.clipping_level) if params.neutral_highlights else np.inf
    shares = _UNMERGED if crop.noise_left is None else crop.noise_left
    clip = level, bool(params.cut_highlights)
    curve = (float(root.offset), root.scale) if root else (0.0, 0.0)
    return RawCrop(samples, corner, black, scale, noise, shares, gains, grid_rows, clip, curve)


def row_buffers(columns: int, workspace: Workspace) -> tuple[Float32, Float32]:
    """Returns `preprocess_row`'s `line` and `recent`."""
    return workspace.array("samples", (2 * columns,)), workspace.array(
        "levelled", (_RECENT_ROWS, 4, columns)
    )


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
    crop: RawCrop, spans: Array, line: Float32, recent: Float32, cells: Float32
) -> None:
    for newest in range(len(cells)):
        row = max(newest - 1, 0)
        read = spans[newest, 0] & -LANES, spans[newest, 1]
        span = spans[row, 0] & -LANES, spans[row, 1] if row else 0
        preprocess_row(crop, newest, 0, read, span, line, recent, cells, row)


@subroutine
def preprocess_row(
    crop: RawCrop,
    newest: int,
    left: int,
    read: tuple[int, int],
    span: tuple[int, int],
    line: Float32,
    recent: Float32,
    cells: Float32,
    to: int,
) -> None:
    """Reads a span of the `newest` row of cells, and writes a span of the row above to `cells[to]`.

    The spans, `recent` and `cells` count their columns from `left`.
    """
    (start, stop), (x0, y0), row = read, crop.corner, newest - 1
    for half in range(2):
        _read_row(
            crop.samples, x0 + 2 * (left + start), y0 + 2 * newest + half, 2 * (stop - start), line
        )
        for x in range(start, stop, LANES):
            at = 2 * (x - start)
            pair = simd.deinterleave(load(line, (at,)), load(line, (at + LANES,)))
            for side in range(2):
                phase = 2 * half + side
                value = (pair[side] - crop.black[phase]) * crop.scale[phase]
                value = simd.if_positive(_MAX_SAMPLE - simd.absolute(value), value, 0)
                store(recent, (newest % _RECENT_ROWS, phase, x), value)
    if row < 0:
        return
    rows = (row - 1) % _RECENT_ROWS, row % _RECENT_ROWS, newest % _RECENT_ROWS
    repair_row(recent, rows, span, crop.noise, cells, to)
    _amplify_row(crop, row, left, span, recent, rows, cells, to)
    shares, first = crop.noise_left, x0 // 2 + left
    if 0 <= y0 // 2 + row < len(shares):
        start, stop = max(span[0], -first), min(span[1], shares.shape[1] - first)
        for plane in range(4, 6):
            source, target = shares[y0 // 2 + row, first + start :], cells[to, plane, start:]
            for x in range(stop - start):
                target[x] *= source[x]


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
    crop: RawCrop,
    number: int,
    left: int,
    span: tuple[int, int],
    recent: Float32,
    rows: tuple[int, int, int],
    cells: Float32,
    row: int,
) -> None:
    """Applies the gains to a row of cells, rebuilds its highlights, and fills in its variance."""
    (level, cut), gains = crop.clip, crop.gains
    upper, lower = crop.grid_rows[2 * number], crop.grid_rows[2 * number + 1]
    shot, read = splat(crop.noise[0] / 2), splat(crop.noise[1] / 2)
    for x in range(span[0], span[1], LANES):
        raw = simd.four_planes(cells, row, x)
        gain = (
            _gain(gains, upper, 0, left + x),
            _gain(gains, upper, 1, left + x),
            _gain(gains, lower, 2, left + x),
            _gain(gains, lower, 3, left + x),
        )
        variances = _variance(raw, gain, 1, 2, shot, read), _variance(raw, gain, 0, 3, shot, read)
        amplified = raw[0] * gain[0], raw[1] * gain[1], raw[2] * gain[2], raw[3] * gain[3]
        brightest = larger(larger(raw[0], raw[1]), larger(raw[2], raw[3]))
        if simd.any_positive(brightest - (level - FADE)):
            amplified = rebuild_cells(raw, gain, recent, rows, x, level)
        if cut:
            lowest = smaller(smaller(gain[0], gain[1]), smaller(gain[2], gain[3]))
            (a, b, c, d), top = amplified, larger(lowest, 1)
            amplified = smaller(a, top), smaller(b, top), smaller(c, top), smaller(d, top)
        if crop.root[1]:
            amplified, variances = _roots(amplified, variances, crop.root[0], crop.root[1])
        for plane, value in enumerate(amplified + variances):
            store(cells, (row, plane, x), value)


@inlined
def _roots(
    light: tuple[Vector, ...], variances: tuple[Vector, ...], offset: float, scale: float
) -> tuple[tuple[Vector, Vector, Vector, Vector], tuple[Vector, Vector]]:
    a, b, c, d = light[0] + offset, light[1] + offset, light[2] + offset, light[3] + offset
    roots = (
        simd.sqrt(larger(a, 0)) * scale,
        simd.sqrt(larger(b, 0)) * scale,
        simd.sqrt(larger(c, 0)) * scale,
        simd.sqrt(larger(d, 0)) * scale,
    )
    green, others = variances[0] / larger(b + c, offset), variances[1] / larger(a + d, offset)
    return roots, (green * (scale * scale / 2), others * (scale * scale / 2))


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
