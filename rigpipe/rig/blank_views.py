"""Finds the views that their cameras see nothing of, without building tables, and says why."""

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_SIDE
from rigpipe.geometry.coverage import locate
from rigpipe.geometry.reverse_map import on_sensor, read_map
from rigpipe.geometry.views import Equirect, Pinhole, Projection, ReadyMap
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig

_GRID = 65


def blank_view_warnings(rig: Rig) -> list[str]:
    """Returns a warning, with the cause and the mend, for each view that would be all black."""
    warnings = []
    for camera in rig.cameras:
        size = camera.probe_size() or (MAX_SIDE, MAX_SIDE)
        for view in (each for each in rig.views if each.camera == camera.name):
            try:
                cause = _why_blank(camera, view.projection, size)
            except InputError as error:
                cause = str(error)
            if cause:
                warnings.append(f'{rig.path}: view "{view.name}" sees nothing: {cause}')
    return warnings


def _why_blank(camera: Camera, projection: Projection, size: tuple[int, int]) -> str | None:
    name = f'camera "{camera.name}"'
    if isinstance(projection, ReadyMap):
        if on_sensor(*read_map(projection.path), size[::-1]).any():
            return None
        return f"{projection.path} lies off the sensor of {name}. Give mapx and mapy in pixels."
    # The sensor's own rays find a field that is narrower than a step of the view's grid.
    middle = np.clip(camera.lens.center, 0, np.subtract(size, 1))
    rays = camera.unproject(np.vstack([_grid(size), middle]))
    rays = rays[np.isfinite(rays).all(axis=1)]
    landed = np.stack(locate(projection, rays), axis=-1)
    nearest = np.rint(landed).clip(0, np.subtract(projection.size, 1))
    pixels = camera.project(projection.rays(*np.vstack([_grid(projection.size), nearest]).T))
    if on_sensor(pixels[:, 0], pixels[:, 1], size[::-1]).any():
        return None
    if not len(rays):
        return f"the image circle of {name} is off its sensor. Correct the lens's center."
    if isinstance(projection, Equirect) or (np.abs(nearest - landed) <= 0.5).all(axis=1).any():
        return f"all that {name} sees falls between its pixels. Raise its size, or check focal."
    return (
        f"it looks at {_direction(projection)}, and {name} at {_direction(camera)}. A view's "
        f"angles are in the rig's frame, and one left out is 0. {_turn(projection, camera)}"
    )


def _grid(size: tuple[int, int]) -> Array:
    """Returns (n, 2) whole pixels, spread over a picture from edge to edge."""
    axes = (np.rint(np.linspace(0, side - 1, _GRID)) for side in size)
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def _direction(posed: Camera | Pinhole) -> str:
    return f"yaw {round(posed.yaw, 1):g}, pitch {round(posed.pitch, 1):g}"


def _turn(view: Pinhole, camera: Camera) -> str:
    """Advises the camera's own value for each angle that is far from it."""
    pairs = ("yaw", view.yaw, camera.yaw), ("pitch", view.pitch, camera.pitch)
    apart = {f"{key} = {round(to, 1):g}": abs((to - at + 180) % 360 - 180) for key, at, to in pairs}
    far = [setting for setting, degrees in apart.items() if degrees > max(apart.values()) / 2]
    return f"Give it {' and '.join(far)}." if far else "Check the lens's center."
