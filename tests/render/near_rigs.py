"""Simulates rigs whose cameras stand out from the centre, among near things. Lengths are metres."""

import numpy as np

from rigpipe.geometry.pose import rotation
from rigpipe.geometry.views import Equirect
from rigpipe.raw.formats.write_dng import write_dng
from rigpipe.raw.frame import RawFrame
from rigpipe.simulate.rig import camera_names, camera_rays, fisheye, layers, write_rig_file
from rigpipe.simulate.scene import smooth_scene
from rigpipe.simulate.sensor import read_out, render_mosaic, typical_info
from tests.output.rigs import rays_of

SIZE, WIDTH, BALL_RADIUS = (480, 480), 800, 0.12
RAYS = rays_of(Equirect((WIDTH, WIDTH // 2)))
_WAVES = [smooth_scene(seed, frequency) for seed, frequency in enumerate((25, 60, 110))]


def texture(rays):
    return sum(waves(rays) for waves in _WAVES) / 3


def _hit(origin, rays, center, radius, side):
    along = rays @ (center - origin)
    gap = along**2 - ((center - origin) ** 2).sum() + radius**2
    points = origin + (along + side * np.sqrt(gap.clip(0)))[..., None] * rays
    return (points - center) / radius, (gap > 0) & (along > 0)


def world(paint=texture, distance=1.2, ball=None):
    """Returns what is seen from an origin: a painted sphere all round, and maybe a red ball."""

    def seen(origin, rays):
        rgb = paint(_hit(origin, rays, np.zeros(3), distance, 1)[0])
        if ball is not None:
            normals, on = _hit(origin, rays, np.asarray(ball), BALL_RADIUS, -1)
            rgb[on] = texture(normals[on] / 5) * (1.6, 0.2, 0.2)
        return rgb

    return seen


def write_near_rig(folder, worlds, poses, radius=0.03, fov=200, noise=None, flare=None):
    """Writes a frame set for each world. `flare` is a scene that is added in the last camera."""
    names, lens, info = camera_names(len(poses)), fisheye(SIZE, fov), typical_info("RGGB", noise)
    for index, (name, pose) in enumerate(zip(names, poses, strict=True)):
        origin, mosaics = radius * rotation(*pose)[:, 2], {}
        for frame, seen in enumerate(worlds):

            def scene(rays, seen=seen, origin=origin, last=name == names[-1]):
                return seen(origin, rays) + (flare(rays) if flare and last else 0)

            if seen not in mosaics:
                mosaics[seen] = render_mosaic(scene, camera_rays(lens, pose), SIZE, info)
            samples = read_out(mosaics[seen], info, noise, np.random.default_rng([index, frame]))
            write_dng(folder / name / f"{frame:06d}.dng", RawFrame(samples, info))
    return write_rig_file(folder, poses, lens, names, layers(names, WIDTH))


def from_seams(poses):
    """Returns each pixel's degrees from the nearest seam."""
    axes = np.array([rotation(*pose)[:, 2] for pose in poses])
    angles = np.sort(np.degrees(np.arccos((RAYS @ axes.T).clip(-1, 1))))
    return (angles[..., 1] - angles[..., 0]) / 2
