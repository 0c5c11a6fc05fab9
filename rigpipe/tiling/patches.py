"""Cuts a view's reverse map into the square patches that a method solves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.geometry.reverse_map import ReverseMap
from rigpipe.methods.base import Method
from rigpipe.methods.table import SPACINGS, Table, row_spans, with_halo
from rigpipe.tiling.meshes import Mesh, fit_meshes, lattice

STRIDES = 1, 2, 4
_MAX_THINNED_STEP = 1.15  # samples


class Patch(NamedTuple):
    """Holds a square of output pixels, and the mesh of their places on the sensor."""

    placement: tuple[int, int, int, int, int]  # view's index, then x, y, width, height in that view
    mesh: Mesh
    spans: Array  # as `Table` has them
    mask: Mask | None = None  # (height, width): the pixels that the camera sees, if not all
    stride: int = 1  # above 1, the table's column j is the patch's column (j - 1) * stride
    insets: Array | None = None  # for a panorama: a mesh of degrees inside the camera's field


def cut_patches(
    view: int, reverse: ReverseMap, seen: Mask, sensor_shape: tuple[int, int], method: Method
) -> list[Patch]:
    """Returns the patches of view number `view` that have any of its `seen` pixels."""
    (width, height), side = reverse.size, method.patch
    placements, masks = [], []
    for y, x in ((y, x) for y in range(0, height, side) for x in range(0, width, side)):
        if (own := seen[y : y + side, x : x + side]).any():
            placements.append((view, x, y, own.shape[1], len(own)))
            masks.append(None if own.all() else own.copy())
    if not placements:
        return []
    wanted = np.zeros((len(masks), side, 2), np.int32)
    for spans, mask, (*_, w, h) in zip(wanted, masks, placements, strict=True):
        spans[:h] = (0, w) if mask is None else row_spans(mask)
    return fit_patches(reverse, sensor_shape, method, np.array(placements), wanted, masks)


def fit_patches(
    reverse: ReverseMap,
    sensor_shape: tuple[int, int],
    method: Method,
    placements: Array,
    wanted: Array,
    masks: Sequence[Mask | None],
    max_strides: Array | None = None,
) -> list[Patch]:
    """Makes patches at (n, 5) `placements`, of which the (n, patch, 2) spans are `wanted`."""
    corners, strides = placements[:, 1:3], np.ones(len(placements), int)
    if max_strides is not None and len(thin := np.flatnonzero(max_strides >= 2)):
        strides[thin] = _strides(reverse, corners[thin], method.patch, max_strides[thin])
    # With a stride, a pixel is interpolated from two entries on each side.
    by = strides[:, None, None]
    solved = np.where((by > 1) & (wanted[..., 1:] > 0), (wanted - (0, 1)) // by + (0, 4), wanted)
    spans = with_halo(solved, method.halo)
    meshes = fit_meshes(reverse, sensor_shape, corners, strides, spans, method.halo)
    parts = map(tuple, placements.tolist()), meshes, spans, masks, strides.tolist()
    return [Patch(*each) for each in zip(*parts, strict=True)]


def _strides(reverse: ReverseMap, corners: Array, side: int, limits: Array) -> Array:
    """Returns the largest strides that keep these patches' tables about as fine as the sensor."""
    entries = np.arange(0, side + 1, SPACINGS[0])
    nodes = lattice(reverse, corners, np.ones(len(corners), int), entries)
    steps = np.sqrt(np.square(np.diff(nodes)).sum(axis=1).max(axis=(1, 2), initial=0)) / SPACINGS[0]
    strides = np.ones(len(corners), int)
    for stride in (each for each in STRIDES if not side % each and side >= 64):
        strides[(stride <= limits) & (stride * steps < _MAX_THINNED_STEP)] = stride
    return strides


def tables_of(patches: Sequence[Patch]) -> list[Table]:
    """Measures the patches' tables."""
    from rigpipe.methods.mesh import measured  # a collector that builds no tables needs no Numba

    tables: dict[int, Table] = {}
    for spacing in {patch.mesh.spacing for patch in patches}:
        own = [index for index, patch in enumerate(patches) if patch.mesh.spacing == spacing]
        nodes, spans = [patches[i].mesh.nodes for i in own], [patches[i].spans for i in own]
        tables |= dict(zip(own, measured(np.array(nodes), spacing, np.array(spans)), strict=True))
    return [tables[index] for index in range(len(patches))]
