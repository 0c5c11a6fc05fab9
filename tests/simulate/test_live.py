import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from rigpipe import InputError
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensors_of
from rigpipe.simulate import live
from rigpipe.simulate.live import SimulatedCamera, open_camera
from rigpipe.simulate.scene import smooth_scene
from rigpipe.simulate.sensor import typical_info
from rigpipe.sources.live.simulated import SimulateTable

PERIOD = 100_000_000


def render():
    return np.full((16, 16), 0.5, np.float32), typical_info()


@pytest.fixture(autouse=True)
def scene_that_needs_no_tracing(monkeypatch):
    monkeypatch.setattr(live, "demo_scene_for", lambda *_: smooth_scene())


@pytest.fixture
def clock(monkeypatch):
    """Replaces the wall clock and the stop event: waiting moves it on at once."""
    clock = SimpleNamespace(now=1_700_000_000_012_345_678)
    clock.time_ns = lambda: clock.now
    clock.wait = lambda seconds: setattr(clock, "now", clock.now + round(seconds * 1e9))
    monkeypatch.setattr(live, "time", clock)
    return clock


def sensors_with(names, **source):
    lens = {"model": "equidistant", "size": [32, 24], "focal": 32}
    cameras = [{"name": n, "lens": lens, "source": {"simulate": True, **source}} for n in names]
    return sensors_of(Rig.from_table({"camera": cameras}, Path("rig.toml")))


def grey_camera(**settings):
    return SimulatedCamera(render, SimulateTable(simulate=True, rate=10, **settings))


def stamps(clock, **settings):
    camera = grey_camera(**settings)
    return np.array([frame.timestamp_ns for frame in camera.frames(clock)])


def test_it_fires_on_multiples_of_the_period(clock):
    times = stamps(clock, frames=20)
    assert not (times % PERIOD).any()
    assert np.diff(times).tolist() == [PERIOD] * 19
    assert clock.now == times[-1]


def test_jitter_drift_and_drops_have_their_sizes(clock):
    jitter = (stamps(clock, frames=500, jitter=0.002) + PERIOD // 2) % PERIOD - PERIOD // 2
    assert jitter.std() == pytest.approx(2e6, rel=0.15)
    assert (np.diff(stamps(clock, frames=200, jitter=5)) > 0).all()
    assert set(np.diff(stamps(clock, frames=9, drift=100))) == {PERIOD + 10_000}
    kept = stamps(clock, frames=500, drop=0.2)
    assert 370 < len(kept) < 430
    assert not (kept % PERIOD).any()


def test_a_late_reader_loses_frames_as_with_a_real_camera(clock):
    frames = grey_camera().frames(clock)
    next(frames)
    clock.wait(60)
    assert clock.now - next(frames).timestamp_ns <= 16 * PERIOD


def test_on_the_real_clock_frames_differ_never_come_early_and_stop():
    stop, seen = threading.Event(), set()
    camera = open_camera(*sensors_with(["front"], rate=50))
    for frame in camera.frames(stop):
        assert frame.timestamp_ns <= time.time_ns() + 1_000_000
        assert frame.samples.tobytes() not in seen
        seen.add(frame.samples.tobytes())
        if len(seen) == 4:
            stop.set()
    assert len(seen) == 4


@pytest.mark.parametrize("wrong", [{"rate": 0}, {"jitter": -1}, {"drop": 2}, {"drift": np.nan}])
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        sensors_with(["front"], **wrong)


def test_simulated_cameras_have_their_own_noise_and_end_on_time():
    sensors = sensors_with(["front", "back"], rate=50, frames=3)
    front, back = (list(open_camera(sensor).frames(threading.Event())) for sensor in sensors)
    assert [frame.samples.shape for frame in front] == [(24, 32)] * 3
    assert not np.array_equal(front[0].samples, back[0].samples)
