"""Renders chessboards as a known lens sees them."""

import functools

import cv2
import numpy as np

from rigpipe.geometry.pose import rotation

BOARD = (8, 6)


def board_poses(lens, count, seed, distance=(5, 9), tilt=35):
    """Returns rotations and positions, in squares, of boards wholly in view, many at the rim."""
    random = np.random.default_rng(seed)
    outline = np.array([(x, y, 0) for x in np.linspace(-5, 5, 7) for y in np.linspace(-4, 4, 7)])
    poses = []
    while len(poses) < count:
        off_axis = np.degrees(lens.max_angle) * np.sqrt(random.uniform())
        towards = rotation(roll=random.uniform(0, 360)) @ rotation(yaw=off_axis)
        turn = towards @ rotation(*random.uniform(-tilt, tilt, 2), random.uniform(0, 360))
        position = towards[:, 2] * random.uniform(*distance)
        pixels = lens.project(outline @ turn.T + position)
        if ((pixels > 0) & (pixels < lens.size)).all():
            poses.append((turn, position))
    return poses


def true_corners(lens, poses, bow=0.0):
    y, x = np.mgrid[-2.5:3, -3.5:4]
    grid = np.stack([x, y, bow * x * x], axis=-1)
    return np.array([lens.project(grid @ turn.T + position) for turn, position in poses])


@functools.lru_cache(maxsize=2)
def _supersampled_rays(lens):
    width, height = lens.size
    y, x = (np.indices((2 * height, 2 * width)) - 0.5) / 2
    return lens.unproject(np.stack([x, y], axis=-1)).astype(np.float32)


def render(lens, poses, noise=0.01):
    """Yields pictures from 0 to 1: black outside the lens's field, grey round the board."""
    rays = _supersampled_rays(lens)
    background = np.where(np.isnan(rays[..., 0]), np.float32(0.01), np.float32(0.5))
    random = np.random.default_rng(0)
    for turn, position in poses:
        origin = (-position @ turn).astype(np.float32)
        along = (rays.reshape(-1, 3) @ turn.astype(np.float32)).reshape(rays.shape)
        with np.errstate(all="ignore"):
            distance = -origin[2] / along[..., 2]
            u, v = origin[0] + distance * along[..., 0], origin[1] + distance * along[..., 1]
        paper = (distance > 0) & (abs(u) < 5.2) & (abs(v) < 4.2)
        u, v = u[paper], v[paper]
        dark = (abs(u) < 4.5) & (abs(v) < 3.5) & (np.cos(np.pi * u) * np.cos(np.pi * v) > 0)
        picture = background.copy()
        picture[paper] = np.where(dark, 0.08, 0.9)
        picture = cv2.resize(
            cv2.GaussianBlur(picture, (0, 0), 1.2), lens.size, interpolation=cv2.INTER_AREA
        )
        yield np.clip(picture + random.normal(0, noise, picture.shape), 0, 1)


def worst_difference(lens, truth, degrees):
    """Returns the largest error in pixels, within so many degrees of the axis."""
    y, x = np.mgrid[: truth.size[1] : 5, : truth.size[0] : 5]
    pixels = np.stack([x, y], axis=-1)
    rays = truth.unproject(pixels)
    inside = rays[..., 2] > np.cos(np.radians(degrees))
    return np.linalg.norm(lens.project(rays[inside]) - pixels[inside], axis=-1).max()
