"""Tests that a pixel depends only on nearby samples, and that kernels stay inside arrays."""

import hashlib
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rigpipe.methods.base import Aberration, Crop, FrameParams
from rigpipe.methods.learned import solver
from rigpipe.methods.workspace import borrowed_workspace
from rigpipe.raw.frame import NoiseModel, Shading
from tests.methods.captures import (
    inner,
    method_named,
    mosaic,
    noisy,
    rms,
    seen,
    shapes,
    solve,
    table,
    table_of,
    whole,
)
from tests.support import PATTERNS, ROOT

METHODS = [method_named(name) for name in ("fast", "best", "realtime", "fast 420", "realtime 420")]
FAST = METHODS[0]
SAMPLES = noisy(mosaic(shapes(720)), 0.03**2)
SAMPLES[::37, ::41] = 1
SHADING = Shading(np.random.default_rng(0).uniform(1, 2, (4, 5, 7)).astype("f4"), (9, 3), (99, 150))
PARAMS = FrameParams(
    "RGGB", NoiseModel(1e-3, 5e-4), gains=(2, 1, 1.5), shading=SHADING, neutral_highlights=True
)
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)


def fill_scratch(value):
    with borrowed_workspace() as workspace:
        for name, buffer in workspace.buffers.items():
            buffer[:] = (
                1e20 if name in ("coefficients", "luma", "colors") else value
            )  # these are never NaN


@each_method
@settings(max_examples=12)
@given(
    cfa=st.sampled_from(PATTERNS),
    centre=st.tuples(st.floats(350, 370), st.floats(350, 370)),
    steps=st.tuples(st.floats(-2.2, 2.2), st.floats(0, 1.7)),
    degrees=st.floats(0, 90),
)
def test_only_samples_within_reach_matter(method, cfa, centre, steps, degrees):
    params, places = replace(PARAMS, cfa=cfa), table(method, centre, steps, degrees)
    others = [table(method, (130, 300)), places, table(method, (600, 420), (0.3, 0.3))]
    others = [whole(method, each) for each in others]
    fill_scratch(0)
    _, expected, _ = (rgb.copy() for rgb in method.solve(Crop(SAMPLES, (0, 0)), others, params))

    reach = method.reach(others[1].step)
    left, top = np.ceil(places.min(axis=(1, 2)) - reach).astype(int).tolist()
    right, bottom = np.floor(places.max(axis=(1, 2)) + reach + 1).astype(int).tolist()
    near = np.zeros_like(SAMPLES)
    near[top:bottom, left:right] = SAMPLES[top:bottom, left:right]
    x, y = left // 2 * 2, top // 2 * 2
    near = near[y : bottom + bottom % 2, x : right + right % 2]
    fill_scratch(np.nan)
    assert np.array_equal(solve(method, near, places, params, (x, y)), expected)


@each_method
def test_patches_have_no_seams_where_the_scale_changes(method):
    def patch(shift):
        u, v = table(method, (0, 0), offset=shift)
        places = np.float32([330 + 1.5 * u + 0.006 * u * u, 340 + 0.9 * v + 0.003 * u * v])
        return solve(method, SAMPLES, places, PARAMS)

    x, y = (42, 30) if "420" in method.name else (43, 29)
    assert np.array_equal(patch((0, 0))[:, y:, x:], patch((x, y))[:, :-y, :-x])


@pytest.mark.parametrize("aberration", [None, Aberration((300.0, 200.0), 1.003, 0.998)])
def test_windows_give_the_same_bits_as_one_piece(monkeypatch, aberration):
    params = replace(PARAMS, cfa="GBRG", aberration=aberration)
    tables = [table(FAST, (360, 360), (3, 2.5), 20), table(FAST, (201, 480), (1.1, 0.8))]

    tables = [whole(FAST, each) for each in tables]

    def solved():
        return [rgb.copy() for rgb in FAST.solve(Crop(SAMPLES, (0, 0)), tables, params)]

    at_once = solved()
    monkeypatch.setattr(solver, "WINDOW_SIDE", 150)
    assert np.array_equal(solved(), at_once)


