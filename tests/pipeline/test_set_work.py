"""Drives one set's work through random orders, repeats and failures, with no socket."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rigpipe.pipeline.canvases import Canvases
from rigpipe.pipeline.in_process import SetSolver
from rigpipe.pipeline.set_work import Settling, SetWork
from rigpipe.simulate.rig import write_simulated_rig
from rigpipe.simulate.scene import smooth_scene
from tests.rendering import job_of, pixels_of

OPTIONS = [{}, {"panorama": True}, {"panorama": True, "layer_parallax": True}]


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder, how = tmp_path_factory.mktemp("rig"), {"size": (64, 64), "gains": [1, 0.8, 0.9]}
    path = write_simulated_rig(folder, smooth_scene(), cameras=3, **how)
    path.write_text(path.read_text() + "\n[panorama]\nnadir = {}\n")
    return path


@pytest.fixture(scope="module", params=OPTIONS, ids=str)
def job(request, rig):
    return job_of(rig, **request.param)


def start(job, canvases):
    reader = job.open_reader()
    result, frames = reader.read(job.plan(reader)[0])
    return SetWork(job, result, canvases), frames


@settings(max_examples=15)
@given(seed=st.integers(0, 10**9))
def test_any_order_gives_the_pictures_of_the_cameras_that_are_left(job, seed):
    dice, solver, canvases = random.Random(seed), SetSolver(job), Canvases()
    canvases.give_back(solver.solve(*job.open_reader().read(job.plan(job.open_reader())[0])))
    (work, frames), out, finished = start(job, canvases), [], {}
    while not work.done:
        out += work.ready()
        if dice.random() < 0.1:
            work.drop(dice.choice(list(job.sensor_of)), "it broke")
        elif out:
            task = out.pop(dice.randrange(len(out)))
            result = solver.do(frames, task)
            for _ in range(dice.choice([1, 1, 2])):
                work.accept(task, result)
        for name, picture in work.finished().items():
            assert name not in finished
            finished[name] = picture.pixels.copy()
    left = work.result.written
    assert sorted([*left, *work.result.errors]) == sorted(job.sensor_of)
    expected = pixels_of(job, cameras=left) if left else {}
    assert finished.keys() == expected.keys()
    assert all(np.array_equal(finished[name], expected[name]) for name in expected)


def test_seams_come_first_and_their_sums_are_left_to_the_driver(rig):
    job = job_of(rig, only_panorama=True)
    (work, frames), solver, rounds = start(job, Canvases()), SetSolver(job), []
    while tasks := work.ready():
        assert not work.finished()
        rounds.append({"sums" if isinstance(task, Settling) else task.kind for task in tasks})
        for task in tasks:
            work.accept(task, solver.do(frames, task))
    assert rounds == [{"seam"}, {"sums"}, {"region"}, {"sums"}]
    assert list(work.finished()) == ["panorama"] and work.result.status == "complete"
