import itertools
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtr

from rigpipe.methods.base import Crop, FrameParams
from rigpipe.methods.preprocessing import CONTEXT, preprocess
from rigpipe.raw.frame import RED_POSITION, NoiseModel, Shading
from tests.methods.captures import CLEAN, flat, mosaic, noisy, rms, shapes
from tests.support import PATTERNS, shared_data

INSIDE = np.s_[CONTEXT:-CONTEXT, CONTEXT:-CONTEXT]


def preprocessed(samples, params=CLEAN):
    """In the frame's own phase again."""
    result, (x, y) = preprocess(Crop(samples, (0, 0)), params)
    return result[-y : len(samples) - y, -x : samples.shape[1] - x]


@pytest.mark.parametrize("cfa", PATTERNS)
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32, ">u2"])
def test_levels_gains_and_shading_follow_the_colours(cfa, dtype):
    rng = np.random.default_rng(1)
    shading = Shading(rng.uniform(1, 2, (4, 3, 4)).astype(np.float32), (2.5, 30.0), (11.0, 9.5))
    params = FrameParams(cfa, NoiseModel(read=1), (9, 10, 11, 12), 250, (2, 1, 1.5), shading)
    samples = rng.integers(0, 256, (36, 50)).astype(dtype)
    result, origin = preprocess(Crop(samples, (-4, 22)), params)

    dx, dy = RED_POSITION[cfa]
    assert origin == (-4 - dx, 22 - dy)
    axes = 30 + 9.5 * np.arange(3), 2.5 + 11 * np.arange(4)
    for (row, column), sample in np.ndenumerate(samples):
        if (row + column) % 7 == 0:
            phase = 2 * ((row + dy) % 2) + (column + dx) % 2
            place = np.clip(22 + row, 30, 49), np.clip(column - 4, 2.5, 35.5)
            gain = (
                RegularGridInterpolator(axes, shading.gains[phase])(place) * (2, 1, 1, 1.5)[phase]
            )
            expected = gain * (float(sample) - 9 - phase) / (250 - 9 - phase)
            assert result[row + dy, column + dx] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("cfa", PATTERNS)
@pytest.mark.parametrize("sigma", [0, 0.02])
def test_hot_and_dead_pixels_are_repaired(cfa, sigma):
    good = noisy(mosaic(0.7 * flat((0.5, 0.6, 0.4)) + 0.3 * shapes(), cfa), sigma**2)
    bad = good.copy()
    bad[10::23, 10::23], bad[21::23, 21::23] = 1, 0
    repaired = preprocessed(bad, FrameParams(cfa, NoiseModel(read=sigma**2)))
    assert np.abs(repaired - good)[INSIDE].max() < 0.06 + 4 * sigma


def test_two_hot_pixels_of_one_colour_side_by_side_are_repaired():
    samples = np.full((32, 32), 0.2, np.float32)
    samples[10, 10] = samples[10, 12] = samples[21, 20] = samples[23, 22] = 1
    assert np.allclose(preprocessed(samples), 0.2)


def test_stars_and_hairlines_are_not_defects():
    scene = np.zeros((96, 96), np.float32)
    scene[10:90:13, 10:40:13] = 1
    scene = cv2.GaussianBlur(scene, (0, 0), 0.65)
    scene[:, 50] = scene[45, 55:] = 0.9
    cv2.line(scene, (60, 5), (90, 35), 0.9)
    assert np.array_equal(preprocessed(scene), scene)


@pytest.mark.parametrize("cfa", PATTERNS)
@pytest.mark.parametrize("color", [(0.4, 1, 0.65), (0.7, 1, 0.3), (0.3, 0.8, 1)])
@pytest.mark.parametrize("width", [0.9, 1.0, 1.5])  # at half height, in samples
def test_sharp_stars_keep_their_light_among_hot_pixels_that_go(cfa, color, width):
    rng, sigma = np.random.default_rng(0), 0.002
    x, y = 16 * np.mgrid[1:12, 1:12].reshape(2, -1, 1) + rng.uniform(-1, 1, (2, 121, 1))
    edges, spread = np.arange(193) - 0.5, width / 2.355
    across, down = (np.diff(ndtr((edges - each) / spread)) for each in (x, y))
    light = 0.01 + 0.8 * down.T @ across
    good = noisy(mosaic(np.multiply.outer(color, light), cfa), sigma**2)
    bad = good.copy()
    hot = np.s_[8:-8:16, 7:-8:16]
    bad[hot] += rng.uniform(0.08, 0.9, bad[hot].shape)
    error = np.abs(preprocessed(bad, FrameParams(cfa, NoiseModel(read=sigma**2))) - good)
    assert error[hot].max() < 6 * sigma
    error[hot] = 0
    assert error[INSIDE].max() < 1e-6


def test_a_sharp_photograph_is_left_alone():
    photo = cv2.imread(str(shared_data("kodak/kodim08.png")))[..., ::-1] / 255
    samples = mosaic(np.moveaxis(photo, -1, 0))
    assert rms((preprocessed(samples) - samples)[INSIDE]) < 10 ** (-50 / 20)


@pytest.mark.parametrize(
    ("raw", "expected"),
    [
        ((1, 1, 1), (2, 2, 2)),
        ((0.95, 0.95, 0.95), (1.9, 1.9, 1.9)),  # a sensor that clips below its white level
        ((0.6, 0.95, 0.8), (1.2, 1.2, 1.2)),  # grey, with only green clipped
        ((0.9, 0.95, 0.95), (1.8, 1.8, 1.8)),  # and with blue too
        ((0.45, 1, 0.96), (0.9, 1.296**0.5, 1.44)),  # a sky stays blue
        ((1, 0.2, 0.1), (2, 0.2, 0.15)),  # a red lamp stays red
        ((0.8, 0.85, 0.8), (1.6, 0.85, 1.2)),  # nothing is clipped, so nothing is cut
        ((0.4, 0.85, 0.2), (0.8, 0.85, 0.3)),
    ],
)
def test_highlights_are_neutralized_only_when_asked(raw, expected):
    samples, params = mosaic(flat(raw, 16)), replace(CLEAN, gains=(2, 1, 1.5))
    raised = preprocessed(samples, replace(params, neutral_highlights=True))
    assert np.allclose(raised, mosaic(flat(expected, 16)))
    cut = preprocessed(samples, replace(params, neutral_highlights=True, cut_highlights=True))
    assert np.allclose(cut, mosaic(flat(expected, 16)).clip(0, 1))
    assert np.allclose(preprocessed(samples, params), samples * mosaic(flat((2, 1, 1.5), 16)))


@pytest.mark.parametrize("cfa", PATTERNS)
@pytest.mark.parametrize("slope", [0, 1, -1, 0.3, 1e3])
def test_no_clipped_green_is_left_low_at_the_edge_of_a_blown_sky(cfa, slope):
    y, x = np.mgrid[:48, :48] - 24
    gains = np.array([2, 1, 1.5])
    for shift, side in itertools.product((0.4, 1.4), (1, -1)):
        blown = side * (x - shift - slope * (y - shift)) > 0
        samples = mosaic(np.where(blown, 5, 0.1) / gains[:, None, None], cfa).clip(0, 1)
        params = FrameParams(cfa, NoiseModel(read=1), gains=tuple(gains), neutral_highlights=True)
        rebuilt = preprocessed(samples, params)[INSIDE]
        assert np.allclose(rebuilt[~blown[INSIDE]], 0.1)
        assert np.quantile(rebuilt[blown[INSIDE]], 0.005) > 1.85
