import cv2
import numpy as np
import pytest

from benchmarks.protocols.peers import BM3D, CHAINS, bilinear

Y, X = np.indices((40, 40), dtype=np.float32)
INNER = np.s_[6:-6, 6:-6]


@pytest.mark.parametrize("name", [name for name in CHAINS if name != BM3D])
def test_a_chain_keeps_colours_places_and_values_below_black(name):
    rgb = np.stack([0.01 * X - 0.1, 0.5 + 0.005 * Y, 0.9 - 0.01 * Y], axis=-1)
    bayer = np.choose((X % 2 + Y % 2).astype(int), np.moveaxis(rgb, -1, 0))
    assert np.allclose(CHAINS[name](bayer, X, Y, 0.02)[INNER], rgb[INNER], atol=2e-4)


def test_bilinear_is_opencvs():
    bayer = np.random.default_rng(0).integers(0, 65535, X.shape, dtype=np.uint16)
    theirs = cv2.cvtColor(bayer, cv2.COLOR_BayerRGGB2RGB)
    assert np.abs(bilinear(bayer.astype(np.float32), X, Y, 0) - theirs)[INNER].max() <= 1
