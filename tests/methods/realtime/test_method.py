"""Tests `realtime`, and `fast` as 4:2:0 has it: both solve roots, and warp luma and cells."""

from dataclasses import replace

import numpy as np
import pytest

from rigpipe.methods.base import Aberration, FrameParams
from rigpipe.methods.realtime import reference
from rigpipe.methods.realtime.weights import weights_for
from rigpipe.methods.stabilizing import SquareRoot
from rigpipe.raw.frame import NoiseModel
from tests.methods.captures import (
    CLEAN,
    aberration_errors,
    flat,
    inner,
    method_named,
    mosaic,
    noisy,
    rms,
    seen,
    shapes,
    solve,
    table,
)
from tests.support import PATTERNS

REALTIME = method_named("realtime")
METHODS = [REALTIME, method_named("realtime 420"), method_named("fast 420")]
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)


@pytest.mark.parametrize(
    ("steps", "noise"),
    [
        ((0.9, -0.6), NoiseModel()),
        ((1.45, 0.9), NoiseModel(2e-3, 4e-4)),
        ((1.62, 1.1), NoiseModel(read=1e-3)),
        ((2.3, 0.7), NoiseModel(1e-4, 1e-6)),
    ],
)
def test_kernels_agree_with_the_reference(steps, noise):
    samples = mosaic(shapes(420))
    samples = noisy(samples, (noise.shot * samples + noise.read) / 4)
    places, root = table(REALTIME, (209.3, 210.6), steps, 25), SquareRoot.of(noise)
    variance = noise.shot * samples.clip(0) + noise.read
    expected = reference.solve(weights_for(root.noise, 1), root, samples, variance, places)
    bias = root.inverse(noise, (1, 1, 1))[1] + root.offset
    error = (
        solve(REALTIME, samples, places, FrameParams("RGGB", noise))
        - bias
        - inner(REALTIME, expected)
    )
    assert np.abs(error).max() < 2e-4 and rms(error) < 1e-5


@each_method
@pytest.mark.parametrize("cfa", PATTERNS)
def test_a_flat_field_keeps_its_colour_and_a_ramp_its_place(method, cfa):
    params = replace(CLEAN, cfa=cfa)
    for color in (0.9, 0.02, 0.4), (0, 1, 0):
        for steps in (0.01, 0.7), (1.7, 0.3):
            rgb = solve(
                method,
                mosaic(flat(color, 400), cfa),
                table(method, (200.2, 199.7), steps, 40),
                params,
            )
            assert np.abs(rgb - flat(color, method.patch)).max() < 3e-6

    def ramps(x, y):
        return np.stack([x, y, 288 - 0.5 * x - 0.5 * y]) / 288

    places = table(method, (144.3, 143.9), (-0.8, 0.7), 10)
    samples = mosaic(ramps(*np.mgrid[:288, :288][::-1]), cfa)
    error = solve(method, samples, places, params) - ramps(*inner(method, places))
    assert np.abs(error.reshape(3, 64, 2, 64, 2).mean(axis=(2, 4))).max() * 288 < 0.02  # in samples


@each_method
@pytest.mark.parametrize("level", [0.003, 0.03, 0.5])
def test_a_noisy_flat_field_keeps_its_level_and_loses_most_of_its_noise(method, level):
    model, gains = NoiseModel(2e-3, 1e-5), (2.0, 1.0, 1.5)
    clean = mosaic(flat(level / np.array(gains)))
    params = FrameParams("RGGB", model, gains=gains)
    frames = (noisy(clean, model.shot * clean + model.read, seed) for seed in range(6))
    rgb = np.hstack([solve(method, each, table(method), params) for each in frames])
    sigma = np.sqrt(model.shot * level + model.read)
    assert np.abs(rgb.mean(axis=(1, 2)) - level).max() < 0.05 * sigma
    assert rms(rgb - level) < 0.4 * sigma


@each_method
@pytest.mark.parametrize("cfa", PATTERNS)
def test_error_grows_gently_with_the_noise(method, cfa):
    scene, places, errors = shapes(), table(method, steps=(0.8, 0.8), degrees=20), []
    for sigma in np.array([0, 8, 30, 80]) / 255:
        params = FrameParams(cfa, NoiseModel(read=sigma**2))
        rgb = solve(method, noisy(mosaic(scene, cfa), sigma**2), places, params)
        errors.append(rms(rgb - seen(method, scene, places)))
        assert errors[-1] < 0.012 + 0.35 * sigma
    assert errors == sorted(errors)


@each_method
@pytest.mark.parametrize(("step", "degrees"), [(2.5, 0), (3.3, 30), (8, 45)])
def test_a_coarse_axis_is_filtered_and_the_fine_axis_is_not(method, step, degrees):
    places = table(method, (0, 0), (step, 0.5), degrees)
    left, top = origin = (places.min(axis=(1, 2)).astype(int) // 2 * 2 - 80).tolist()
    y, x = np.mgrid[top:-top, left:-left]
    turned = (x + 1j * y) * np.exp(-1j * np.radians(degrees))

    def contrast(along, down):
        stripes = 0.5 + 0.2 * np.cos(2 * np.pi * (along * turned.real + down * turned.imag))
        rgb = solve(method, np.float32(stripes), places, origin=tuple(origin))
        return rgb[1].std() / stripes.std()

    assert contrast(0.85 / step, 0) < 0.15
    assert 0.88 < contrast(0.12 / step, 0) < 1.1
    assert 0.8 < contrast(0, 0.12) < 1.1


@each_method
def test_lateral_aberration_is_undone(method):
    aberration = Aberration((-400.0, 144.0), red=1.002, blue=0.9985)
    corrected, uncorrected = aberration_errors(method, aberration)
    assert corrected < 0.15 * uncorrected


@each_method
def test_hot_samples_are_repaired_and_a_clipped_sun_is_white(method):
    y, x = np.mgrid[:288, :288]
    gains, light = (2.0, 1.0, 1.6), 0.2 + 8 * np.exp(-((x - 144) ** 2 + (y - 144) ** 2) / 300)
    samples = mosaic(light / np.reshape(gains, (3, 1, 1))).clip(0, 1)
    samples[85:100:7, 85:200:9] = 1
    rgb = solve(
        method, samples, table(method), replace(CLEAN, gains=gains, neutral_highlights=True)
    )
    assert rgb[:, 58:70, 58:70].min() > 0.999 and np.ptp(rgb[:, 58:70, 58:70], axis=0).max() < 1e-4
    assert np.abs(rgb[:, :18] - light[80:98, 80:208]).max() < 0.005
