"""Checks the scores against their formulas, and the cases against their own truth."""

import ast

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.protocols import cases
from benchmarks.protocols.peers import hql
from tests.support import ROOT, shared_data


def test_psnr_is_over_all_channels_of_the_clipped_picture():
    truth = np.full((4, 5, 3), 0.9)
    assert cases.psnr(truth - 0.01, truth) == pytest.approx(40)
    assert cases.psnr(truth - (0.1, 0, 0), truth) == pytest.approx(20 + 10 * np.log10(3))
    assert cases.psnr(truth + 5, truth) == pytest.approx(20)


def test_ssim_is_equation_13_of_wang_et_al():
    random = np.random.default_rng(0)
    truth = random.random((20, 24, 3))
    image = 0.7 * truth + random.normal(0.1, 0.2, truth.shape)
    bell = np.exp(-(np.arange(-5, 6) ** 2) / (2 * 1.5**2))
    weights = np.outer(bell, bell) / bell.sum() ** 2

    def mean(windows):
        return (windows * weights).sum(axis=(-2, -1), keepdims=True)

    x, y = (sliding_window_view(each, (11, 11), (0, 1)) for each in (image.clip(0, 1), truth))
    dx, dy = x - mean(x), y - mean(y)
    luminance = (2 * mean(x) * mean(y) + 0.01**2) / (mean(x) ** 2 + mean(y) ** 2 + 0.01**2)
    structure = (2 * mean(dx * dy) + 0.03**2) / (mean(dx**2) + mean(dy**2) + 0.03**2)
    assert cases.ssim(image, truth) == pytest.approx(np.mean(luminance * structure))
    assert cases.ssim(truth, truth) == pytest.approx(1)


def test_a_mosaic_is_rggb():
    assert cases.mosaic(np.tile([1, 2, 3], (2, 4, 1))).tolist() == [[1, 2, 1, 2], [2, 3, 2, 3]]


@pytest.mark.parametrize(
    "make",
    [lambda sigma: cases.kodak(3, sigma), lambda sigma: cases.york("box", 1, sigma)],
    ids=["kodak", "york"],
)
def test_a_case_has_the_stated_noise_and_a_map_that_meets_its_truth(make):
    shared_data("kodak"), shared_data("york")
    clean, noisy = make(0), make(15)
    assert noisy.noise == 15 / 255 and noisy.bayer.min() < 0
    assert np.std(noisy.bayer - clean.bayer) == pytest.approx(noisy.noise, rel=0.01)

    def score(dx, dy):
        return cases.psnr(hql(clean.bayer, clean.map_x + dx, clean.map_y + dy, 0), clean.truth)

    assert score(0, 0) > max(score(0.5, 0), score(-0.5, 0), score(0, 0.5), score(0, -0.5))


def test_no_test_imports_a_benchmarks_script():
    libraries = ["benchmarks", "data"], ["benchmarks", "protocols"]
    for path in (ROOT / "tests").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for parts in (f"{package}{each.name}".split(".") for each in node.names):
                    assert parts[0] != "benchmarks" or parts[:2] in libraries, path
