import random

from hypothesis import given
from hypothesis import strategies as st
from rigpipe.nodes.wire.clock import ClockOffset

MS = 10**6


def estimates(ahead_at, seed, trips=200):
    """Four round trips a second, of 0.2 ms each way, and often far more on either."""
    dice, clock = random.Random(seed), ClockOffset()
    for trip in range(trips):
        now, ahead = trip * 250 * MS, round(ahead_at(trip / 4) * 1e9)
        there, back = (MS // 5 + dice.choice([0, dice.randrange(80 * MS)]) for _ in "ab")
        clock.add(now + ahead, now + there, now + there + back + ahead)
        yield clock.ahead_ns, ahead


@given(st.integers(0, 10**6), st.floats(-4e6, 4e6), st.floats(-1e-4, 1e-4))
def test_a_drifting_clock_is_found_through_uneven_delays(seed, ahead, drift):
    found = list(estimates(lambda time: ahead + drift * time, seed))
    assert found[0][0] is None and found[4][0] is not None
    assert max(abs(estimate - true) for estimate, true in found[30:]) < 1.5 * MS


@given(st.integers(0, 10**6))
def test_a_clock_that_agrees_is_left_exactly_alone(seed):
    assert {estimate for estimate, _ in estimates(lambda _: 0, seed)} == {None, 0}


def test_a_clock_that_is_set_is_followed_at_once():
    found = list(estimates(lambda time: 7.0 if time < 20 else 0.0, 0))
    assert abs(found[79][0] - 7000 * MS) < MS and found[80][0] == 0
