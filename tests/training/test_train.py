"""Tests a few steps of training, on drawn scenes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from training.batches import draw_batch  # noqa: E402
from training.drawing import drawn_scene  # noqa: E402
from training.scenes import SCENE_SIDE  # noqa: E402
from training.scores import score  # noqa: E402
from training.train import Run  # noqa: E402


@pytest.fixture(scope="module")
def scenes():
    rng = np.random.default_rng(0)
    textures = rng.integers(0, 256, (1, 64, 64, 3), np.uint8)
    return {"drawn": np.array([drawn_scene(rng, SCENE_SIDE, textures) for _ in range(3)])}


def advanced(run, scenes, steps):
    with ThreadPoolExecutor(2, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        for _ in range(steps):
            run.step(scenes, pool)
    return run


def test_a_resumed_run_goes_on_as_if_it_had_not_stopped(scenes, tmp_path):
    whole = advanced(Run("fast", 1000), scenes, 6)
    whole.save(tmp_path / "checkpoint")
    resumed = Run("fast", 1000)
    resumed.load(tmp_path / "checkpoint")
    first, second = (advanced(run, scenes, 2).average.export() for run in (whole, resumed))
    for name, array in first.items():
        np.testing.assert_array_equal(array, second[name], err_msg=name)


def test_training_lowers_the_error_on_other_captures(scenes):
    run, batches = Run("fast", 1000), [draw_batch(scenes, np.random.default_rng(0), 6, 0.05)]
    run.recipe = run.recipe._replace(rate=0.04)  # these few steps are all in the warm-up
    before = score(run.average, batches)
    assert score(advanced(run, scenes, 25).average, batches) > before + 0.2
