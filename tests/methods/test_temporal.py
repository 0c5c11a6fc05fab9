"""Checks borrowing from neighbouring frames, on scenes whose motion is known."""

import cv2
import numpy as np
import pytest

from rigpipe import InputError, NoiseModel, Rectifier
from rigpipe.methods.base import Crop, FrameParams
from rigpipe.methods.temporal.merge import merged
from rigpipe.methods.temporal.shift_filters import STEPS, TAPS, shift_filters
from tests.methods.paper.test_method import mosaic_of
from tests.output.rigs import psnr
from tests.support import PATTERNS

SHAPE, SIGMA, INSIDE = (240, 320), 0.04, np.s_[40:-40, 40:-40]


def scene(dx=0.0, dy=0.0, seed=0):
    """Returns waves of many sizes, moved by so many samples."""
    random, (y, x) = np.random.default_rng(seed), np.indices(SHAPE, np.float32)
    rgb = np.full((*SHAPE, 3), 0.45, np.float32)
    for period in np.geomspace(7, 150, 16):
        angle, phase = random.uniform(0, 2 * np.pi, 2)
        along = (x - dx) * np.cos(angle) + (y - dy) * np.sin(angle)
        rgb += np.sin(2 * np.pi * along / period + phase)[..., None] * random.uniform(0.02, 0.04, 3)
    return rgb


def shot(rgb, seed, cfa="RGGB", sigma=SIGMA):
    noise = np.random.default_rng(seed).normal(0, sigma, SHAPE)
    return (mosaic_of(rgb, cfa) + noise).astype(np.float32)


def merge(*frames, cfa="RGGB"):
    params = FrameParams(cfa, NoiseModel(read=SIGMA**2))
    crop = merged([(Crop(frame, (0, 0)), params) for frame in frames])
    return crop.samples[: SHAPE[0], : SHAPE[1]], crop.noise_left[: SHAPE[0] // 2, : SHAPE[1] // 2]


def noise_share(samples, rgb, cfa="RGGB"):
    return np.mean((samples - mosaic_of(rgb, cfa))[INSIDE] ** 2) / SIGMA**2


@pytest.mark.parametrize("green_first", [False, True])
def test_a_shift_of_nothing_copies_and_any_shift_keeps_flat_colours(green_first):
    taps = shift_filters(green_first)[..., :TAPS].reshape(2 * STEPS + 1, -1, 3, 3, 4, 4)
    assert np.allclose(taps[STEPS, STEPS, 1, 1], np.eye(4), atol=1e-5)
    flat = np.array([0.5, 0.2, 0.9, 0.5] if green_first else [0.2, 0.5, 0.5, 0.9])
    assert np.allclose(np.einsum("yxrcpq,p->yxq", taps, flat), flat, atol=1e-5)


def test_a_still_scene_gives_nearly_the_mean_and_says_so():
    samples, left = merge(*(shot(scene(), seed) for seed in range(5)))
    share = noise_share(samples, scene())
    assert 0.19 < share < 0.25 and left.mean() == pytest.approx(share, rel=0.3)


@pytest.mark.parametrize("cfa", PATTERNS)
def test_a_pan_by_fractions_of_a_sample_is_followed(cfa):
    frames = [shot(scene(3.3 * n, -1.7 * n), n, cfa) for n in range(5)]
    assert noise_share(merge(*frames, cfa=cfa)[0], scene(), cfa) < 0.3


def test_a_change_of_exposure_is_allowed_for_and_does_not_show():
    frames = [shot(scene() * gain, n) for n, gain in enumerate((1, 0.8, 1.3, 1.5, 0.9))]
    samples = merge(*frames)[0]
    assert noise_share(samples, scene()) < 0.25
    assert np.mean(samples - frames[0]) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("other", [scene(seed=1), 0 * scene(), np.nan * scene(), 1e9 * scene()])
def test_another_scene_leaves_the_frame_alone(other):
    own = shot(scene(), 0)
    samples, left = merge(own, shot(other, 1), shot(other, 2))
    assert noise_share(samples, scene()) < 1.01 and np.median(left) > 0.9


def test_a_thing_that_was_elsewhere_leaves_no_ghost():
    def with_square(x):
        rgb = scene()
        rgb[100:130, x : x + 30] += 0.1
        return rgb

    samples = merge(*(shot(with_square(60 + 55 * n), n) for n in range(4)))[0]
    error = cv2.blur(samples - mosaic_of(with_square(60), "RGGB"), (20, 20))
    assert np.abs(error[110:120]).max() < 0.01


def test_each_frame_has_its_own_levels_and_clipped_samples_are_not_mixed():
    rgb = scene()
    rgb[100:140, 100:140] = 2
    noise, frames = NoiseModel(read=SIGMA**2), []
    for n, (black, white, gain) in enumerate([(200, 4000, 1), (64, 1023, 0.9), (500, 16000, 0.9)]):
        samples = np.rint(black + (white - black) * shot(rgb * gain, n).clip(0, 1)).astype("u2")
        params = FrameParams("RGGB", noise, (black,) * 4, white, neutral_highlights=True)
        frames.append((Crop(samples, (0, 0)), params))
    samples = (merged(frames).samples[: SHAPE[0], : SHAPE[1]] - 200) / 3800
    assert noise_share(samples, rgb.clip(0, 1)) < 0.45
    assert np.allclose(samples[100:140, 100:140], 1, atol=1e-5)


@pytest.mark.parametrize("method", ["fast", "best", "paper", "realtime"])
def test_the_rectifier_gains_by_neighbours(method):
    y, x = np.indices(SHAPE)[(slice(None), *INSIDE)]
    rectify, frames = Rectifier(x, y, SHAPE, method=method), [shot(scene(n), n) for n in range(5)]
    alone, helped = (psnr(rectify(frames[0], SIGMA, o) - scene()[INSIDE]) for o in ([], frames[1:]))
    assert helped > alone + (0 if method == "paper" else 2.5)


def test_the_rectifier_takes_tiny_frames_and_refuses_wrong_neighbours():
    y, x = np.indices((16, 18))
    rectify, frame = Rectifier(x, y, (16, 18)), np.full((16, 18), 0.5, np.float32)
    assert np.allclose(rectify(frame, 0.01, neighbors=np.array([frame] * 8)), 0.5, atol=1e-4)
    for neighbors, words in ([frame] * 9, "nearest 8"), ([frame.T], "sensor_shape"):
        with pytest.raises(InputError, match=words):
            rectify(frame, neighbors=neighbors)
