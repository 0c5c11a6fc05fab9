"""Runs `fast` or `best` on a crop: coarse graphs, steered filter, resampling and view graph.

The two differ only in their weights. docs/method.md explains them, and `reference.py` does the same
in plain numpy.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64
from rigpipe.methods.base import Crop, FrameParams, check_table
from rigpipe.methods.learned import resampling
from rigpipe.methods.learned.graph import coarse_change, copy_color, regularize, write_rgb
from rigpipe.methods.learned.resampling import measure_table, radius
from rigpipe.methods.learned.ring_buffers import make_plan
from rigpipe.methods.learned.steering import spline_coefficients
from rigpipe.methods.learned.weights import OPPONENT, load_weights
from rigpipe.methods.preprocessing import preprocess_cells
from rigpipe.methods.simd import LANES
from rigpipe.methods.workspace import Workspace, borrowed_workspace
from rigpipe.raw.frame import RED_POSITION

# Tables that span much more of the sensor than this are solved a window at a time, to save memory.
WINDOW_SIDE = 1536
_BLOCK = 4  # cells to the side of the coarsest graph's nodes


class _Lookup(NamedTuple):
    """Holds where one colour of one patch lies on the sensor."""

    table: Float32
    box: tuple[float, float, float, float]  # minimum x and y, maximum x and y
    radius: int


class _Spline(NamedTuple):
    coefficients: Float32
    origin: tuple[int, int]


class LearnedMethod:
    """Implements `Method` with the trained weights in `<name>.npz`."""

    patch = 128

    def __init__(self, name: str) -> None:
        self.name = name
        self.weights = load_weights(name)
        self.halo = len(self.weights.graphs.view) + 1
        self._plan = make_plan(self.weights)
        blocks8, blocks4, _, _ = (len(graph) for graph in self.weights.graphs)
        # In cells: the steered filter, each coarse graph with its upsampling, and defect repair.
        self._context = self._plan.margin + 2 * (blocks4 + 1) + _BLOCK * (blocks8 + 1) + 1

    def reach(self, step: float) -> int:
        return radius(step) + 1 + 2 * self._context

    def solve(
        self, crop: Crop, tables: Sequence[Float32], params: FrameParams
    ) -> Iterator[Float32]:
        patches = [self._lookups(table, params) for table in tables]
        rgb = np.empty((3, self.patch, self.patch), np.float32)
        with borrowed_workspace() as workspace:
            grids = self._interpolate(crop, [*itertools.chain(*patches)], params, workspace)
            for _ in patches:
                nodes = next(grids)
                if params.aberration:
                    nodes = _merge_colors(nodes, grids, workspace)
                write_rgb(regularize(nodes, self.weights.graphs.view, workspace), self.halo, rgb)
                yield rgb

    def _lookups(self, table: Float32, params: FrameParams) -> list[_Lookup]:
        check_table(self, table)
        green = np.ascontiguousarray(table, np.float32)
        colors = [green]
        if aberration := params.aberration:
            colors += aberration.red_and_blue(green)
        measures = map(measure_table, colors)
        return [_Lookup(t, s[:4], radius(s[4])) for t, s in zip(colors, measures, strict=True)]

    def _interpolate(
        self, crop: Crop, lookups: list[_Lookup], params: FrameParams, workspace: Workspace
    ) -> Iterator[Float32]:
        """Yields each lookup's nodes for the view graph, valid until the next are yielded."""
        side = self.patch + 2 * self.halo
        nodes = workspace.array("nodes", (side, 4, -(-side // LANES) * LANES))
        low = np.array(crop.origin * 2, float)
        high = low + np.maximum(crop.samples.shape[::-1] * 2, 1) - 1
        boxes = np.fmin(np.fmax([lookup.box for lookup in lookups], low), high)
        boxes[:, 2:] = np.maximum(boxes[:, :2], boxes[:, 2:])  # a table of NaN has an empty box
        radii = np.array([lookup.radius for lookup in lookups])
        start = boxes[:, :2].min(axis=0)
        extent = boxes[:, 2:].max(axis=0) - start
        if (extent + 2 * (radii.max() + 2 * self._context)).prod() < 2 * WINDOW_SIDE**2:
            spline = self._spline(crop, boxes, radii, params, workspace)
            for lookup in lookups:
                yield _resampled(spline, lookup, nodes, workspace)
            return

        grids = np.zeros((len(lookups), *nodes.shape), np.float32)
        counts = (extent // WINDOW_SIDE).astype(int) + 1
        size = extent // counts + 2
        for window in np.ndindex(*counts):
            first = np.floor(start) + size * window
            last = first + size
            overlapping = np.flatnonzero(
                ((boxes[:, :2] < last) & (boxes[:, 2:] >= first)).all(axis=1)
            )
            if not overlapping.size:
                continue
            parts = boxes[overlapping].clip(np.tile(first, 2), np.tile(last, 2))
            spline = self._spline(crop, parts, radii[overlapping], params, workspace)
            for index in overlapping:
                x, y = lookups[index].table
                inside = (x >= first[0]) & (x < last[0]) & (y >= first[1]) & (y < last[1])
                _resampled(spline, lookups[index], nodes, workspace)
                np.copyto(grids[index, ..., :side], nodes[..., :side], where=inside[:, None])
        for grid in grids:
            nodes[:] = grid
            yield nodes

    def _spline(
        self,
        crop: Crop,
        boxes: Float64,
        radii: Array,
        params: FrameParams,
        workspace: Workspace,
    ) -> _Spline:
        """Computes the spline's coefficients within each box's radius."""
        red = np.array(RED_POSITION[params.cfa])
        # Cells and blocks are counted from the sensor's corner, so that every crop has the same.
        firsts = (np.floor(boxes[:, :2]).astype(int) - radii[:, None] + red) // 2
        ends = (np.floor(boxes[:, 2:]).astype(int) + radii[:, None] + red) // 2 + 1
        corner = (firsts.min(axis=0) - self._context) // _BLOCK * _BLOCK
        multiples = np.array([_BLOCK * LANES, _BLOCK])
        columns, rows = (
            -((corner - ends.max(axis=0) - self._context) // multiples) * multiples
        ).tolist()

        x, y = (2 * corner - red).tolist()
        cells = preprocess_cells(crop, params, (x, y), (rows, columns), workspace)
        change = coarse_change(cells, self.weights.graphs, workspace)
        wanted = np.hstack([firsts - corner, ends - corner])
        return _Spline(spline_coefficients(cells, change, wanted, self._plan, workspace), (x, y))


def _resampled(spline: _Spline, lookup: _Lookup, nodes: Float32, workspace: Workspace) -> Float32:
    scratch = workspace.array("taps", (resampling.SCRATCH_PLANES * nodes.shape[2],))
    resampling.resample(*spline, lookup.table, scratch, nodes)
    if lookup.radius > radius(0):
        resampling.filter_footprints(*spline, lookup.table, scratch, nodes)
    return nodes


def _merge_colors(green: Float32, others: Iterator[Float32], workspace: Workspace) -> Float32:
    """Takes red from the next grid and blue from the one after, and the rest from `green`."""
    nodes = workspace.array("realigned", green.shape)
    nodes[:] = green
    for color in (0, 2):
        copy_color(next(others), OPPONENT, color, nodes)
    return nodes
