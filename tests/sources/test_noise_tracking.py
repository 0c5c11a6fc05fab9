from dataclasses import replace

import numpy as np
import pytest

from rigpipe.core.errors import InputError
from rigpipe.raw.frame import FrameInfo, NoiseModel, RawFrame
from rigpipe.sources import noise_tracking
from rigpipe.sources.noise_tracking import NoiseTrackedReplay, NoiseTracker

BAD, BLACK = "bad", "black"


def shot(index, strength, iso=None, side=96):
    if strength == BAD:
        raise InputError(f"{index}.dng: the file is truncated.")
    light = np.tile(np.linspace(0.05, 0.8, side), (side, 1))
    if strength == BLACK:
        light, strength = 0 * light, 0
    sigma = strength * np.sqrt(2e-4 * light + 1e-6)
    samples = 500 + 10_000 * np.random.default_rng(index).normal(light, sigma)
    return RawFrame(samples.astype(np.uint16), FrameInfo("RGGB", (500,) * 4, 10_500, iso=iso))


def strength_of(model):
    return np.sqrt((model.shot * 0.4 + model.read) / (2e-4 * 0.4 + 1e-6))


def everywhere(shape):
    return np.ones(shape, bool)


class Stored:
    def __init__(self, strengths, isos=None):
        self.strengths, self.isos, self.reads = strengths, isos or [None] * len(strengths), []

    def read(self, index):
        self.reads.append(index)
        return shot(index, self.strengths[index], self.isos[index])


def replayed(stored):
    replay = NoiseTrackedReplay(stored, everywhere)
    return [replay.read(index).info.noise for index in range(len(stored.strengths))]


def followed(stored):
    tracker = NoiseTracker(everywhere)
    return [tracker.follow(stored.read(index)).info.noise for index in range(len(stored.strengths))]


@pytest.mark.parametrize("run", [replayed, followed])
def test_jitter_changes_nothing(run):
    models = run(Stored(np.random.default_rng(0).uniform(0.95, 1.05, 40)))
    assert len(set(models)) == 1
    assert strength_of(models[0]) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(("run", "delay"), [(replayed, 0), (followed, 16)])
def test_a_change_of_gain_is_followed_and_then_held(run, delay):
    models = run(Stored([1] * 11 + [2] * 40))
    assert len(set(models[:11])) == len(set(models[11 + delay :])) == 1
    assert strength_of(models[-1]) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("run", [replayed, followed])
def test_a_new_iso_counts_at_once(run):
    models = run(Stored([1] * 5 + [1.15] * 5, isos=[100, 103, 100, 98, 100] + [140] * 5))
    assert models == [models[0]] * 5 + [models[5]] * 5 and models[0] != models[5]


@pytest.mark.parametrize("run", [replayed, followed])
def test_black_frames_do_not_set_the_model(run):
    models = run(Stored([BLACK, 1, 1, BLACK, 1]))
    assert len(set(models[1:])) == 1
    assert strength_of(models[1]) == pytest.approx(1, rel=0.1)


def test_a_frames_own_profile_wins():
    frame, stored = shot(0, 1), Stored([1])
    frame = replace(frame, info=replace(frame.info, noise=NoiseModel(0.01, 0)))
    stored.read = lambda index: frame
    assert replayed(stored) == followed(stored) == [NoiseModel(0.01, 0)]


def test_live_frames_are_seldom_measured_and_one_flash_is_ignored(monkeypatch):
    measured, measure = [], noise_tracking.measure_blocks
    monkeypatch.setattr(
        noise_tracking, "measure_blocks", lambda *a: measured.append(1) or measure(*a)
    )
    models = followed(Stored([1] * 15 + [3] + [1] * 44))
    assert len(set(models)) == 1 and len(measured) == 5


def test_slow_cameras_are_measured_at_every_frame():
    tracker = NoiseTracker(everywhere)
    for index, strength in enumerate([1, 2, 2]):
        frame = tracker.follow(replace(shot(index, strength), timestamp_ns=index * 10**9))
    assert strength_of(frame.info.noise) == pytest.approx(2, rel=0.1)


def test_replay_is_a_pure_function_of_the_index():
    strengths = [BAD, BLACK, 1, 1, *np.linspace(1, 3, 12), BAD, 3, 3, 0.5, 1, 1, 2, 2]
    good = [index for index, strength in enumerate(strengths) if strength != BAD]
    alone = {i: NoiseTrackedReplay(Stored(strengths), everywhere).read(i).info.noise for i in good}
    replay = NoiseTrackedReplay(Stored(strengths), everywhere)
    for index in [*np.random.default_rng(0).permutation(good).tolist(), *good]:
        assert replay.read(index).info.noise == alone[index]
    for index in good[1:]:
        assert strength_of(alone[index]) == pytest.approx(strengths[index], rel=0.3)
    with pytest.raises(InputError, match="truncated"):
        replay.read(0)


def test_a_glance_spares_steady_frames_a_measurement_and_changes_no_model(monkeypatch):
    strengths = [*[1] * 20, *np.linspace(1, 1.6, 20), *np.linspace(1, 0.6, 20), BLACK, 1, 2]
    stored, measured, measure = Stored(strengths), [], noise_tracking.measure_blocks
    stored.read = lambda index: shot(index, strengths[index], side=256)
    monkeypatch.setattr(
        noise_tracking, "measure_blocks", lambda *a: measured.append(1) or measure(*a)
    )
    replay = NoiseTrackedReplay(stored, everywhere)
    assert len({replay.read(index).info.noise for index in range(20)}) == 1
    assert len(measured) == 2  # of the first frame, roughly and in full
    models = replayed(stored)
    monkeypatch.setattr(noise_tracking, "explains", lambda *_: False)
    assert models == replayed(stored) and len(set(models)) > 2


def test_a_long_bad_start_is_survived():
    replay = NoiseTrackedReplay(Stored([BAD] * 6 + [1] * 20), everywhere)
    assert len({replay.read(index).info.noise for index in range(25, 5, -1)}) == 1


def test_steadiness_costs_few_decodes():
    stored = Stored([1] * 9 + [2] * 11)
    replayed(stored)
    assert stored.reads == list(range(20))
    restarted = Stored([1] * 1000)
    NoiseTrackedReplay(restarted, everywhere).read(777)
    assert restarted.reads == [777, 0]
