"""Tests what `fast` and `best` make of a scene. The benchmarks score them on photographs."""

from dataclasses import replace

import numpy as np
import pytest

from rigpipe.core.errors import InputError
from rigpipe.methods.base import Aberration, FrameParams
from rigpipe.methods.learned import reference
from rigpipe.methods.registry import get_method
from rigpipe.raw.frame import NoiseModel, Shading
from tests.methods.captures import (
    CLEAN,
    aberration_errors,
    flat,
    inner,
    mosaic,
    noisy,
    rms,
    seen,
    shapes,
    solve,
    table,
)
from tests.support import PATTERNS

pytestmark = pytest.mark.parametrize("method", ["fast", "best"], indirect=True)


@pytest.fixture
def method(request):
    return get_method(request.param)


def gaussian(sigma, cfa="RGGB"):
    return FrameParams(cfa, NoiseModel(read=sigma**2))


def test_an_unknown_name_lists_the_known_ones(method):
    with pytest.raises(InputError, match=method.name):
        get_method(method.name + "er")


@pytest.mark.parametrize("noise", [NoiseModel(), NoiseModel(2e-3, 4e-4)])
def test_kernels_agree_with_the_reference(method, noise):
    samples = mosaic(shapes())
    samples = noisy(samples, (noise.shot * samples + noise.read) / 4)
    places = table(method, (143.3, 144.6), (0.9, -0.6), 25)
    variance = noise.shot * samples.clip(0) + noise.read
    expected = inner(method, reference.solve(method.weights, samples, variance, places))
    error = solve(method, samples, places, FrameParams("RGGB", noise)) - expected
    # With no noise, the samples' last bits steer the gates in flat areas. Changing only those
    # moves the reference's own result by about 1e-4.
    assert np.abs(error).max() < (5e-5 if noise.read else 3e-4)
    assert rms(error) < 1e-5


@pytest.mark.parametrize("cfa", PATTERNS)
@pytest.mark.parametrize("sigma", [0, 0.1])
def test_a_flat_field_keeps_its_colour(method, cfa, sigma):
    for color in (0.9, 0.02, 0.4), (0, 1, 0), (0, 0, 0):
        for steps in (0.01, 0.7), (1.7, 0.3):
            places = table(method, (200.2, 199.7), steps, 40)
            rgb = solve(method, mosaic(flat(color, 400), cfa), places, gaussian(sigma, cfa))
            assert np.abs(rgb - flat(color, method.patch)).max() < 3e-6


@pytest.mark.parametrize("cfa", PATTERNS)
@pytest.mark.parametrize("sigma", [0, 0.06])
def test_a_ramp_is_not_shifted(method, cfa, sigma):
    def ramps(x, y):
        return np.stack([x, y, 288 - 0.5 * x - 0.5 * y]) / 288

    places = table(method, (144.3, 143.9), (-0.8, 0.7), 10)
    samples = mosaic(ramps(*np.mgrid[:288, :288][::-1]), cfa)
    error = solve(method, samples, places, gaussian(sigma, cfa)) - ramps(*inner(method, places))
    assert np.abs(error).max() * 288 < 0.02  # in samples


@pytest.mark.parametrize("cfa", PATTERNS)
def test_error_grows_gently_with_the_noise(method, cfa):
    scene, places = shapes(), table(method, steps=(0.8, 0.8), degrees=20)
    errors = []
    for sigma in np.array([0, 2, 8, 30, 80]) / 255:
        rgb = solve(method, noisy(mosaic(scene, cfa), sigma**2), places, gaussian(sigma, cfa))
        errors.append(rms(rgb - seen(method, scene, places)))
        assert errors[-1] < 0.006 + 0.35 * sigma
    assert errors == sorted(errors)


def test_exposure_changes_nothing_but_the_scale(method):
    samples, places = noisy(mosaic(shapes()), 0.02**2), table(method, steps=(0.9, 0.9))
    bright = solve(method, samples, places, gaussian(0.02))
    dim = solve(method, samples, places, replace(gaussian(0.02), gains=(1 / 32,) * 3))
    assert np.abs(32 * dim - bright).max() < 1e-3


def test_shadows_get_clean_and_keep_texture_fainter_than_the_highlights_noise(method):
    model = NoiseModel(shot=2e-3, read=1e-6)
    x = np.mgrid[:288, :288][1]
    texture = 0.012 * np.sin(x * 0.9)
    scene = np.where(x < 144, 0.02 + texture, 0.8) * flat((1, 1, 1))
    samples = noisy(mosaic(scene), model.shot * mosaic(scene) + model.read)
    places = table(method)
    error = solve(method, samples, places, FrameParams("RGGB", model)) - seen(method, scene, places)
    assert rms(error[..., :52]) < 0.5 * rms(texture)
    assert rms(error[..., 76:]) < 0.25 * np.sqrt(model.shot * 0.8)


