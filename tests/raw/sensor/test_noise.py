from functools import cache

import cv2
import numpy as np
import pytest

from rigpipe.raw.formats.decode import read_raw
from rigpipe.raw.frame import FrameInfo, NoiseModel, RawFrame, sites
from rigpipe.raw.sensor.noise import estimate_noise_of, measure_noise
from tests.support import PATTERNS, shared_data

MODEL = NoiseModel(1e-3, 2e-5)


@cache
def scene(side=512):
    """A ramp with patches of strong texture, in a colour."""
    random = np.random.default_rng(0)
    texture = cv2.GaussianBlur(random.normal(size=(side, side)), (0, 0), 1)
    busy = cv2.resize(random.random((8, 8)), (side, side), interpolation=cv2.INTER_NEAREST) < 0.7
    grey = np.linspace(0.05, 0.9, side) ** 2 * np.exp(0.5 * texture * busy)
    light = grey * np.tile([[0.5, 1], [1, 0.7]], (side // 2, side // 2))
    light.flags.writeable = False  # tests share it
    return light


def noisy(clean, model=MODEL):
    random = np.random.default_rng(1)
    light = random.poisson(clean / model.shot) * model.shot if model.shot else clean
    return (light + random.normal(0, model.read**0.5, clean.shape)).astype(np.float32)


def assert_close(found, model=MODEL, levels=(0.03, 0.2, 0.6), within=0.07):
    sigmas = [np.sqrt(m.shot * np.array(levels) + m.read) for m in (found, model)]
    np.testing.assert_allclose(*sigmas, rtol=within)


@pytest.mark.parametrize(
    "model", [NoiseModel(1e-4, 1e-6), MODEL, NoiseModel(2e-2, 1e-3), NoiseModel(0, 3e-3)]
)
@pytest.mark.parametrize("clipped", [False, True])
def test_noise_of_any_strength_under_texture(model, clipped):
    samples = noisy(scene(), model)
    assert_close(estimate_noise_of(samples.clip(0, 1) if clipped else samples), model)


def test_a_frame_that_is_half_blown_out():
    assert_close(estimate_noise_of(noisy(scene() * 5).clip(None, 0.93)))


def test_a_sensor_that_saturates_unevenly_below_white():
    wells = np.random.default_rng(3).normal(0.92, 0.002, (512, 512))
    assert_close(estimate_noise_of(np.minimum(noisy(scene() * 5), wells)))


def test_a_dark_frame_that_is_clipped_at_black():
    model = NoiseModel(1e-3, 4e-4)
    found = estimate_noise_of(noisy(scene() * 0.05, model).clip(0))
    assert_close(found, model, levels=(0.005, 0.02), within=0.1)


def test_a_colour_that_is_black_throughout():
    samples = noisy(scene())
    samples[1::2, 1::2] = 0
    assert_close(estimate_noise_of(samples))


@pytest.mark.parametrize("paint", [0, 0.5, np.nan])
def test_a_painted_surround(paint):
    y, x = np.mgrid[:512, :512] - 256
    assert_close(estimate_noise_of(np.where(np.hypot(x, y) < 200, noisy(scene()), paint)))


@pytest.mark.parametrize("level", [0.02, 0.3, 0.8])
def test_one_area_that_was_smoothed(level):
    samples = noisy(scene())
    samples[:56] = noisy(np.full((56, 512), level), MODEL.scaled(0.05))
    assert_close(estimate_noise_of(samples))


def test_hot_and_dead_pixels():
    samples, random = noisy(scene()), np.random.default_rng(2)
    samples.flat[random.integers(0, samples.size, 600)] = random.integers(0, 2, 600)
    assert_close(estimate_noise_of(samples))


@pytest.mark.parametrize("level", [0, 0.3])
def test_a_frame_of_one_level(level):
    found = estimate_noise_of(noisy(np.full((256, 256), level)))
    assert_close(found, levels=[level])
    assert found.shot < 2 * MODEL.shot


def test_frames_without_noise():
    squares = np.kron(np.random.default_rng(0).random((20, 20)), np.ones((13, 13)))
    board = np.kron(np.indices((20, 20)).sum(axis=0) % 2, np.ones((13, 13))) * 0.6 + 0.2
    ramp = np.tile(np.linspace(0, 1, 256), (256, 1))
    for clean in (scene(), squares, board, ramp, np.zeros((64, 64)), np.ones((64, 64))):
        found = estimate_noise_of(clean.astype(np.float32))
        assert np.sqrt(found.shot * 0.3 + found.read) < 0.5 / 255


@pytest.mark.parametrize(("shape", "within"), [((16, 16), 0.5), ((33, 47), 0.25), ((64, 64), 0.15)])
def test_small_frames(shape, within):
    assert_close(estimate_noise_of(noisy(np.full(shape, 0.2))), levels=[0.2], within=within)


def test_a_frame_too_small_to_measure():
    assert estimate_noise_of(noisy(np.full((4, 6), 0.2))) == NoiseModel()


@pytest.mark.parametrize("cfa", PATTERNS)
def test_a_frame_is_measured_in_its_own_levels_inside_its_circle(cfa):
    y, x = np.mgrid[:768, :768] - 384
    inside = np.hypot(x, y) < 300
    light = np.where(inside, noisy(scene(768)), noisy(scene(768), MODEL.scaled(0.2)))
    info, samples = FrameInfo(cfa, (200, 900, 500, 300), 4000), np.empty(light.shape, np.uint16)
    for (left, top), black in zip(sites(cfa), info.black, strict=True):
        counts = light[top::2, left::2] * (4000 - black) + black
        samples[top::2, left::2] = counts.round().clip(0, 4000)
    found = measure_noise(RawFrame(samples, info), inside).model
    assert_close(found)
    assert found == measure_noise(RawFrame(samples.copy(), info), inside).model


def test_a_real_sensor_agrees_with_the_scatter_in_its_grey_patches():
    frame = read_raw(shared_data("raw/nikon_d2h.nef"))
    found = measure_noise(frame, None).model
    for x, y in ((972, 1124), (1354, 1108), (1730, 1090)):
        green = frame.samples[y - 40 : y + 40 : 2, x - 40 : x + 40 : 2] / frame.info.white
        scatter = np.diff(green).std() / np.sqrt(2)
        assert np.sqrt(found.shot * green.mean() + found.read) == pytest.approx(scatter, rel=0.25)
