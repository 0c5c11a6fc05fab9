"""Tests the training pictures and the captures that are simulated from them."""

from fnmatch import fnmatch

import cv2
import numpy as np
import pytest

from benchmarks.protocols.cases import KODAK_IMAGES
from training.noise import gaussian_noise, merged_noise, sensor_noise
from training.scenes import SCENE_SIDE, cut_scenes
from training.sources import Source, load_sources, read_pictures


def test_no_source_names_a_picture_that_is_scored():
    scored = [f"kodak/kodim{number:02d}.png" for number in KODAK_IMAGES]
    scored += ["mcmaster/2.tif", "york/box/fisheye/0001.bmp", "video/city/00000003.png"]
    patterns = [
        f"{source.folder}/{files}".lstrip("/")
        for source in load_sources()
        for files in source.files
        if not source.package
    ]
    assert any(fnmatch("kodak/kodim02.png", pattern) for pattern in patterns)
    assert not [name for name in scored for pattern in patterns if fnmatch(name, pattern)]


def test_pictures_are_found_inside_a_qt_resource_file(tmp_path):
    photo = np.random.default_rng(0).integers(0, 256, (300, 400, 3), np.uint8)
    files = [cv2.imencode(".webp", p)[1].tobytes() for p in (photo, photo[:32, :32], photo[::-1])]
    (tmp_path / "a.rcc").write_bytes(b"qres" + b"\0\0\1\2".join(files) + b"names")
    pictures = list(read_pictures(Source(["*.rcc"], 1, "", ""), tmp_path))
    np.testing.assert_array_equal(pictures, [photo[..., ::-1], photo[::-1, :, ::-1]])
    with pytest.raises(SystemExit, match=r"has no \*\.png"):
        list(read_pictures(Source(["*.png"], 1, "", ""), tmp_path))


@pytest.mark.parametrize("largest", [0.3, 0.5, 1])
def test_a_picture_is_never_cut_larger_than_its_source_allows(largest):
    period, (_, x) = 40, np.indices((1500, 1500))
    stripes = np.uint8(128 + 100 * np.sin(2 * np.pi * x / period))[..., None].repeat(3, 2)
    for scene in cut_scenes(stripes, largest, 4, np.random.default_rng(0)):
        assert scene.shape == (SCENE_SIDE, SCENE_SIDE, 3)
        spectrum = np.abs(np.fft.fftshift(np.fft.fft2(scene[..., 0] - scene.mean())))
        peak = np.array(np.unravel_index(spectrum.argmax(), spectrum.shape)) - SCENE_SIDE // 2
        assert 0.45 < SCENE_SIDE / np.hypot(*peak) / period / largest < 1.1


@pytest.mark.parametrize("merged", [False, True])
@pytest.mark.parametrize("kind", [gaussian_noise, sensor_noise])
def test_noise_has_about_the_variance_that_the_model_is_told(kind, merged):
    rng, cells = np.random.default_rng(0), np.tile(np.linspace(0.1, 0.9, 48), (4, 48, 1))
    for _ in range(20):
        noise, variance, _ = kind(cells, 0.03, rng)
        if merged:
            noise, variance = merged_noise(noise, variance, rng)
        assert abs(noise.mean()) < 0.002
        assert 0.7 < np.mean(noise**2 / variance) < 1.5


def test_some_sensors_have_row_banding():
    rng, cells = np.random.default_rng(0), np.full((4, 48, 48), 0.2)
    noises = [sensor_noise(cells, 0.03, rng)[0][1] for _ in range(60)]
    over_white = [48 * noise.mean(axis=1).var() / noise.var() for noise in noises]
    assert min(over_white) < 1 and max(over_white) > 3
