"""Tests the kernels against the reference, which test_reference.py tests against the paper."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigpipe.methods.paper import Paper, kernels, reference


def mosaic(seed, shape=(48, 56)):
    y, x = np.indices(shape)
    blocks = 0.3 + 0.25 * ((x + y // 3) // 9 % 2) + 0.1 * (x % 2) + 0.002 * y
    return (blocks + np.random.default_rng(seed).normal(0, 0.03, shape)).astype(np.float32)


def places_of(size, step, angle):
    y, x = (np.indices((size, size)) - size / 2) * step
    cos, sin = np.cos(angle), np.sin(angle)
    green = np.stack([27.3 + cos * x - sin * y, 23.6 + sin * x + cos * y])
    return np.stack([green * 1.01, green, green * 0.99]).astype(np.float32)


@given(
    seed=st.integers(0, 99),
    size=st.integers(2, 19),
    step=st.sampled_from([0, 0.05, 0.6, 1, 2.3, 9]),
    angle=st.floats(0, 6.3),
    preset=st.sampled_from([Paper.in_house, Paper.multi_fov]),
    fidelity=st.sampled_from(["previous", "interpolated"]),
    window=st.sampled_from([4, 6, 10]),
    mu=st.sampled_from([0.3, 1, 2]),
)
def test_kernels_match_the_reference(seed, size, step, angle, preset, fidelity, window, mu):
    paper = preset(fidelity=fidelity, window=window, mu=mu, iterations=3, tolerance=1e-7)
    y, places = mosaic(seed), places_of(size, step, angle)
    difference = kernels.solve_patch(y, places, paper) - reference.solve_patch(y, places, paper)
    assert np.abs(difference).max() < 1e-4


@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf, 3e38, -1e9, -1, 47.5, 55.9])
@pytest.mark.parametrize("shape", [(6, 6), (48, 56)])
def test_no_place_reads_outside_the_mosaic(wild, shape):
    # The mosaic lies amid NaN, which would spread from any sample read before or after it.
    count = shape[0] * shape[1]
    memory = np.full(3 * count, np.nan, np.float32)
    y = memory[count : 2 * count].reshape(shape)
    y[:] = 0.5
    places = places_of(8, 1, 0.3)
    places[np.random.default_rng(0).random(places.shape) < 0.5] = wild
    assert np.allclose(kernels.solve_patch(y, places, Paper()), 0.5)


def test_a_mosaic_smaller_than_the_window_is_refused():
    with pytest.raises(ValueError, match="cannot be solved"):
        kernels.solve_patch(mosaic(0, (4, 4)), places_of(8, 1, 0), Paper())
