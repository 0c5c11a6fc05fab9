"""Small simulated rigs, and ways to spoil them."""

import functools
from dataclasses import replace

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from rigpipe.calibration.align.unknowns import posed
from rigpipe.raw.frame import NoiseModel, RawFrame
from rigpipe.raw.write_dng import write_dng
from rigpipe.rig.model import Rig
from rigpipe.simulate.rig import write_simulated_rig
from rigpipe.simulate.scene import panorama_scene
from rigpipe.simulate.sensor import read_out, typical_info

NOISE = NoiseModel(shot=2e-4, read=1e-5)
SIZE = (320, 320)


@functools.cache
def mottled(seed=0):
    """Blotches of several sizes, as in any photograph."""
    random = np.random.default_rng(seed)
    grey = sum(
        cv2.resize(random.normal(size=(n, 2 * n)), (720, 360), interpolation=cv2.INTER_CUBIC)
        for n in (12, 30, 80)
    )
    return panorama_scene(0.2 * np.exp(0.25 * grey)[..., None] * (1.0, 0.9, 0.8))


def blank(rays):
    return np.full(rays.shape, 0.3, np.float32)


def simulated(folder, scene=None, **keys):
    keys = {"cameras": 2, "size": SIZE, "noise": NOISE} | keys
    return Rig.load(write_simulated_rig(folder, scene or mottled(), **keys))


def save_mosaic(path, clean, **info):
    info = replace(typical_info(), **info)
    write_dng(path, RawFrame(read_out(clean, info, NOISE, np.random.default_rng(1)), info))


def knocked(rig, degrees=2.0):
    """Every camera but the first, turned about an axis of its own."""
    axes = np.random.default_rng(3).normal(size=(len(rig.cameras), 3))
    turns = Rotation.from_rotvec(degrees * axes / np.linalg.norm(axes, axis=1)[:, None], True)
    pairs = zip(rig.cameras, turns.as_matrix(), strict=True)
    cameras = [posed(camera, turn @ camera.rig_from_camera) for camera, turn in pairs]
    return replace(rig, cameras=(rig.cameras[0], *cameras[1:]))


def pose_errors(found, truth):
    pairs = zip(found.cameras, truth.cameras, strict=True)
    misses = [a.rig_from_camera.T @ b.rig_from_camera for a, b in pairs]
    return np.degrees(Rotation.from_matrix(misses).magnitude())


def seam_error(found, truth):
    """The degrees by which the first two cameras disagree on the same far points, at the worst."""
    rays = np.random.default_rng(0).normal(size=(4000, 3))
    pairs = zip(found.cameras[:2], truth.cameras, strict=False)
    one, other = (ours.unproject(true.project(rays)) for ours, true in pairs)
    return np.degrees(np.nanmax(np.linalg.norm(one - other, axis=1)))
