"""Writes the rig that `rigpipe demo` runs: four fisheyes in the plaza, in dim light."""

import math
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.simulate import rig
from rigpipe.simulate.scene import demo_scene_for
from rigpipe.simulate.sensor import DIM_LIGHT

_POSES = rig.ring(4)
_FOV = 180.0
_LIVE_RATE = 4.0


def write_demo_rig(folder: Path, live: bool = False, seconds: float = 10.0) -> Path:
    """Writes the rig file, and returns its path.

    A still rig has one DNG a camera. A live one is smaller, and its cameras run for `seconds`.
    """
    if live and not 0 < seconds < math.inf:
        raise InputError(f"The live demo cannot run for {seconds} seconds. Give a number above 0.")
    side = 384 if live else 1440
    size, lens = (side, side), rig.fisheye((side, side), _FOV)
    # Made here for a live rig too, or each of its cameras would trace the scene for itself.
    scene = demo_scene_for(rig.camera_rays(lens, _POSES[0]), size)
    views = [
        _pinhole("town-hall", "front", side, yaw=0),
        _pinhole("sunset", "left", side, yaw=-75),
        *rig.layers(rig.camera_names(len(_POSES)), 2 * side),
    ]
    if not live:
        return rig.write_simulated_rig(
            folder, scene, size=size, noise=DIM_LIGHT, poses=_POSES, views=views, lens=lens
        )
    frames = math.ceil(seconds * _LIVE_RATE)
    camera = {"simulate": True, "rate": _LIVE_RATE, "jitter": 0.002, "drop": 0.02, "frames": frames}
    sources = [{**camera, "drift": drift} for drift in (0, 40, -25, 60)]
    return rig.write_rig_file(folder, _POSES, lens, sources, views)


def _pinhole(name: str, camera: str, side: int, yaw: float) -> rig.Table:
    size = [2 * side // 3, side // 2]
    look = {"fov": 90, "yaw": yaw, "pitch": 12}
    return {"name": name, "camera": camera, "projection": "pinhole", "size": size, **look}
