import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rigpipe.raw.sensor.binning import bin_mosaic, binned_position


@given(st.integers(1, 8), st.integers(0, 70), st.integers(0, 70), st.sampled_from(["u1", "u2"]))
def test_each_sample_is_the_mean_of_its_colour_in_its_block(half, height, width, dtype):
    factor = 2 * half
    samples = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (height, width), dtype)
    binned = bin_mosaic(samples, factor)
    assert binned.shape == (height // factor // 2 * 2, width // factor // 2 * 2)
    for y, x in np.ndindex(binned.shape):
        block = samples[y * factor : (y + 1) * factor, x * factor : (x + 1) * factor]
        assert abs(binned[y, x] - block[y % 2 :: 2, x % 2 :: 2].mean()) <= 0.5
    assert binned_position(np.arange(factor, 2 * factor).mean(), factor) == 1
