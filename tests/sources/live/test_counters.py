import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigpipe.sources.live.counters import ClockMap, FrameCounter

MS = 10**6


@pytest.mark.parametrize("drift", [-100e-6, 0, 100e-6])
def test_a_drifting_clock_is_followed_without_the_jitter_of_delivery(drift):
    taken = 1_700_000_000 * 10**9 + np.arange(6000) * 50 * MS
    camera = 123 + np.round((taken - taken[0]) * (1 + drift)).astype(np.int64)
    camera[3000:] -= camera[3000]  # the camera restarts
    arrival = taken + 5 * MS + np.random.default_rng(0).exponential(8 * MS, 6000).astype(np.int64)
    clock = ClockMap()
    mapped = np.array([clock.to_host(int(c), int(a)) for c, a in zip(camera, arrival, strict=True)])
    settled = np.arange(6000) % 3000 > 100
    assert np.abs(mapped - taken - 5 * MS)[settled].max() < 1.5 * MS
    assert (mapped <= arrival).all() and (np.diff(mapped) > 0).all()


@given(st.integers(65480, 65535), st.sets(st.integers(1, 98)), st.booleans())
def test_exactly_the_missing_frames_are_found(first, missing, wraps):
    counter, found = FrameCounter(), []
    for number in sorted(set(range(100)) - missing):
        frame_id = (first + number - 1) % 65535 + 1 if wraps else first + number
        found += counter.missed_before(frame_id, number * 40 * MS)
    assert found == [number * 40 * MS for number in sorted(missing)]


@pytest.mark.parametrize("ids", [(65535, 0, 1), (0, 0, 0), (500, 1, 2), (60000, 1, 2), (10**6, 1)])
def test_counters_that_wrap_to_zero_stand_still_or_begin_anew(ids):
    counter = FrameCounter()
    assert not any(counter.missed_before(id_, n * 40 * MS) for n, id_ in enumerate(ids))