@each_method
@settings(max_examples=10)
@given(seed=st.integers(0, 999))
def test_wanted_pixels_do_not_depend_on_which_others_are(method, seed):
    rng = np.random.default_rng(seed)
    params = replace(PARAMS, aberration=Aberration((300.0, 200.0), 1.003, 0.998))
    places = table(method, (360, 360), rng.uniform(0.3, 2, 2), rng.uniform(0, 90))
    y, x = np.indices((method.patch,) * 2) - rng.integers(0, method.patch, (2, 1, 1))
    wanted = np.hypot(x, y) <= rng.uniform(0, 60)
    expected = solve(method, SAMPLES, places, params)
    fill_scratch(np.nan)
    part = next(method.solve(Crop(SAMPLES, (0, 0)), [table_of(places, wanted)], params))
    assert np.array_equal(part[:, wanted], expected[:, wanted])


def digest():
    places = [table(method, (360, 360), (1.8, 0.9), 33) for method in METHODS]
    results = [solve(m, SAMPLES, p, PARAMS) for m, p in zip(METHODS, places, strict=True)]
    return hashlib.sha256(np.array(results).tobytes()).hexdigest()


def test_threads_and_processes_give_the_same_bits():
    program = "from tests.methods.test_independence import digest; print(digest())"
    expected = digest()
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True) == (
        expected + "\n"
    )
    with ThreadPoolExecutor(3) as pool:
        assert {job.result() for job in [pool.submit(digest) for _ in range(3)]} == {expected}


@pytest.mark.parametrize("method", METHODS[:3:2], ids=lambda method: method.name)
def test_a_jump_in_the_table_is_not_taken_for_a_coarse_view(method):
    scene, places = shapes(720), table(method, (200, 200))
    places[0, :, 60:] += 300
    places[1, 50:] = places[1, 50:][::-1] + 250
    assert rms(solve(method, mosaic(scene), places) - seen(method, scene, places)) < 0.012


@each_method
def test_samples_that_are_not_numbers_affect_nothing_around_them(method):
    samples = np.full((288, 288), 0.5, np.float32)
    samples[100, 100], samples[150, 131], samples[121, 170] = np.nan, np.inf, -3e38
    assert np.abs(solve(method, samples, table(method)) - 0.5).max() < 1e-5


wild = st.floats(width=32) | st.floats(-3, 3)


@settings(max_examples=100)
@given(
    method=st.sampled_from([FAST, *METHODS[2:]]),
    shape=st.tuples(st.integers(0, 60), st.integers(0, 60)),
    origin=st.tuples(st.integers(-30000, 30000), st.integers(-50, 50)),
    spread=st.sampled_from([0, 1, 100, 1e9, 1e38, np.nan]),
    numbers=st.lists(wild, min_size=15, max_size=15),
    aberrant=st.booleans(),
)
def test_any_numbers_at_all_are_survived(method, shape, origin, spread, numbers, aberrant):
    """A read outside an array shows only if it crashes, so this is evidence and not proof."""
    rng = np.random.default_rng(0)
    samples = rng.integers(0, 65536, np.multiply(shape, 2), np.uint16)
    places = table(FAST, np.multiply(origin, 2), (3, 0.2))
    places += np.float32(spread * rng.uniform(-1, 1, places.shape))
    params = FrameParams(
        "GRBG",
        NoiseModel(*numbers[:2]),
        black=(numbers[2],) * 4,
        white=numbers[3],
        gains=tuple(numbers[4:7]),
        shading=replace(SHADING, origin=tuple(numbers[7:9]), step=tuple(numbers[9:11])),
        aberration=Aberration(tuple(numbers[11:13]), *numbers[13:]) if aberrant else None,
        neutral_highlights=True,
    )
    rgb = solve(method, samples, places, params, (2 * origin[0], 2 * origin[1]))
    assert rgb.shape == inner(FAST, np.empty((3, *places.shape[1:]))).shape


def test_no_tables_give_no_patches_and_a_wrong_one_is_refused():
    crop = Crop(SAMPLES, (0, 0))
    assert list(FAST.solve(crop, [], PARAMS)) == []
    with pytest.raises(ValueError, match="a table is"):
        list(FAST.solve(crop, [table_of(np.zeros((2, 8, 8)), np.ones((4, 4), bool))], PARAMS))
