"""Runs `realtime` on a crop. `reference.py` does the same in plain numpy."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.methods.aberration import align_cells, shift_reach
from rigpipe.methods.base import Crop, FrameParams
from rigpipe.methods.footprints import SHIFT_TAPS, warp_radius
from rigpipe.methods.preprocessing import raw_crop, row_buffers
from rigpipe.methods.realtime.kernels import MARGIN, PITCH, RINGS, develop
from rigpipe.methods.realtime.weights import folded
from rigpipe.methods.simd import LANES
from rigpipe.methods.stabilizing import SquareRoot
from rigpipe.methods.table import Table
from rigpipe.methods.warping import SensorPicture, warp, warp_buffers
from rigpipe.methods.workspace import Workspace, borrowed_workspace
from rigpipe.raw.frame import RED_POSITION


def solve(
    crop: Crop, tables: Sequence[Table], params: FrameParams, side: int, half_chroma: bool
) -> Iterator[Float32]:
    """Yields each table's (3, side, side) patch, as `Method.solve` does."""
    if not tables:
        return
    root = SquareRoot.of(params.noise, params.gains[1])
    inverse = root.inverse(params.noise, params.gains)
    with borrowed_workspace() as workspace:
        picture = _developed(crop, tables, params, root, workspace)
        rgb = workspace.array("rgb", (3, side, side))
        buffers = inverse, *warp_buffers(side, workspace), rgb
        for nodes, spacing, spans, (_, top, _, bottom), _, step in tables:
            warp(*picture, nodes, spacing, spans, (top, bottom), step, half_chroma, *buffers)
            yield rgb


def _developed(
    crop: Crop, tables: Sequence[Table], params: FrameParams, root: SquareRoot, workspace: Workspace
) -> SensorPicture:
    """Solves the cells that the tables reach, in arrays that span the crop and a margin."""
    x, y = (crop.origin[axis] - RED_POSITION[params.cfa][axis] - 2 * MARGIN for axis in (0, 1))
    rows, columns = (side // 2 + 1 + 2 * MARGIN for side in crop.samples.shape)
    inner, width = (columns - MARGIN, rows - MARGIN), (columns // LANES + 2 | 1) * LANES
    boxes = np.array([table.boxes for table in tables])
    radii = np.array([warp_radius(table.step) for table in tables])[:, None, None]
    boxes = (boxes + radii * (-1, -1, 1, 1)).reshape(-1, 4)
    if aberration := params.aberration:
        boxes += (shift_reach(aberration, boxes) + SHIFT_TAPS) * np.array([-1, -1, 1, 1])
    wanted = np.floor((boxes - (x, y, x - 2, y - 2)) / 2).clip(MARGIN, inner * 2)
    wanted = wanted.astype(np.int64)
    red, green, blue = params.gains
    weights = folded(root.noise, math.sqrt(abs(red * blue)) / green if green > 0 else 1)
    luma = workspace.array("luma", (2 * rows, 2 * width + LANES))
    cells = workspace.array("colors", (rows, width + 4, 4))
    develop(
        raw_crop(crop, params, (x, y), (rows, width), root),
        weights,
        wanted,
        np.empty((rows, 2), np.int64),
        *row_buffers(PITCH, workspace),
        workspace.array("rings", RINGS),
        luma,
        cells,
    )
    if aberration:
        align_cells(cells, (x, y), wanted, aberration, workspace)
    return SensorPicture(
        luma, cells, workspace.array("none", (0, 0)), (x, y), float(weights.softness[0])
    )
