import numpy as np
import pytest

from rigpipe import FrameInfo
from rigpipe.raw.formats.decode import read_raw
from rigpipe.raw.sensor.clipping import ASSUMED_LEVEL, clipping_level
from tests.methods.captures import mosaic
from tests.support import PATTERNS, shared_data

NEUTRAL = np.array([0.5, 1, 0.7])[:, None, None]
Y, X = np.mgrid[:192, :256]


def level_of(light, clips_at=1.0, cfa="RGGB", sigma=0.0, seed=0, hot=0):
    """Exposes a scene of balanced RGB, on a sensor whose saturation is uneven by `sigma` too."""
    random = np.random.default_rng(seed)
    seen = mosaic(light * NEUTRAL, cfa).clip(0, clips_at) + random.normal(0, sigma, X.shape)
    seen.flat[random.choice(seen.size, hot)] = 1
    samples = np.rint(200 + 3800 * seen.clip(0, 1)).astype(np.uint16)
    return clipping_level(samples, FrameInfo(cfa, (200,) * 4, 4000, (2, 1, 1 / 0.7)))


@pytest.mark.parametrize("cfa", PATTERNS)
@pytest.mark.parametrize("level", [0.6, 0.83, 0.95, 1])
@pytest.mark.parametrize("end", [1.25, 3])  # only green clips, or every colour
def test_a_ramp_shows_where_the_sensor_stops(cfa, level, end):
    assert level_of(X / 255 * end * level, level, cfa) == pytest.approx(level, abs=0.02)


def test_a_small_lamp_among_hot_pixels_gives_a_steady_level_as_it_moves():
    lamps = (0.2 + 4 * (np.hypot(X - 30 - 7 * n, Y - 90 - n) < 12) for n in range(20))
    levels = [level_of(lamp, 0.8, sigma=0.004, seed=n, hot=40) for n, lamp in enumerate(lamps)]
    assert min(levels) > 0.78 and max(levels) < 0.8


@pytest.mark.parametrize("sigma", [0, 0.003, 0.02])
def test_bright_things_that_are_not_clipped_give_no_level(sigma):
    bars = np.array([X // 32 & bit > 0 for bit in (1, 2, 4)]) * 0.75
    wall = np.where(X > 80, np.array([0.1, 0.8, 0.05])[:, None, None], 0.1)
    waves = 0.45 + 0.3 * np.sin([X / 9, Y / 11, (X + Y) / 13])
    sky = np.multiply.outer((0.6, 0.8, 1.4), 0.4 + X / 500)
    for scene in 0 * X, 0 * X + 0.8, 0.7 / NEUTRAL + 0 * X, X / 320, bars, wall, waves, sky:
        assert level_of(scene, sigma=sigma) >= ASSUMED_LEVEL


def test_samples_that_rise_past_the_assumed_level_raise_it():
    assert level_of(X / 255 * 0.99) > 0.97


@pytest.mark.parametrize("shape", [(2, 2), (3, 5), (23, 22), (65, 31)])
def test_any_samples_give_a_level(shape):
    random = np.random.default_rng(0)
    for white in 1, 100, 255, 1023:
        samples = random.integers(0, 256, shape, np.uint8)
        assert 0.4 < clipping_level(samples, FrameInfo("GRBG", (0,) * 4, white)) <= 1


@pytest.mark.parametrize("name", ["front", "back"])
def test_a_fusion_clips_below_its_white_level(name):
    frame = read_raw(shared_data(f"fusion/{name}.dng"))
    commonest = 14_000 + np.bincount(frame.samples.ravel())[14_000:].argmax()
    assert 0 < commonest / frame.info.white - clipping_level(frame.samples, frame.info) < 0.025
