"""Makes rays to try lenses on, and projects them with OpenCV as the reference."""

import cv2
import numpy as np


def rays_within(angle, count=1000):
    random = np.random.default_rng(0)
    off_axis, around = random.uniform(0, angle, count), random.uniform(0, 2 * np.pi, count)
    across = np.sin(off_axis)
    return np.stack([across * np.cos(around), across * np.sin(around), np.cos(off_axis)], axis=-1)


def matrix_of(fx, fy, cx, cy):
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], float)


def by_opencv(model, rays, matrix, terms):
    still, terms = np.zeros(3), np.array(terms, float).ravel()
    project = cv2.projectPoints if model == "pinhole" else cv2.fisheye.projectPoints
    return project(rays[None], still, still, matrix, terms)[0].reshape(-1, 2)


def assert_round_trip(lens, count=1000):
    rays = rays_within(lens.max_angle, count)
    edge = lens.max_angle * (1 - 1e-6)
    rays[:, 2][:20] = np.cos(edge)
    rays[:20, :2] *= np.sin(edge) / np.linalg.norm(rays[:20, :2], axis=1, keepdims=True)
    pixels = lens.project(rays)
    back = lens.unproject(pixels)
    np.testing.assert_allclose(back, rays, atol=1e-5, rtol=0)
    np.testing.assert_allclose(lens.project(back), pixels, atol=1e-3, rtol=0)