def test_faint_row_banding_is_removed_with_the_noise(method):
    rows = 0.005 * np.random.default_rng(0).standard_normal((288, 1), np.float32)
    samples = noisy(mosaic(flat((0.1, 0.1, 0.1))), 0.02**2) + rows
    error = solve(method, samples, table(method), gaussian(0.02)) - 0.1
    assert rms(error.mean(axis=2)) < 0.4 * rms(rows)


def test_noise_that_gains_and_shading_amplify_is_still_removed(method):
    samples, places = noisy(mosaic(flat((0.05, 0.1, 0.06))), 0.01**2), table(method)
    shading = Shading(np.full((4, 2, 2), 4, np.float32), (0, 0), (288, 288))
    params = replace(gaussian(0.01), gains=(2, 1, 1 / 0.6), shading=shading)
    amplified = rms(0.01 * 4 * np.array(params.gains))
    assert rms(solve(method, samples, places, params) - 0.4) < 0.25 * amplified


@pytest.mark.parametrize(("step", "degrees"), [(2, 0), (3.3, 30), (8, 45), (30, 0)])
def test_a_coarse_axis_is_filtered_and_the_fine_axis_is_not(method, step, degrees):
    places = table(method, (0, 0), (step, 0.5), degrees)
    left, top = origin = (places.min(axis=(1, 2)).astype(int) // 2 * 2 - 160).tolist()
    y, x = np.mgrid[top:-top, left:-left]
    turned = (x + 1j * y) * np.exp(-1j * np.radians(degrees))

    def contrast(along, down):
        stripes = 0.5 + 0.2 * np.cos(2 * np.pi * (along * turned.real + down * turned.imag))
        rgb = solve(method, np.float32(stripes), places, origin=tuple(origin))
        return rms(rgb[1] - 0.5) / rms(stripes - 0.5)

    assert contrast(0.85 / step, 0) < 0.15
    assert 0.88 < contrast(0.12 / step, 0) < 1.1
    assert 0.88 < contrast(0, 0.12) < 1.1


def test_a_much_finer_view_is_smooth_and_denoised(method):
    samples = noisy(mosaic(flat((0.5, 0.4, 0.3))), 0.05**2)
    rgb = solve(method, samples, table(method, steps=(0.01, 1)), gaussian(0.05))
    assert rms(rgb - flat((0.5, 0.4, 0.3), method.patch)) < 0.25 * 0.05
    rgb = solve(method, mosaic(shapes()), table(method, steps=(0.05, 1)))
    slopes = np.diff(rgb)
    assert np.abs(np.diff(slopes)).max() < 0.2 * np.abs(slopes).max()


def test_lateral_aberration_is_undone(method):
    aberration = Aberration((-900.0, 144.0), red=1.002, blue=0.9985)
    corrected, uncorrected = aberration_errors(method, aberration)
    assert corrected < 0.15 * uncorrected


@pytest.mark.parametrize("gains", [(2.0, 1.0, 1.6), (0.5, 0.4, 0.9), (1.0, 1.0, 1.0)])
def test_a_clipped_sun_is_white(method, gains):
    y, x = np.mgrid[:288, :288]
    light = 0.2 + 8 * np.exp(-((x - 144) ** 2 + (y - 144) ** 2) / 900)
    shading = Shading(np.float32([1.3, 1.1, 1.1, 1.0])[:, None, None], (0, 0), (1, 1))
    scene = light * min(gains) / np.multiply(gains, (1.3, 1.1, 1.0))[:, None, None]
    params = replace(CLEAN, gains=gains, shading=shading, neutral_highlights=True)
    rgb = solve(method, mosaic(scene).clip(0, 1), table(method), params)
    assert rgb[:, 54:74, 54:74].min() > 0.999
    assert np.ptp(rgb[:, 54:74, 54:74], axis=0).max() < 1e-4
    assert np.ptp(rgb.clip(0, 1), axis=0).mean() < 0.02


def test_a_lamp_leaves_no_dots_in_the_dark_around_it(method):
    y, x = np.mgrid[:288, :288] - 144
    away = (x - 0.3 * y) / np.hypot(1, 0.3)
    scene = 0.005 + np.stack([np.exp(-((away - fringe) ** 2) / 2) for fringe in (0.6, 0, -0.3)])
    places = table(method)
    rgb = solve(method, mosaic(scene), places, FrameParams("RGGB", NoiseModel(1e-4, 1e-7)))
    distance = np.abs(seen(method, away[None], places)[0])
    # Ringing would go below the surroundings. What is left instead is a narrow glow above them.
    assert rgb[:, distance > 4].min() > 0.003
    assert rgb[:, distance > 7].max() < 0.009
