import numpy as np
import pytest

from rigpipe import InputError, NoiseModel, Rectifier
from rigpipe.raw.frame import sites
from rigpipe.tiling import schedule
from tests.support import PATTERNS

METHODS = ("fast", "best", "paper", "realtime")


def mosaic(rgb, cfa="RGGB"):
    bayer = np.empty(rgb.shape[:2], np.float32)
    for (x, y), channel in zip(sites(cfa), (0, 1, 1, 2), strict=True):
        bayer[y::2, x::2] = rgb[y::2, x::2, channel]
    return bayer


def ramps(x, y):
    return np.stack([0.2 + x / 400, 0.3 + (x + y) / 800, 0.7 - y / 400], axis=-1)


def turned_grid(size, middle, scale=0.8, angle=0.4):
    v, u = np.mgrid[:size, :size] - (size - 1) / 2
    cosine, sine = scale * np.cos(angle), scale * np.sin(angle)
    return middle + cosine * u - sine * v, middle + sine * u + cosine * v


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cfa", PATTERNS)
def test_ramps_come_out_where_the_map_says(method, cfa):
    map_x, map_y = turned_grid(100, middle=80)
    bayer = mosaic(ramps(*np.mgrid[:161, :159][::-1]), cfa)
    rgb = Rectifier(map_x, map_y, bayer.shape, cfa, method)(bayer, noise=0.0)
    assert (rgb.shape, rgb.dtype) == ((100, 100, 3), np.float32)
    error = (rgb - ramps(map_x, map_y))[10:-10, 10:-10]
    assert np.abs(error.mean(axis=(0, 1))).max() < 0.1 / 400  # a tenth of a pixel


@pytest.mark.parametrize("method", METHODS)
def test_neither_the_rim_nor_the_sensors_edge_bleeds_black(method):
    y, x = np.mgrid[:120, :160]
    colour = np.array([0.7, 0.5, 0.3])
    bayer = mosaic(np.where((np.hypot(x - 80, y - 60) < 70)[..., None], colour, 0))
    map_x, map_y = turned_grid(200, middle=70)
    map_x[np.hypot(map_x - 80, map_y - 60) > 69] = np.nan
    rectify = Rectifier(map_x, map_y, bayer.shape, method=method)
    rgb = rectify(bayer, noise=0.01)
    assert np.array_equal(rectify.valid, np.isfinite(map_x) & (np.abs(map_y - 59.5) <= 60))
    assert np.abs(rgb[rectify.valid] - colour).max() < 0.01
    assert not rgb[~rectify.valid].any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [0.3, 1.0, 2.5])
def test_how_patches_are_grouped_into_tiles_changes_no_pixel(method, scale, monkeypatch):
    side = int(300 * scale) + 100
    bayer = np.random.default_rng(0).uniform(0.3, 0.5, (side, side)).astype(np.float32)
    maps = turned_grid(210, middle=side / 2, scale=scale)
    together = Rectifier(*maps, bayer.shape, method=method)(bayer, noise=0.03)
    monkeypatch.setattr(schedule, "_MAX_TILE_PIXELS", 1)
    apart = Rectifier(*maps, bayer.shape, method=method)(bayer, noise=0.03)
    assert np.abs(together - apart).max() < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_any_map_at_all_gives_finite_pixels(seed):
    random = np.random.default_rng(seed)
    shape, size = random.integers(2, 70, 2), random.integers(1, 120, 2)
    maps = random.uniform(-20, 90, (2, *size))
    maps[random.random(maps.shape) < 0.05] = random.choice([np.nan, np.inf, -1, 1e30])
    rgb = Rectifier(*maps, tuple(shape))(random.random(shape), noise=NoiseModel(1e-3, 1e-4))
    assert rgb.shape == (*size, 3) and np.isfinite(rgb).all()


def test_automatic_noise_denoises_and_leaves_the_frame_alone():
    bayer = np.random.default_rng(1).normal(0.4, 0.04, (200, 200)).astype(np.float32)
    before, rectify = bayer.copy(), Rectifier(*turned_grid(100, middle=100), bayer.shape)
    assert rectify(bayer).std() < rectify(bayer, noise=0).std() / 3
    assert np.array_equal(bayer, before)


def test_mistakes_are_named():
    x, y = turned_grid(8, middle=10)
    rectify, frame = Rectifier(x, y, (20, 30)), np.zeros((20, 30), np.float32)
    for call, said in [
        (lambda: Rectifier(x, y[:4], (20, 30)), "map_y"),
        (lambda: Rectifier(x, y, (20, 30, 3)), "sensor_shape"),
        (lambda: Rectifier(x, y, (20, 30), cfa="RGBG"), "GBRG"),
        (lambda: Rectifier(x, y, (20, 30), method="quick"), "fast, best, paper"),
        (lambda: rectify(frame.T), r"\(30, 20\)"),
        (lambda: rectify(frame.astype(np.uint16)), "white at 1"),
        (lambda: rectify(frame, noise=15), "fraction"),
        (lambda: rectify(frame, noise=float("nan")), "fraction"),
    ]:
        with pytest.raises(InputError, match=said):
            call()
