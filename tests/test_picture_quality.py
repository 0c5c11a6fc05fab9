"""Scores the methods on public photographs, through the public `Rectifier`."""

import numpy as np
import pytest

import rigpipe
from benchmarks.protocols import cases
from benchmarks.protocols.peers import opencv_denoising
from tests.support import shared_data

CASES = {
    "kodak-3-noisy": lambda: cases.kodak(3, sigma=15),
    "kodak-5-light-noise": lambda: cases.kodak(5, sigma=5),
    "kodak-1-clean": lambda: cases.kodak(1, sigma=0),
    "york-teddy-noisy": lambda: cases.york("teddy", 1, sigma=15),
}


def scores(view, case):
    return cases.psnr(view, case.truth), cases.ssim(view, case.truth)


def rectified(method, case):
    rectify = rigpipe.Rectifier(case.map_x, case.map_y, case.bayer.shape, method=method)
    return rectify(case.bayer, case.noise)


# Each floor is about 0.1 dB or 0.003 under the measured score. Raise it when a method improves.
@pytest.mark.parametrize(
    ("name", "method", "min_psnr", "min_ssim", "min_db_over_opencv"),
    [
        ("kodak-3-noisy", "fast", 32.32, 0.863, 2.5),
        ("kodak-3-noisy", "best", 33.53, 0.892, 3.5),
        ("kodak-5-light-noise", "fast", 30.74, 0.930, 5.5),
        ("kodak-5-light-noise", "best", 32.19, 0.944, 6.5),
        ("kodak-1-clean", "fast", 32.05, 0.936, 6),
        ("kodak-1-clean", "best", 34.48, 0.961, 8.5),
        ("york-teddy-noisy", "fast", 34.77, 0.909, 2),
        ("york-teddy-noisy", "best", 36.18, 0.937, 3.5),
    ],
)
def test_a_method_keeps_its_score_and_its_lead_over_opencv(
    name, method, min_psnr, min_ssim, min_db_over_opencv
):
    shared_data(name.partition("-")[0])
    case = CASES[name]()
    psnr, ssim = scores(rectified(method, case), case)
    peer = opencv_denoising(case.bayer, case.map_x, case.map_y, case.noise)
    assert psnr >= min_psnr
    assert ssim >= min_ssim
    assert psnr - cases.psnr(peer, case.truth) >= min_db_over_opencv


def test_york_passes_table_1():
    shared_data("york")
    by_scene = []
    for scene in cases.SCENES:
        frames = [cases.york(scene, frame, 15) for frame in cases.YORK_FRAMES]
        by_scene.append(np.mean([scores(rectified("paper", c), c) for c in frames], axis=0))
    for (ours, _), (published, _) in zip(by_scene, cases.YORK_PUBLISHED["paper"], strict=True):
        assert ours > published
    psnr, ssim = np.mean(by_scene, axis=0)
    assert psnr >= 31.2
    assert ssim >= 0.86
