"""Fits each patch with the widest mesh that stays within 0.05 samples of its reverse map."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Array, Float32, Mask
from rigpipe.geometry.reverse_map import ReverseMap, on_sensor
from rigpipe.methods.table import SPACINGS, node_count, resampled

# In samples. Nodes between those that were projected are cubic, and the two errors may add up.
_TOLERANCE, _CUBIC_TOLERANCE = 0.04, 0.005
_CUBIC_ERROR = 1 / 24  # the most, for a fourth difference of 1
_MAX_OVERHANG = 1024  # samples past the sensor; further out, a lens's curve may be anything


class Mesh(NamedTuple):
    nodes: Float32
    spacing: int


def fit_meshes(
    reverse: ReverseMap,
    sensor_shape: tuple[int, int],
    corners: Array,
    strides: Array,
    spans: Array,
    halo: int,
) -> list[Mesh]:
    """Returns the meshes of the patches whose first pixels are at (n, 2) `corners`.

    `strides` is as `Patch` has it, and `spans` (n, side, 2) as `Table` has them.
    """
    side, meshes = spans.shape[1], dict[int, Mesh]()
    starts = first_entries(corners, strides, halo)
    left = np.arange(len(corners))
    for spacing in SPACINGS[:-1] if reverse.continued else ():
        if len(left) and (count := node_count(side, spacing)) > 4:
            nodes = lattice(reverse, starts[left], strides[left], np.arange(count) * spacing)
            fitted = _from_lattice(nodes, spacing, side, sensor_shape)
            meshes |= {int(left[index]): mesh for index, mesh in fitted.items()}
            left = np.delete(left, list(fitted))
    for index in left.tolist():
        start, stride = starts[index], strides[index]
        meshes[index] = _from_entries(reverse, sensor_shape, start, stride, spans[index], halo)
    return [meshes[index] for index in range(len(corners))]


def first_entries(corners: Array, strides: Array, halo: int) -> Array:
    """Returns the view's (x, y) of the first entry of each patch's table."""
    return np.column_stack([corners[:, 0] - (halo + (strides > 1)) * strides, corners[:, 1] - halo])


def lattice(reverse: ReverseMap, starts: Array, strides: Array, entries: Array) -> Array:
    """Returns (n, 2, entries, entries) places of a smooth map, from each (x, y) of `starts`."""
    assert reverse.continued
    x, y = starts[:, :1] + strides[:, None] * entries, starts[:, 1:] + entries
    return np.moveaxis(reverse.continued(x[:, None, :], y[:, :, None]), -1, 1).copy()


def _from_lattice(
    nodes: Array, spacing: int, side: int, sensor_shape: tuple[int, int]
) -> dict[int, Mesh]:
    """Returns, by their index, the meshes of those patches whose nodes show all of their curves."""
    with np.errstate(all="ignore"):
        bends = [np.diff(nodes, 2, axis) for axis in (2, 3)]
        bilinear = _largest(bends) / 8
        cubic = _largest([np.diff(each, 2, axis) for axis, each in enumerate(bends, 2)])
        near = np.abs(nodes).max(axis=(1, 2, 3)) < max(sensor_shape) + _MAX_OVERHANG
    left, meshes = near & (cubic * _CUBIC_ERROR < _CUBIC_TOLERANCE), dict[int, Mesh]()
    for finer in (each for each in SPACINGS if each <= spacing):
        fits = left & (bilinear * (finer / spacing) ** 2 < _TOLERANCE)
        if len(chosen := np.flatnonzero(fits)):
            entries = np.arange(node_count(side, finer)) * finer
            fitted = zip(
                chosen.tolist(), resampled(nodes[chosen], spacing, entries, 4), strict=True
            )
            meshes |= {index: Mesh(each, finer) for index, each in fitted}
        left &= ~fits
    return meshes


def _largest(differences: Sequence[Array]) -> Array:
    """Adds up each patch's longest vector in each of these (n, 2, rows, columns) arrays."""
    squares = (np.square(each[:, 0]) + np.square(each[:, 1]) for each in differences)
    return np.asarray(sum(np.sqrt(each.max(axis=(1, 2))) for each in squares))


def _from_entries(
    reverse: ReverseMap,
    sensor_shape: tuple[int, int],
    start: Array,
    stride: int,
    spans: Array,
    halo: int,
) -> Mesh:
    """Locates every entry, and leaves out as many as can be interpolated."""
    side = len(spans)
    entries = np.arange(side)
    points = reverse.locate(start[0] + stride * entries[None, :], start[1] + entries[:, None])
    needed = (entries >= spans[:, :1]) & (entries < spans[:, 1:])
    known = needed & on_sensor(points[..., 0], points[..., 1], sensor_shape)
    table = np.where(known, np.moveaxis(points, -1, 0).copy(), np.nan)
    if not known.all():
        table = _extrapolate(table, known, halo + 1, sensor_shape)
    for spacing in SPACINGS[:-1]:
        nodes = resampled(table, 1, np.arange(node_count(side, spacing)) * spacing)
        errors = (resampled(nodes, spacing, entries) - table)[:, needed]
        if np.square(errors).sum(axis=0).max() < _TOLERANCE**2:
            return Mesh(nodes, spacing)
    return Mesh(np.ascontiguousarray(table, np.float32), 1)


def _extrapolate(table: Array, known: Mask, distance: int, sensor_shape: tuple[int, int]) -> Array:
    """Extends a table for `distance` pixels past what is known, at its median slope.

    Merely repeating the last entry would repeat its noise, which the solver takes for detail.
    """
    from scipy.ndimage import distance_transform_edt

    if not known.any():
        return np.zeros_like(table)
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
