"""Adds up the cameras' solved patches, by their weights and their seams' gains."""

from collections.abc import Sequence

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.grid import Grid
from rigpipe.methods import simd
from rigpipe.methods.compiling import inlined, kernel
from rigpipe.methods.mesh import fill_entries
from rigpipe.methods.simd import LANES, Vector, fma, larger, load, smaller, splat, store
from rigpipe.methods.workspace import Workspace
from rigpipe.render.encoding.rgb import colors_at, mixed_colors
from rigpipe.render.grid_kernels import grid_at, spread_rows
from rigpipe.render.sharing import DETAIL_DEGREES
from rigpipe.tiling.patches import Patch

_UNLIMITED = 1e20
_FADE = 0.1  # of white: from this far below it, the gains give way


class PatchBlender:
    """Keeps the sum of each patch of `side` until its last camera has been added."""

    def __init__(self, side: int, workspace: Workspace) -> None:
        self._shape, self._workspace = (side, side + -side % LANES), workspace
        self._rows = workspace.array("rows", (2, 3, self._shape[1]))
        self._alone = workspace.array("none", (0, *self._shape))
        self._totals: dict[tuple[int, ...], Float32] = {}
        self._free: list[Float32] = []

    def add(
        self,
        planes: Float32,
        matrix: Float32,
        gains: Grid,
        white: float,
        patch: Patch,
        members: Sequence[Patch],
    ) -> Float32 | None:
        """Adds (3, side, side) planes, times their matrix, gains and weights.

        `members` are all cameras' patches at that place, in the order that they are added. After
        the last, it returns the sum, valid until the next call. `gains` is placed on the panorama.
        Planes that all reach `white` are clipped, so there the gains neither dim nor tint them.
        """
        own, place = [each is patch for each in members].index(True), patch.placement
        if not own:
            name, shape = f"total {len(self._totals)}", (3, *self._shape)
            self._totals[place] = (
                self._free.pop() if self._free else self._workspace.array(name, shape)
            )
        total = self._totals[place]
        if planes.shape != total.shape:  # the kernel works in whole vectors
            planes = np.pad(planes, ((0, 0), (0, 0), (0, -planes.shape[2] % LANES)))
        if planes.shape != total.shape:
            raise ValueError(f"planes of {planes.shape} do not fit {total.shape}")
        insets = self._alone if len(members) == 1 and patch.mask is None else self._insets(members)
        planes, grid = np.ascontiguousarray(planes), grid_at(gains, place[1], place[2])
        _add(planes, matrix, insets, own, gains.planes, white, grid, self._rows, total)
        if own + 1 < len(members):
            return None
        self._free.append(self._totals.pop(place))
        return total

    def _insets(self, members: Sequence[Patch]) -> Float32:
        """Returns each member's inset at each pixel, which is 0 where it does not see."""
        nodes, side = np.array([each.insets for each in members], np.float32), self._shape[0]
        if nodes.ndim != 3 or nodes.shape[1] < 2 or side % (nodes.shape[1] - 1):
            raise ValueError("a tile of the panorama has no insets")
        insets = self._workspace.array("insets", (len(members), *self._shape))
        fill_entries(nodes, side // (nodes.shape[1] - 1), 0, side, insets)
        for index, each in enumerate(members):
            if each.mask is not None:
                insets[index, : len(each.mask), : each.mask.shape[1]] *= each.mask
        return insets


@kernel
def _add(
    planes: Float32,
    matrix: Float32,
    insets: Float32,
    member: int,
    gains: Array,
    white: float,
    grid: tuple[float, ...],
    rows: Float32,
    total: Float32,
) -> None:
    loaded, fading, per_fade = -1, splat(white * (1 - _FADE)), splat(1 / (white * _FADE))
    for y in range(total.shape[1]):
        loaded, upper, share = spread_rows(gains, grid, y, loaded, rows)
        for x in range(0, total.shape[2], LANES):
            weight = _share(insets, member, y, x) if len(insets) else splat(1)
            if not simd.any_positive(weight):
                for color in range(0 if member else 3):
                    store(total, (color, y, x), splat(0))
                continue
            rgb = colors_at(planes, y, x)
            red = _gain(rows, upper, share, 0, x)
            green, blue = _gain(rows, upper, share, 1, x), _gain(rows, upper, share, 2, x)
            over = smaller(smaller(rgb[0], rgb[1]), rgb[2]) - fading
            if simd.any_positive(over):
                neutral = larger(larger(red, green), larger(blue, 1))
                clipped = smaller(larger(over * per_fade, 0), 1)
                red, green = fma(neutral - red, clipped, red), fma(neutral - green, clipped, green)
                blue = fma(neutral - blue, clipped, blue)
            colors, own = mixed_colors(rgb, matrix, _UNLIMITED), (red, green, blue)
            for color in range(3):
                before = load(total, (color, y, x)) if member else splat(0)
                store(total, (color, y, x), fma(colors[color], own[color] * weight, before))


@inlined
def _share(insets: Float32, member: int, y: int, x: int) -> Vector:
    """Is `sharing.blend_shares`, for one member."""
    largest, weights, own = splat(0), splat(1e-12), splat(0)
    for each in range(len(insets)):
        largest = larger(load(insets, (each, y, x)), largest)
    for each in range(len(insets)):
        inset = load(insets, (each, y, x))
        weight = larger(fma(inset - largest, 1 / DETAIL_DEGREES, 1), 0) * inset
        weights, own = weights + weight, weight if each == member else own
    return own / weights


@inlined
def _gain(rows: Float32, upper: int, share: float, color: int, x: int) -> Vector:
    above = load(rows, (upper, color, x))
    return fma(load(rows, (1 - upper, color, x)) - above, share, above)
