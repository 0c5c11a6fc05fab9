"""Builds small simulated rigs, misaligns them, and measures what error is left."""

import functools
from dataclasses import replace

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from rigpipe.raw.formats.write_dng import write_dng
from rigpipe.raw.frame import NoiseModel, RawFrame
from rigpipe.rig.model import Rig
from rigpipe.simulate.rig import write_simulated_rig
from rigpipe.simulate.scene import panorama_scene
from rigpipe.simulate.sensor import read_out, typical_info

NOISE = NoiseModel(shot=2e-4, read=1e-5)
SIZE = (320, 320)


@functools.cache
def textured_scene(seed=0):
    """Returns a scene with blotches of several sizes, as any photograph has."""
    random = np.random.default_rng(seed)
    grey = sum(
        cv2.resize(random.normal(size=(n, 2 * n)), (720, 360), interpolation=cv2.INTER_CUBIC)
        for n in (12, 30, 80)
    )
    return panorama_scene(0.2 * np.exp(0.25 * grey)[..., None] * (1.0, 0.9, 0.8))


def blank_scene(rays):
    return np.full(rays.shape, 0.3, np.float32)


def simulated(folder, scene=None, **keys):
    keys = {"cameras": 2, "size": SIZE, "noise": NOISE} | keys
    return Rig.load(write_simulated_rig(folder, scene or textured_scene(), **keys))


def save_mosaic(path, clean, **info):
    info = replace(typical_info(), **info)
    write_dng(path, RawFrame(read_out(clean, info, NOISE, np.random.default_rng(1)), info))


def misaligned(rig, degrees=2.0):
    """Turns every camera but the first about an axis of its own."""
    axes = np.random.default_rng(3).normal(size=(len(rig.cameras), 3))
    turns = Rotation.from_rotvec(degrees * axes / np.linalg.norm(axes, axis=1)[:, None], True)
    pairs = zip(rig.cameras, turns.as_matrix(), strict=True)
    cameras = [camera.with_pose(turn @ camera.rig_from_camera) for camera, turn in pairs]
    return replace(rig, cameras=(rig.cameras[0], *cameras[1:]))


def pose_errors(found, truth):
    pairs = zip(found.cameras, truth.cameras, strict=True)
    misses = [a.rig_from_camera.T @ b.rig_from_camera for a, b in pairs]
    return np.degrees(Rotation.from_matrix(misses).magnitude())


def seam_error(found, truth):
    """Returns the most degrees by which the first two cameras disagree on a far point."""
    rays = np.random.default_rng(0).normal(size=(4000, 3))
    pairs = zip(found.cameras[:2], truth.cameras, strict=False)
    one, other = (ours.unproject(true.project(rays)) for ours, true in pairs)
    return np.degrees(np.nanmax(np.linalg.norm(one - other, axis=1)))
