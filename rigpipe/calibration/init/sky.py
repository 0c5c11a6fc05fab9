"""Rates which way is up in a picture: the sky is brighter, bluer and smoother than the ground."""

import math

import cv2
import numpy as np

from rigpipe.calibration.align.frames import CameraFrames, remap
from rigpipe.calibration.lens_metrics import pixels_per_radian
from rigpipe.core.arrays import Array, Float64
from rigpipe.geometry.rays import stereographic_rays
from rigpipe.rig.camera import Camera

_SIDE = 128
_MAX_ANGLE = math.radians(85)
_MIN_CHANGE = 0.05  # of a logarithm: a smaller one is noise or shading


def sky_scores(camera: Camera, frames: CameraFrames, ups: Float64) -> Float64:
    """Rates each of the (n, 3) directions, in the camera's own frame, as up: from -1 to 1."""
    number, reduced = next(iter(frames.by_set.items()))
    extent = math.tan(min(camera.lens.max_angle, _MAX_ANGLE) / 2)
    plane = np.stack(np.meshgrid(*[np.linspace(-extent, extent, _SIDE)] * 2), axis=-1)
    rays = stereographic_rays(plane)
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    pixels = camera.with_pose(np.eye(3)).project(rays)
    stride = 4 * extent * pixels_per_radian(camera.lens) / _SIDE
    grey, seen = frames.grey_at(number, pixels, stride)
    seen = cv2.erode((seen & (rays[..., 2] > 0.1)).view(np.uint8), np.ones((7, 7), np.uint8)) > 0
    if seen.sum() < 100:
        return np.zeros(len(ups))
    floor = 0.02 * abs(float(grey[seen].mean())) + 1e-4
    tones = np.log(grey.clip(0) + floor)
    red, _, blue = np.moveaxis(remap(reduced.colours, pixels / reduced.colour_scale), -1, 0).clip(0)
    roughness = cv2.blur(np.abs(tones - cv2.blur(tones, (3, 3))), (5, 5))
    cues = tones, np.log((blue + floor) / (red + floor)), -np.log(roughness + 0.01)
    above = np.tanh(5 * rays[seen] @ ups.T)
    return np.asarray(np.mean([_correlations(cue[seen], above) for cue in cues], axis=0))


def _correlations(cue: Array, above: Array) -> Array:
    known = np.isfinite(cue)  # clipped colours are not
    if known.sum() < 100:
        return np.zeros(above.shape[1])
    cue, above = cue[known] - cue[known].mean(), above[known] - above[known].mean(axis=0)
    spread = math.hypot(cue.std(), _MIN_CHANGE) * (above.std(axis=0) + 0.01)
    return np.asarray(cue @ above / len(cue) / spread)
