"""Runs `fast` or `best` on a crop: coarse graphs, steered filter, resampling and view graph.

docs/method.md explains them, and `reference.py` does the same in plain numpy.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Array, Float32, Float64
from rigpipe.methods.aberration import align_cells, align_colors, largest_shift, shift_reach
from rigpipe.methods.base import Crop, FrameParams
from rigpipe.methods.footprints import SHIFT_TAPS, is_filtered, radius, warp_radius
from rigpipe.methods.learned import resampling
from rigpipe.methods.learned.graph import coarse_change, regularize, sweep_to_rgb
from rigpipe.methods.learned.ring_buffers import make_plan
from rigpipe.methods.learned.steering import luma_and_colors, spline_coefficients
from rigpipe.methods.learned.weights import BLOCK, Weights
from rigpipe.methods.mesh import VIEW_PITCH, cover_rows, fill_entries
from rigpipe.methods.preprocessing import preprocess_cells
from rigpipe.methods.simd import LANES
from rigpipe.methods.stabilizing import SquareRoot
from rigpipe.methods.table import Table
from rigpipe.methods.warping import SensorPicture, warp, warp_buffers
from rigpipe.methods.workspace import Workspace, borrowed_workspace
from rigpipe.raw.frame import RED_POSITION

# Tables that span much more of the sensor than this are solved a window at a time, to save memory.
WINDOW_SIDE = 1536
_MAX_CELL_SHIFT = 1.5  # samples; a larger aberration blurs luma if it is undone only on cells
_Span = tuple[int, int, int]  # the first node's column and row in a table, and how many columns


class _Spline(NamedTuple):
    coefficients: Float32
    fine: Float32
    origin: tuple[int, int]


class LearnedSolver:
    """Solves square patches of `patch` pixels, whose tables have `halo` more on each side."""

    def __init__(self, weights: Weights, patch: int, halo: int) -> None:
        self._patch, self._margin, self._graphs = patch, halo - 1, weights.graphs
        self._plan, self._context = make_plan(weights), weights.context

    def solve(
        self, crop: Crop, tables: Sequence[Table], params: FrameParams, half_chroma: bool
    ) -> Iterator[Float32]:
        if not tables:
            return
        low = np.array(crop.origin * 2, float)
        high = low + np.maximum(crop.samples.shape[::-1] * 2, 1) - 1
        boxes = np.array([table.boxes for table in tables]).clip(low, high)
        shift = largest_shift(params.aberration, boxes) if params.aberration else 0
        (*earlier, last), inverse = self._graphs.view, np.empty(0, np.float32)
        with borrowed_workspace() as workspace:
            if half_chroma and not self._plan.has_fine and shift < _MAX_CELL_SHIFT:
                # In linear light, a chroma that is shared shows in the darker of its pixels.
                root = SquareRoot.of(params.noise, params.gains[1])
                inverse = root.inverse(params.noise, params.gains)
                picture = self._picture(crop, boxes, tables, params, root, workspace)
                grids = self._warped(picture, tables, workspace)
            else:
                grids = self._interpolate(crop, boxes, tables, params, workspace)
            rgb = workspace.array("rgb", (3, self._patch, self._patch))
            scratch = workspace.array("last sweep", (3, 4, VIEW_PITCH))
            for nodes, (left, top, width) in grids:
                regularize(nodes, earlier, workspace)
                place = self._margin, left - 1, top - 1, width - 2 * self._margin
                sweep_to_rgb(nodes, place, scratch, last, inverse, rgb)
                yield rgb

    def _resampled(
        self, spline: _Spline, tables: Sequence[Table], workspace: Workspace
    ) -> Iterator[tuple[Float32, _Span]]:
        """Yields the view graph's nodes for each table's window, and their place in the table."""
        margins = 2 * self._margin
        grid = workspace.array("nodes", (self._patch + margins, 4, VIEW_PITCH))
        scratch = workspace.array("taps", (resampling.SCRATCH_SIZE,))
        side = self._patch + margins + 2
        entries = workspace.array("entries", (2, side, VIEW_PITCH))
        for table in tables:
            left, top, right, bottom = table.window
            fill_entries(table.nodes, table.spacing, top, bottom, entries)
            left &= -LANES
            span = left + 1, top + 1, max(right - left - 2, LANES + margins)  # one whole vector
            nodes = grid[: max(bottom - top - 2, 0)]
            where = spline.origin, entries, table.spans, span, scratch, nodes
            resampling.resample(spline.coefficients, *where)
            if len(spline.fine):
                resampling.add_fine_luma(spline.fine, *where)
            if is_filtered(table.step):
                resampling.filter_footprints(spline.coefficients, *where)
            yield nodes, span

    def _warped(
        self, picture: SensorPicture, tables: Sequence[Table], workspace: Workspace
    ) -> Iterator[tuple[Float32, _Span]]:
        """Is `_resampled` with one chroma for each 2 x 2 pixels."""
        grid = workspace.array("nodes", (self._patch + 2, 4, VIEW_PITCH))
        buffers = np.empty(0, np.float32), *warp_buffers(self._patch, workspace), grid
        for nodes, spacing, spans, (_, top, right, bottom), _, step in tables:
            warp(*picture, nodes, spacing, spans, (top, bottom), step, True, *buffers)
            yield grid[top : max(bottom - 2, top)], (1, top + 1, right - 2)

    def _interpolate(
        self,
        crop: Crop,
        boxes: Float64,
        tables: Sequence[Table],
        params: FrameParams,
        workspace: Workspace,
    ) -> Iterator[tuple[Float32, _Span]]:
        """Yields what `_resampled` does, valid until the next is yielded. `boxes` is by table."""
        owners, boxes = np.repeat(range(len(tables)), boxes.shape[1]), boxes.reshape(-1, 4)
        radii = np.array([radius(table.step) for table in tables])[owners]
        start = boxes[:, :2].min(axis=0)
        extent = boxes[:, 2:].max(axis=0) - start
        if (extent + 2 * (radii.max() + 2 * self._context)).prod() < 2 * WINDOW_SIDE**2:
            spline = self._spline(crop, boxes, radii, params, workspace)
            yield from self._resampled(spline, tables, workspace)
            return

        grids: dict[int, tuple[Float32, _Span]] = {}
        counts = (extent // WINDOW_SIDE).astype(int) + 1
        size = extent // counts + 2
        for window in np.ndindex(*counts):
            first = np.floor(start) + size * window
            last = first + size
            overlapping = ((boxes[:, :2] < last) & (boxes[:, 2:] >= first)).all(axis=1)
            if not overlapping.any():
                continue
            parts = boxes[overlapping].clip(np.tile(first, 2), np.tile(last, 2))
            spline = self._spline(crop, parts, radii[overlapping], params, workspace)
            for index in np.unique(owners[overlapping]).tolist():
                ((nodes, span),) = self._resampled(spline, [tables[index]], workspace)
                left, top, width = span
                entries = workspace.array("entries", (2, len(tables[index].spans), VIEW_PITCH))
                x, y = entries[:, top : top + len(nodes), left : left + width]
                inside = (x >= first[0]) & (x < last[0]) & (y >= first[1]) & (y < last[1])
                grid, _ = grids.setdefault(index, (np.zeros_like(nodes), span))
                np.copyto(grid[..., :width], nodes[..., :width], where=inside[:, None])
        for _, (grid, span) in sorted(grids.items()):
            nodes = workspace.array("nodes", grid.shape)
            nodes[:] = grid
            yield nodes, span

    def _spline(
        self, crop: Crop, boxes: Float64, radii: Array, params: FrameParams, workspace: Workspace
    ) -> _Spline:
        """Computes the spline's coefficients within each box's radius."""
        if aberration := params.aberration:
            radii = radii + shift_reach(aberration, boxes + radii[:, None] * (-1, -1, 1, 1))
        origin, wanted, inputs = self._cells(crop, boxes, radii, params, workspace)
        coefficients, fine = spline_coefficients(*inputs, wanted, self._plan, workspace)
        if aberration:
            cover_rows(2 * wanted, 0, spans := np.zeros((len(coefficients), 2), np.int64))
            align_colors(coefficients, origin, spans, aberration, workspace)
        return _Spline(coefficients, fine, origin)

    def _picture(
        self,
        crop: Crop,
        boxes: Float64,
        tables: Sequence[Table],
        params: FrameParams,
        root: SquareRoot,
        workspace: Workspace,
    ) -> SensorPicture:
        """Is `_spline` on the samples' roots, with colour once a cell. `boxes` is by table."""
        radii = np.repeat([warp_radius(table.step) for table in tables], boxes.shape[1])
        if aberration := params.aberration:
            radii = radii + shift_reach(aberration, boxes) + SHIFT_TAPS
        origin, wanted, inputs = self._cells(
            crop, boxes.reshape(-1, 4), radii, params, workspace, root
        )
        luma, colors, tolerances = luma_and_colors(*inputs, wanted, self._plan, workspace)
        if aberration:
            align_cells(colors, origin, wanted, aberration, workspace)
        return SensorPicture(luma, colors, tolerances, origin, 1.0)

    def _cells(
        self,
        crop: Crop,
        boxes: Float64,
        radii: Array,
        params: FrameParams,
        workspace: Workspace,
        root: SquareRoot | None = None,
    ) -> tuple[tuple[int, int], Array, tuple[Float32, int, Float32]]:
        """Returns the cells' origin, the boxes among them, and the steered filter's inputs."""
        red = np.array(RED_POSITION[params.cfa])
        # Cells and blocks are counted from the sensor's corner, so that every crop has the same.
        firsts = (np.floor(boxes[:, :2]).astype(int) - radii[:, None] + red) // 2
        ends = (np.floor(boxes[:, 2:]).astype(int) + radii[:, None] + red) // 2 + 1
        corner = (firsts.min(axis=0) - self._context) // BLOCK * BLOCK
        multiples = np.array([BLOCK * LANES, BLOCK])
        columns, rows = (
            -((corner - ends.max(axis=0) - self._context) // multiples) * multiples
        ).tolist()

        x, y = (2 * corner - red).tolist()
        wanted = np.hstack([firsts - corner, ends - corner])
        cover_rows(wanted, self._context, spans := np.zeros((rows, 2), np.int64))
        cells = preprocess_cells(crop, params, (x, y), (rows, columns), spans, workspace, root)
        return (
            (x, y),
            wanted,
            (cells, int(corner[1]), coarse_change(cells, self._graphs, workspace)),
        )
