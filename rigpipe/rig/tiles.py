"""Gets a camera's tiles: works out their cache key, and the reverse maps to build them from."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.geometry.image_circle import map_coverage_mask
from rigpipe.geometry.reverse_map import ReverseMap, read_map
from rigpipe.geometry.views import Projection, ReadyMap, View
from rigpipe.methods.base import Method
from rigpipe.raw.sensor.binning import binned_position, binned_shape
from rigpipe.rig.camera import Camera
from rigpipe.rig.portable import camera_table, digest, view_table
from rigpipe.tiling.cache import Contents, TileFile, load_tiles
from rigpipe.tiling.patches import cut_patches
from rigpipe.tiling.schedule import TileMaker

# Raise this whenever the same rig would give other tiles.
_FORMAT = 7


def tiles_key(method: Method, *shaped_by: object) -> str:
    """Hashes all that shapes some tiles, with what the method needs of them."""
    needs = [method.patch, method.halo, [method.reach(2 ** (n / 4)) for n in range(-16, 40)]]
    return digest([_FORMAT, needs, *shaped_by])


def cameras_key(
    method: Method, purpose: object, cameras: Sequence[tuple[Camera, tuple[int, int]]]
) -> str:
    """Hashes all that shapes the tiles that several cameras, with their sensors' shapes, share."""
    return tiles_key(
        method, purpose, [[c.name, camera_table(c), c.other_centers, s] for c, s in cameras]
    )


def camera_tiles(
    camera: Camera,
    views: Sequence[View],
    sensor_shape: tuple[int, int],
    method: Method,
    notify: Callable[[str], None],
    max_shift: float = 0.0,
) -> TileFile:
    """Loads or builds the tiles of a camera's views, and each view's alpha under its number.

    `sensor_shape` is (height, width). The crops leave room to shift the tables by `max_shift`.
    """

    def build() -> Contents:
        usable, patches = np.zeros(sensor_shape, bool), []
        for index, view in enumerate(views):
            reverse, mask = reverse_map(camera, view.projection, sensor_shape)
            usable |= mask
            yield (index,), (alpha := reverse.seen(sensor_shape))
            patches += cut_patches(index, reverse, alpha, sensor_shape, method)
        slack = aberration_shift(camera, sensor_shape) + max_shift
        for tile in TileMaker(usable, method, slack).schedule(patches):
            yield (), tile

    tables = [view_table(view, {}) for view in views]
    key = tiles_key(
        method, camera_table(camera), camera.other_centers, tables, sensor_shape, max_shift
    )
    return load_tiles(f'camera "{camera.name}"', key, build, notify)


def reverse_map(
    camera: Camera, projection: Projection, shape: tuple[int, int]
) -> tuple[ReverseMap, Mask]:
    """Returns a view's reverse map, and the mask of the samples that it may read."""
    if isinstance(projection, ReadyMap):
        map_x, map_y = read_map(projection.path)
        return ReverseMap.of_arrays(map_x, map_y), map_coverage_mask(map_x, map_y, shape)
    return through_lens(camera, projection.size, projection.rays), camera.usable_mask(shape)


def through_lens(
    camera: Camera, size: tuple[int, int], rays: Callable[[Array, Array], Array], binning: int = 1
) -> ReverseMap:
    """Returns the reverse map of a picture whose pixels have these rays, onto a binned frame."""

    def locate(x: Array, y: Array, past_field: bool = False) -> Array:
        places = camera.project(rays(x, y), past_field=past_field)
        return places if binning == 1 else binned_position(places, binning)

    return ReverseMap(size, locate, partial(locate, past_field=True))


def binned_usable_mask(camera: Camera, shape: tuple[int, int], binning: int) -> Mask:
    """Marks the samples of a binned frame whose blocks hold usable ones alone."""
    usable, (height, width) = camera.usable_mask(shape), binned_shape(shape, binning)
    if binning == 1:
        return usable
    rows = usable[: height * binning, : width * binning].reshape(height, binning, -1).all(axis=1)
    return np.asarray(rows.reshape(height, width, binning).all(axis=2))


def aberration_shift(camera: Camera, sensor_shape: tuple[int, int]) -> float:
    """Returns how far red or blue may lie from green, in sensor pixels."""
    if not (aberration := camera.aberration):
        return 0.0
    furthest = max(sensor_shape) + 256
    return max(abs(aberration.red - 1), abs(aberration.blue - 1)) * furthest
