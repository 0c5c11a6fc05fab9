from dataclasses import asdict

import numpy as np
import pytest

from rigpipe import InputError, NoiseModel, Rectifier
from rigpipe.methods.base import Aberration, Crop, FrameParams
from rigpipe.methods.paper import Paper, kernels, method, reference
from tests.methods.captures import CLEAN, whole
from tests.support import PATTERNS


def mosaic_of(rgb, cfa):
    colors = np.reshape(["RGB".index(color) for color in cfa], (2, 2))
    y, x = np.indices(rgb.shape[:2])
    return rgb[y, x, colors[y % 2, x % 2]].astype(np.float32)


def ramps(x, y):
    return np.stack([0.2 + 0.004 * x, 0.7 - 0.003 * y, 0.1 + 0.002 * (x + y)], axis=-1)


def table_of(paper, step, corner):
    y, x = np.indices((paper.patch + 2 * paper.halo,) * 2)
    return (corner + step * np.stack([x + 0.1 * y, y])).astype(np.float32)


@pytest.mark.parametrize("cfa", PATTERNS)
def test_the_compiled_method_matches_the_reference(cfa, monkeypatch):
    monkeypatch.setattr(method, "_BLOCK_SIDE", 28)
    y, x = np.indices((100, 110))
    scene = ramps(x, y) + 0.3 * (np.hypot(x - 45, y - 40) < 11)[..., None]
    bayer = mosaic_of(scene + np.random.default_rng(0).normal(0, 0.04, scene.shape), cfa)
    job = (
        Crop(bayer, (0, 0)),
        [whole(Paper(), table_of(Paper(), 0.9, 6.2))],
        FrameParams(cfa, NoiseModel(read=(15 / 255) ** 2)),
    )
    (compiled,) = Paper().solve(*job)
    monkeypatch.setattr(kernels, "solve_patch", reference.solve_patch)
    (plain,) = Paper().solve(*job)
    assert not np.array_equal(compiled, plain)  # or the reference did not run
    assert np.abs(compiled - plain).max() < 1e-3
    assert np.abs(compiled - plain).mean() < 2e-5


@pytest.mark.parametrize("cfa", PATTERNS)
def test_colours_and_places_are_right_in_every_pattern(cfa):
    y, x = np.indices((120, 130))
    rows, columns = np.indices((60, 70))
    map_x, map_y = 25.3 + 1.1 * columns, 30.7 + 0.9 * rows
    rectify = Rectifier(map_x, map_y, (120, 130), cfa, Paper(iterations=0))
    assert np.allclose(rectify(mosaic_of(ramps(x, y), cfa), 0), ramps(map_x, map_y), atol=1e-5)


def test_a_preset_follows_the_noise_and_own_values_do_not():
    for preset in Paper.in_house(), Paper.multi_fov(mu=2):
        assert preset.for_noise(15 / 255) == preset
        half = preset.for_noise(7.5 / 255)
        assert (half.sigma_w, half.mu) == pytest.approx((preset.sigma_w / 2, preset.mu / 8))
    assert Paper(sigma_w=0.05).for_noise(0) == Paper(sigma_w=0.05)


def test_levels_gains_origin_and_aberration_reach_the_interpolation():
    paper, center = Paper(iterations=0), np.array([90.0, 40.0])[:, None, None]
    y, x = np.indices((130, 140)) + np.array([10, 20])[:, None, None]
    crop = Crop(100 + 1000 * mosaic_of(ramps(x, y), "GRBG"), (20, 10))
    aberration = Aberration((90, 40), red=1.03, blue=0.98)
    params = FrameParams("GRBG", NoiseModel(), (100,) * 4, 1100, (2, 1, 1.5), None, aberration)
    table = table_of(paper, 0.4, 30)
    (solved,) = paper.solve(crop, [whole(paper, table)], params)
    inner = table[:, paper.halo : -paper.halo, paper.halo : -paper.halo]
    for color, (scale, gain) in enumerate([(1.03, 2), (1, 1), (0.98, 1.5)]):
        expected = gain * ramps(*(center + scale * (inner - center)))[..., color]
        assert np.allclose(solved[color], expected, atol=1e-4)


