"""Tests Winograd's convolution against the plain sum, at sizes that no shipped network has."""

import numpy as np
import pytest
from numba import njit

from rigpipe.methods.learned.convolution import PITCH
from rigpipe.methods.learned.winograd import convolve_paired_row, pack_paired_weights

INPUTS, ROW = 5, 8  # planes that are read, and planes from one row to the next


@njit
def convolve(*arguments):
    convolve_paired_row(*arguments)


@pytest.mark.parametrize(("outputs", "dilation"), [(8, 1), (6, 3)])
def test_both_rows_of_a_pair_are_the_plain_convolution(outputs, dilation):
    rng = np.random.default_rng(0)
    weights, bias = rng.normal(size=(outputs, INPUTS, 3, 3)), rng.normal(size=outputs)
    packed = pack_paired_weights(weights, bias)
    planes = rng.normal(size=(7 * ROW, 1, PITCH)).astype(np.float32)
    rows = planes.reshape(7, ROW, PITCH)  # four to read, then scratch, shared and the result
    for lower in range(2):
        shape, sources = (INPUTS, outputs, dilation), tuple(ROW * (lower + n) for n in range(3))
        buffers, spans = (4 * ROW, 5 * ROW), ((32, 64), (16, 80))
        convolve(planes, packed, 0, shape, sources, lower * dilation, buffers, 0.0, 6 * ROW, spans)
        columns = np.arange(32, 64) + dilation * np.arange(-1, 2)[:, None]
        sums = np.einsum("oiyx,yixc->oc", weights, rows[lower : lower + 3, :INPUTS][..., columns])
        assert np.abs(rows[6, :outputs, 32:64] - (sums + bias[:, None]).clip(0)).max() < 1e-4
