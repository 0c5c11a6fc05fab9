"""Cuts a view's reverse map into the square patches that a method solves."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rigpipe.core.arrays import Array, Float32, Mask
from rigpipe.geometry.reverse_map import ReverseMap, on_sensor
from rigpipe.methods.base import Method
from rigpipe.methods.table import with_halo

STRIDES = 1, 2, 4
_MAX_THINNED_STEP = 1.15  # samples
_COARSE_STRIDE = 4


@dataclass(frozen=True, eq=False)
class Patch:
    """Holds a square of output pixels, and its table: their sensor x and y, with a halo around."""

    placement: tuple[int, int, int, int, int]  # view's index, then x, y, width, height in that view
    table: Float32  # (2, side, side), finite throughout
    valid: Mask  # (patch, patch), false past the view's edge too
    stride: int = 1  # above 1, the table's column j is the patch's column (j - 1) * stride


def cut_patches(
    view: int,
    reverse: ReverseMap,
    sensor_shape: tuple[int, int],
    method: Method,
    corners: Iterable[tuple[int, int]] | None = None,
) -> Iterator[Patch]:
    """Yields the patches of view number `view` in which the camera sees anything.

    `corners` picks some, by the (x, y) of their first pixel.
    """
    width, height = reverse.size
    side, halo = method.patch, method.halo
    padded = np.arange(-halo, side + halo)
    sparse = np.arange(-2 * _COARSE_STRIDE, side + 3 * _COARSE_STRIDE, _COARSE_STRIDE)
    coarse_first = reverse.smooth and width * height > 2**20

    def locate(x: int, y: int, offsets: Array) -> tuple[Array, Mask]:
        points = reverse.locate(x + offsets[None, :], y + offsets[:, None])
        return points, on_sensor(points[..., 0], points[..., 1], sensor_shape)

    every = ((x, y) for y in range(0, height, side) for x in range(0, width, side))
    for x, y in every if corners is None else corners:
        if coarse_first and not locate(x, y, sparse)[1].any():
            continue
        points, known = locate(x, y, padded)
        w, h = min(side, width - x), min(side, height - y)
        valid = np.zeros((side, side), bool)
        valid[:h, :w] = known[halo : halo + h, halo : halo + w]
        if not valid.any():
            continue
        # The solver has no use for the table further than a halo past the view's edge.
        known[h + 2 * halo :] = known[:, w + 2 * halo :] = False
        table = np.where(known, np.moveaxis(points, -1, 0).copy(), np.nan)
        if not known.all():
            table = _extrapolate(table, known, halo + 1, sensor_shape)
        yield Patch((view, x, y, w, h), np.ascontiguousarray(table, np.float32), valid)


def solved_entries(valid: Mask, stride: int) -> Mask:
    """Marks the entries that a patch's valid pixels are made from: with a stride, two each side."""
    if stride == 1:
        return valid
    groups, solved = valid.reshape(len(valid), -1, stride).any(axis=2), np.zeros_like(valid)
    for tap in range(4):
        solved[:, tap : tap + groups.shape[1]] |= groups
    return solved


def thinned(
    patch: Patch, reverse: ReverseMap, sensor_shape: tuple[int, int], max_stride: float
) -> Patch:
    """Gives a patch the largest stride that keeps its table about as fine as the sensor."""
    (_, x, y, _, _), side, table_side = patch.placement, len(patch.valid), patch.table.shape[-1]
    offsets = np.arange(table_side) - (table_side - side) // 2
    for stride in (each for each in STRIDES[:0:-1] if each <= max_stride and not side % each):
        points = reverse.locate(x + (offsets[None, :] - 1) * stride, y + offsets[:, None])
        needed = with_halo(solved_entries(patch.valid, stride), table_side)
        table = np.where(needed, np.moveaxis(points, -1, 0).copy(), np.nan)
        steps = np.hypot(*np.diff(table, axis=2))
        seen = on_sensor(table[0], table[1], sensor_shape)[needed].all()
        if seen and np.nanmax(steps) < _MAX_THINNED_STEP:
            return replace(
                patch, table=np.nan_to_num(table).astype(np.float32, order="C"), stride=stride
            )
    return patch


def mark_seen(alpha: Mask, patches: Iterable[Patch]) -> None:
    """Copies the patches' masks into their view's."""
    for patch in patches:
        _, x, y, width, height = patch.placement
        alpha[y : y + height, x : x + width] = patch.valid[:height, :width]


def _extrapolate(table: Array, known: Mask, distance: int, sensor_shape: tuple[int, int]) -> Array:
    """Extends a table for `distance` pixels past what is known, at its median slope.

    Merely repeating the last entry would repeat its noise, which the solver takes for detail.
    """
    from scipy.ndimage import distance_transform_edt

    holes = np.array(np.nonzero(~known))
    nearest = distance_transform_edt(~known, return_distances=False, return_indices=True)[:, ~known]
    offsets = holes - nearest
    offsets = offsets * np.minimum(1, distance / np.sqrt(np.sum(offsets**2, axis=0)))
    continued = table[:, nearest[0], nearest[1]]
    for axis in (0, 1):
        steps = np.diff(table, axis=axis + 1).reshape(2, -1)
        steps = steps.compress(np.isfinite(steps[0]), axis=1)
        if steps.size:
            continued += np.median(steps, axis=1, overwrite_input=True)[:, None] * offsets[axis]
    margin = 4 * distance
    table[:, holes[0], holes[1]] = continued.clip(
        -margin, np.array(sensor_shape[::-1])[:, None] + margin
    )
    return table
