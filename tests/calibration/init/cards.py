"""Renders fisheye raws by a formula of its own, and runs `init` on them."""

import functools
import struct

import cv2
import numpy as np
import tifffile
from scipy.spatial.transform import Rotation

from rigpipe.calibration.init.command import InitInputs, write_first_rig
from rigpipe.rig.model import Rig
from tests.calibration.align.rigs import save_mosaic

SIDE = 160


@functools.cache
def world(seed=0, sky=True, detail=0.3):
    """Returns a grey equirect panorama: rough ground under a bright, calmer sky."""
    random = np.random.default_rng(seed)
    rough = sum(
        cv2.resize(random.normal(size=(n, 2 * n)), (720, 360), None, 0, 0, 2) for n in (20, 50)
    )
    above = np.arange(360)[:, None] < 180 * sky
    return np.where(above, 0.5 * np.exp(detail / 3 * rough), 0.12 * np.exp(detail * rough))


def circle(yaw=0, pitch=0, roll=0, scene=None, side=SIDE, radius=None, k=0.0):
    """Returns a picture with r ∝ θ + kθ³, that spans 195° across its circle."""
    radius, theta = radius or 0.48 * side, np.radians(np.linspace(0, 97.5, 200))
    y, x = np.mgrid[:side, :side] - (side - 1) / 2
    r, curve = np.hypot(x, y), theta + k * theta**3
    off = np.interp(r / radius, curve / curve[-1], theta)
    rays = np.stack([np.sin(off) * x / r, np.sin(off) * y / r, np.cos(off)], axis=-1)
    turn = Rotation.from_euler("YXZ", [yaw, pitch, roll], degrees=True).as_matrix()
    x, y, z = np.moveaxis(rays @ turn.T, -1, 0)
    maps = np.float32([np.degrees(np.arctan2(x, z)) + 180, np.degrees(np.arcsin(y)) + 90]) * 2 - 0.5
    seen = cv2.remap(world() if scene is None else scene, *maps, 1, borderMode=cv2.BORDER_WRAP)
    return np.float32(seen * np.clip(radius + 0.5 - r, 0, 1))


def save(path, picture, **info):
    """Saves a grey scene as a raw whose samples need no white balance."""
    save_mosaic(path, picture, **({"white_balance": (1, 1, 1)} | info))


def set_orientation(path, orientation):
    with tifffile.TiffFile(path) as tiff:
        at = tiff.pages.first.tags[274].valueoffset
    with path.open("r+b") as file:
        file.seek(at)
        file.write(struct.pack("<H", orientation))


def first_rig(folder, *paths, **keys):
    """Returns the rig that `init` writes into the folder, and its report."""
    inputs = InitInputs(paths or [folder], **keys)
    lines = write_first_rig(inputs, folder / "rig.toml", "equirect", overwrite=True)
    return Rig.load(folder / "rig.toml"), "\n".join(lines)


def poses(rig):
    return np.array([(camera.yaw, camera.pitch, camera.roll) for camera in rig.cameras])