@pytest.mark.parametrize("paper", [Paper(), Paper(size=16, stride=7), Paper(size=20, stride=20)])
def test_blocks_share_one_grid_so_they_have_no_seams(paper, monkeypatch):
    crop = Crop(np.random.default_rng(1).normal(0.5, 0.05, (180, 190)).astype(np.float32), (0, 0))
    monkeypatch.setattr(method, "_BLOCK_SIDE", 2 * paper.stride)
    table = table_of(paper, 1, 8)
    (full,) = paper.solve(crop, [whole(paper, table)], CLEAN)
    monkeypatch.setattr(method, "_BLOCK_SIDE", paper.stride)
    (quarter,) = paper.solve(crop, [whole(paper, table[:, paper.stride :, paper.stride :])], CLEAN)
    assert np.array_equal(quarter, full[:, paper.stride :, paper.stride :])


def test_nothing_beyond_its_reach_matters():
    paper = Paper(size=28, window=10)
    table = table_of(paper, 0.2, 20.9)
    samples = np.random.default_rng(2).normal(0.5, 0.03, (80, 80)).astype(np.float32)
    low, high = table.min((1, 2)) - paper.reach(0.3), table.max((1, 2)) + paper.reach(0.3)
    y, x = np.indices(samples.shape)
    near = (x >= low[0]) & (x <= high[0]) & (y >= low[1]) & (y <= high[1])
    (full,), (cut,) = (
        paper.solve(Crop(s, (0, 0)), [whole(paper, table)], CLEAN)
        for s in (samples, samples * near)
    )
    assert np.array_equal(full, cut)


def test_a_tiny_crop_is_solved_and_a_wrong_table_refused():
    crop = Crop(np.full((2, 2), 0.25, np.float32), (0, 0))
    (solved,) = Paper().solve(crop, [whole(Paper(), table_of(Paper(), 3, -50))], CLEAN)
    assert np.allclose(solved, 0.25)
    with pytest.raises(ValueError, match="table"):
        next(Paper().solve(crop, [whole(Paper(), np.zeros((2, 170, 170)))], CLEAN))


def test_it_smooths_noise_keeps_an_edge_and_goes_further_from_the_previous_solution():
    y, x = np.indices((100, 100))
    scene = np.repeat(np.where(x < 50, 0.2, 0.8)[..., None], 3, axis=-1)
    bayer = mosaic_of(scene + np.random.default_rng(3).normal(0, 0.04, scene.shape), "RGGB")
    errors = []
    for paper in Paper(iterations=0), Paper(fidelity="interpolated"), Paper():
        view = Rectifier(x, y, x.shape, method=paper)(bayer, 15 / 255)  # as published
        assert view[:, 52].mean() - view[:, 47].mean() > 0.58
        errors.append(view[:, :45].std())
    assert errors[0] > 1.3 * errors[1] > 1.3**2 * errors[2]


def test_both_of_the_papers_sets():
    names = "mu", "iterations", "sigma_w_first", "sigma_w", "sigma_v", "size", "stride"
    assert [asdict(Paper.in_house())[n] for n in names] == [1, 8, 0.035, 0.028, 6, 32, 28]
    assert [asdict(Paper.multi_fov())[n] for n in names] == [1, 5, 0.01, 0.02, 1.5, 32, 28]
    assert Paper() == Paper.in_house()


@pytest.mark.parametrize(
    "wrong",
    [
        {"mu": -1},
        {"mu": "1"},
        {"sigma_w": 0},
        {"sigma_v": float("nan")},
        {"iterations": 2.5},
        {"iterations": True},
        {"stride": 33},
        {"size": 10**6},
        {"window": 7},
        {"fidelity": "last"},
    ],
)
def test_a_wrong_parameter_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Paper(**wrong)
