"""Gets a camera's tiles: works out their cache key, and the reverse maps to build them from."""

from collections.abc import Callable, Iterator, Sequence

from rigpipe.core.arrays import Mask
from rigpipe.geometry.image_circle import image_circle_mask, map_coverage_mask
from rigpipe.geometry.reverse_map import ReverseMap, read_map
from rigpipe.geometry.views import ReadyMap, View
from rigpipe.methods.base import Method
from rigpipe.rig.camera import Camera
from rigpipe.rig.portable import camera_table, digest, view_table
from rigpipe.tiling.cache import CameraTiles, load_tiles

# Raise this whenever the same rig would give other tiles.
_FORMAT = 1


def camera_tiles(
    camera: Camera,
    views: Sequence[View],
    sensor_shape: tuple[int, int],
    method: Method,
    notify: Callable[[str], None],
) -> CameraTiles:
    """Loads or builds the tiles of a camera's views. `sensor_shape` is (height, width)."""
    needs = [method.patch, method.halo, [method.reach(2 ** (n / 4)) for n in range(-16, 40)]]
    tables = [view_table(view, {}) for view in views]
    key = digest([_FORMAT, camera_table(camera), tables, sensor_shape, needs])

    def maps() -> Iterator[tuple[ReverseMap, Mask]]:
        return (_reverse_map(camera, view, sensor_shape) for view in views)

    return load_tiles(
        camera.name, key, views, maps, method, _aberration_shift(camera, sensor_shape), notify
    )


def _reverse_map(camera: Camera, view: View, shape: tuple[int, int]) -> tuple[ReverseMap, Mask]:
    """Returns a view's reverse map, and the mask of the samples that it may read."""
    projection = view.projection
    if isinstance(projection, ReadyMap):
        map_x, map_y = read_map(projection.path)
        return ReverseMap.of_arrays(map_x, map_y), map_coverage_mask(map_x, map_y, shape)
    reverse = ReverseMap(view.size, lambda x, y: camera.project(projection.rays(x, y)), True)
    return reverse, image_circle_mask(camera.lens, shape)


def _aberration_shift(camera: Camera, sensor_shape: tuple[int, int]) -> float:
    if not (aberration := camera.aberration):
        return 0.0
    furthest = max(sensor_shape) + 256
    return max(abs(aberration.red - 1), abs(aberration.blue - 1)) * furthest
