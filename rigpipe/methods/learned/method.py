"""The `fast` and `best` methods: a steered H, and graph Laplacian regularization at four scales.

They differ only in their fitted numbers. docs/method.md explains them, and `reference.py` says the
same in plain numpy.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64
from rigpipe.methods.base import Crop, FrameParams
from rigpipe.methods.conditioning import condition_cells
from rigpipe.methods.learned.graph import coarse_change, regularize, take_colour, write_rgb
from rigpipe.methods.learned.resampling import (
    SCRATCH_PLANES,
    filter_footprints,
    radius,
    resample,
    survey,
)
from rigpipe.methods.learned.rings import make_plan
from rigpipe.methods.learned.steering import spline_coefficients
from rigpipe.methods.learned.weights import OPPONENT, load_fitted
from rigpipe.methods.simd import LANES
from rigpipe.methods.workspace import Workspace, borrowed_workspace
from rigpipe.raw.frame import RED_POSITION

# Tables that span much more of the sensor than this are served a window at a time, to save memory.
WINDOW_SIDE = 1536
_BLOCK = 4  # cells to the side of the coarsest graph's nodes


class _Lookup(NamedTuple):
    """Where one colour of one patch lies on the sensor."""

    table: Float32
    box: tuple[float, float, float, float]  # least x and y, greatest x and y
    radius: int


class _Spline(NamedTuple):
    coefficients: Float32
    origin: tuple[int, int]


class Steered:
    patch = 128

    def __init__(self, name: str) -> None:
        self.name = name
        self.fitted = load_fitted(name)
        self.halo = len(self.fitted.graphs.view) + 1
        self._plan = make_plan(self.fitted)
        eights, fours, _, _ = (len(graph) for graph in self.fitted.graphs)
        # In cells: H, each coarse graph with its handing down, and the search for defects.
        self._context = self._plan.margin + 2 * (fours + 1) + _BLOCK * (eights + 1) + 1

    def reach(self, step: float) -> int:
        return radius(step) + 1 + 2 * self._context

    def solve(
        self, crop: Crop, tables: Sequence[Float32], conditions: FrameParams
    ) -> Iterator[Float32]:
        patches = [self._lookups(table, conditions) for table in tables]
        rgb = np.empty((3, self.patch, self.patch), np.float32)
        with borrowed_workspace() as workspace:
            lattices = self._interpolate(crop, [*itertools.chain(*patches)], conditions, workspace)
            for _ in patches:
                nodes = next(lattices)
                if conditions.aberration:
                    nodes = _realigned(nodes, lattices, workspace)
                write_rgb(regularize(nodes, self.fitted.graphs.view, workspace), self.halo, rgb)
                yield rgb

    def _lookups(self, table: Float32, conditions: FrameParams) -> list[_Lookup]:
        side = self.patch + 2 * self.halo
        if table.shape != (2, side, side):
            raise ValueError(f"a table is {table.shape}, not {(2, side, side)}")
        green = np.ascontiguousarray(table, np.float32)
        colours = [green]
        if aberration := conditions.aberration:
            colours += aberration.red_and_blue(green)
        surveys = map(survey, colours)
        return [_Lookup(t, s[:4], radius(s[4])) for t, s in zip(colours, surveys, strict=True)]

    def _interpolate(
        self, crop: Crop, lookups: list[_Lookup], conditions: FrameParams, workspace: Workspace
    ) -> Iterator[Float32]:
        """Hy for each lookup, good until the next is asked for."""
        side = self.patch + 2 * self.halo
        nodes = workspace.array("nodes", (side, 4, -(-side // LANES) * LANES))
        low = np.array(crop.origin * 2, float)
        high = low + np.maximum(crop.samples.shape[::-1] * 2, 1) - 1
        boxes = np.fmin(np.fmax([lookup.box for lookup in lookups], low), high)
        boxes[:, 2:] = np.maximum(boxes[:, :2], boxes[:, 2:])  # a table of NaN has an empty box
        radii = np.array([lookup.radius for lookup in lookups])
        start, extent = (
            boxes[:, :2].min(axis=0),
            boxes[:, 2:].max(axis=0) - boxes[:, :2].min(axis=0),
        )
        if (extent + 2 * (radii.max() + 2 * self._context)).prod() < 2 * WINDOW_SIDE**2:
            spline = self._spline(crop, boxes, radii, conditions, workspace)
            for lookup in lookups:
                yield _resampled(spline, lookup, nodes, workspace)
            return

        lattices = np.zeros((len(lookups), *nodes.shape), np.float32)
        counts = (extent // WINDOW_SIDE).astype(int) + 1
        size = extent // counts + 2
        for window in np.ndindex(*counts):
            first = np.floor(start) + size * window
            last = first + size
            met = np.flatnonzero(((boxes[:, :2] < last) & (boxes[:, 2:] >= first)).all(axis=1))
            if not met.size:
                continue
            parts = boxes[met].clip(np.tile(first, 2), np.tile(last, 2))
            spline = self._spline(crop, parts, radii[met], conditions, workspace)
            for index in met:
                x, y = lookups[index].table
                inside = (x >= first[0]) & (x < last[0]) & (y >= first[1]) & (y < last[1])
                _resampled(spline, lookups[index], nodes, workspace)
                np.copyto(lattices[index, ..., :side], nodes[..., :side], where=inside[:, None])
        for lattice in lattices:
            nodes[:] = lattice
            yield nodes

    def _spline(
        self,
        crop: Crop,
        boxes: Float64,
        radii: Array,
        conditions: FrameParams,
        workspace: Workspace,
    ) -> _Spline:
        """Works out the coefficients within each box's radius."""
        red = np.array(RED_POSITION[conditions.cfa])
        # Cells and blocks are counted from the sensor's corner, so that every crop has the same.
        firsts = (np.floor(boxes[:, :2]).astype(int) - radii[:, None] + red) // 2
        ends = (np.floor(boxes[:, 2:]).astype(int) + radii[:, None] + red) // 2 + 1
        corner = (firsts.min(axis=0) - self._context) // _BLOCK * _BLOCK
        multiples = np.array([_BLOCK * LANES, _BLOCK])
        columns, rows = (
            -((corner - ends.max(axis=0) - self._context) // multiples) * multiples
        ).tolist()

        x, y = (2 * corner - red).tolist()
        cells = condition_cells(crop, conditions, (x, y), (rows, columns), workspace)
        change = coarse_change(cells, self.fitted.graphs, workspace)
        wanted = np.hstack([firsts - corner, ends - corner])
        return _Spline(spline_coefficients(cells, change, wanted, self._plan, workspace), (x, y))


def _resampled(spline: _Spline, lookup: _Lookup, nodes: Float32, workspace: Workspace) -> Float32:
    scratch = workspace.array("taps", (SCRATCH_PLANES * nodes.shape[2],))
    resample(*spline, lookup.table, scratch, nodes)
    if lookup.radius > radius(0):
        filter_footprints(*spline, lookup.table, scratch, nodes)
    return nodes


def _realigned(green: Float32, others: Iterator[Float32], workspace: Workspace) -> Float32:
    """Takes red from the next lattice and blue from the one after, and the rest from `green`."""
    nodes = workspace.array("realigned", green.shape)
    nodes[:] = green
    for colour in (0, 2):
        take_colour(next(others), OPPONENT, colour, nodes)
    return nodes
