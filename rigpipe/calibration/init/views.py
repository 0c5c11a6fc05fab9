"""Builds the usual sets of views, as the tables of a rig file."""

import math
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from rigpipe.calibration.lens_metrics import pixels_per_radian
from rigpipe.core.arrays import Float64, Mask
from rigpipe.geometry.views import CUBE_FACES, Pinhole
from rigpipe.rig.camera import Camera
from rigpipe.rig.load import native_equirect_size

ViewChoice: TypeAlias = Literal["equirect", "cube", "pinhole"]
Table: TypeAlias = dict[str, Any]

_CUSTOMARY_WIDTHS = (1920, 2880, 3840, 5760, 7680, 11520, 15360)
_PINHOLE_FOVS = range(110, 0, -5)
_GRID = 33


def make_views(
    cameras: Sequence[Camera], choice: ViewChoice, where: str
) -> tuple[list[Table], list[str]]:
    """Returns the views' tables, and notes on them for the user. `where` starts an error."""
    if choice == "pinhole":
        return [_pinhole(camera) for camera in cameras], []
    width = max(native_equirect_size(camera, where)[0] for camera in cameras)
    width = next((each for each in _CUSTOMARY_WIDTHS if abs(each / width - 1) < 0.12), width)
    if choice == "cube":
        return _cube(cameras, width // 8 * 2)
    return [_view(c.name, c, "equirect", size=[width, width // 2]) for c in cameras], []


def _view(name: str, camera: Camera, projection: str, **keys: Any) -> Table:
    return {"name": name, "camera": camera.name, "projection": projection, **keys}


def _pinhole(camera: Camera) -> Table:
    """Builds the widest flat view that the camera fills, up to 110°."""
    width, height = camera.lens.size or (1, 1)
    shape = 1.0 if max(width, height) > 1.9 * min(width, height) else height / width
    if abs(math.sin(math.radians(camera.roll))) > 0.7:
        shape = 1.0
    for fov in _PINHOLE_FOVS:
        view = Pinhole((1000, round(1000 * shape)), fov, camera.yaw, camera.pitch, camera.roll)
        if _seen(camera, _rays(view)).all():
            break
    side = min(2 * pixels_per_radian(camera.lens) * math.tan(math.radians(fov) / 2), 16_384)
    size = [max(2 * round(each / 2), 16) for each in (side, side * shape)]
    return _view(camera.name, camera, "pinhole", size=size, fov=fov)


def _cube(cameras: Sequence[Camera], side: int) -> tuple[list[Table], list[str]]:
    views, split, incomplete = [], [], []
    for face, pose in CUBE_FACES.items():
        rays = _rays(Pinhole((side, side), 90, *pose))
        # Of cameras that see as much, the one that faces it sees it best.
        ranked = sorted(
            cameras, key=lambda c: -round(c.rig_from_camera[:, 2] @ rays.mean(axis=0), 6)
        )
        seen = np.array([_seen(camera, rays) for camera in ranked])
        uncovered, chosen = np.ones(len(rays), bool), []
        while (counts := (seen & uncovered).sum(axis=1)).any():
            chosen.append(ranked[counts.argmax()])
            uncovered &= ~seen[counts.argmax()]
        turns = {
            key: a for key, a in zip(("yaw", "pitch"), pose, strict=False) if a or key == "yaw"
        }
        for camera in chosen:
            name = face if len(chosen) == 1 else f"{face}-{camera.name}"
            views.append(_view(name, camera, "pinhole", size=[side, side], fov=90, **turns))
        split += [face] * (len(chosen) > 1)
        incomplete += [face] * bool(uncovered.any())
    notes = []
    if split:
        notes.append(
            f"A view is fed by one camera, and none sees the whole of {', '.join(split)}. Each of "
            "those faces is written as a layer for each camera, FACE-CAMERA, with alpha where it "
            "sees. For whole faces, run with --panorama and convert that (ffmpeg -vf v360=e:c3x2)."
        )
    if incomplete:
        notes.append(f"The cameras do not see all of {', '.join(incomplete)}.")
    return views, notes


def _rays(view: Pinhole) -> Float64:
    x, y = (np.linspace(0, side - 1, _GRID) for side in view.size)
    return view.rays(x, y[:, None]).reshape(-1, 3)


def _seen(camera: Camera, rays: Float64) -> Mask:
    pixels = camera.project(rays)
    size = camera.lens.size or 2 * np.array(camera.lens.center) + 1
    return np.asarray(((pixels >= 0) & (pixels <= np.subtract(size, 1))).all(axis=1))
