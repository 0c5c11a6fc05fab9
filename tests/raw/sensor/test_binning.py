"""Checks binned mosaics against integrals over each colour's samples, and their parameters."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import binary_erosion

from rigpipe.methods.base import Aberration, FrameParams
from rigpipe.raw.frame import NoiseModel
from rigpipe.raw.sensor.binning import BINNING_REACH, bin_mosaic, binned_position, binned_variance
from rigpipe.render.stage import CameraFrame
from rigpipe.render.task import CameraParams

FACTORS = pytest.mark.parametrize("factor", [2, 3, 4, 5, 6, 8])


def overlaps(length, factor):
    """Returns (binned, length) weights: how much of each sample's cell lies in each square."""
    blocks, at = np.arange(length // factor // 2 * 2)[:, None], np.arange(-2 * factor, 2 * length)
    middles = blocks * factor + (factor - 1) / 2
    shared = np.minimum(at + 1, middles + factor) - np.maximum(at - 1, middles - factor)
    own = [np.arange(phase, length, 2) for phase in range(2)]
    weights = np.zeros((len(blocks), length))
    for column, place in enumerate(at if len(blocks) else ()):
        nearest = own[place % 2][np.abs(own[place % 2] - place).argmin()]
        weights[place % 2 :: 2, nearest] += shared[place % 2 :: 2, column].clip(0) / (2 * factor)
    return weights


@given(
    st.integers(2, 16),
    st.integers(1, 150),
    st.integers(1, 70),
    st.sampled_from([("u1", 255), ("u2", 4095), ("u2", 8191), ("u2", 65535)]),
)
def test_each_sample_is_its_colours_mean_about_its_block(factor, height, width, kind):
    dtype, white = kind
    samples = np.random.default_rng(0).integers(0, 2 * white, (height, width)).clip(0, white)
    binned = bin_mosaic(samples.astype(dtype), factor)
    expected = overlaps(height, factor) @ samples @ overlaps(width, factor).T
    assert (binned.shape, binned.dtype) == (expected.shape, dtype)
    assert np.abs(binned - expected).max(initial=0) < 1
    assert (bin_mosaic(np.full((height, width), white, dtype), factor) == white).all()
    assert binned_position(np.arange(factor, 2 * factor).mean(), factor) == 1


@FACTORS
def test_stripes_at_a_colours_new_sampling_frequency_vanish(factor):
    y, x = np.indices((160, 160)) * np.pi / factor
    samples = np.rint(2000 + 900 * np.sin(x + 0.4) + 900 * np.sin(y + 1.1)).astype("u2")
    assert np.abs(bin_mosaic(samples, factor)[1:-1, 1:-1] - 2000.0).max() <= 1


@FACTORS
def test_the_noise_falls_by_the_stated_share_with_no_bias(factor):
    samples = np.random.default_rng(0).normal(1000, 100, (1200, 1200)).round().astype("u2")
    binned = bin_mosaic(samples, factor)
    assert binned.var() / samples.var() == pytest.approx(binned_variance(factor), rel=0.04)
    assert binned.mean() == pytest.approx(samples.mean(), abs=0.05)


@FACTORS
def test_no_black_reaches_past_the_stated_rim(factor):
    lit = np.hypot(*(np.indices((240, 240)) - 117.3)) < 100
    blocks = lit.reshape(240 // factor, factor, -1, factor).all(axis=(1, 3))
    usable = binary_erosion(blocks, np.ones((3, 3)), BINNING_REACH)
    assert (bin_mosaic(lit * np.uint16(4000), factor)[usable] == 4000).all()


def test_a_binned_input_has_the_noise_and_aberration_of_its_mosaic():
    aberration = Aberration((301.5, 200.0), 1.002, 0.999)
    params = FrameParams("RGGB", NoiseModel(1e-3, 1e-5), aberration=aberration)
    frame = CameraFrame("a", "a", 1, CameraParams(params), {0: params})
    binned = frame.input(SimpleNamespace(binning=4))
    green = np.array([40.0, 390.0])

    def red(aberration, place):
        return aberration.center + aberration.red * (place - aberration.center)

    for own in binned.params.frame, binned.neighbors[0]:
        assert own.noise.shot == pytest.approx(1e-3 * binned_variance(4))
        assert np.allclose(
            red(own.aberration, binned_position(green, 4)),
            binned_position(red(aberration, green), 4),
        )
