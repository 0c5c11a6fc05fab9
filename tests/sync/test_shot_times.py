import random
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigpipe import InputError
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensors_of
from rigpipe.sources.base import Entry
from rigpipe.sync.live_sets import LiveMatcher
from rigpipe.sync.plan import plan_sets
from rigpipe.sync.sets import FrameRef

EPOCH = 1_767_268_800


def card(shots, first=1, ahead=0.0, period=600.0, whole=True):
    """A camera's files, counted as it saves them. Each one's stamp is the shot that it shows."""
    times = (EPOCH + ahead + period * shot for shot in shots)
    return [
        Entry(f"IMG_{n:04}.dng", None, str(shot), int(t) * 10**9 if whole else round(t * 1e9))
        for n, (shot, t) in enumerate(zip(shots, times, strict=True), first)
    ]


def rig_of(count, source=str, offset=0.0, **sync):
    lens = {"model": "equidistant", "size": [64, 64], "focal": 20}
    cameras = [{"name": name, "lens": lens, "source": source(name)} for name in "abcdef"[:count]]
    cameras[1]["time_offset"] = offset
    return Rig.from_table({"camera": cameras, "sync": sync}, Path("rig.toml"))


def stored(*cards, **settings):
    """Each set's shots, as text, and whether it has a warning."""
    rig = rig_of(len(cards), **settings)
    sets = plan_sets(rig, sensors_of(rig), dict(zip("abcdef", cards, strict=False)), slice(0, None))
    return [("=".join(m.stamp for m in s.members.values()), bool(s.warning)) for s in sets]


def watched(*cards, backlog=False):
    rig = rig_of(len(cards), lambda name: {"watch": name})
    sensors, sets = sensors_of(rig), []
    matcher = LiveMatcher(rig, sensors)
    frames = [
        [FrameRef.of(s, *e) for e in enumerate(c)] for s, c in zip(sensors, cards, strict=True)
    ]
    for sensor, own in zip(sensors, frames, strict=True):
        matcher.expect(sensor.name, own * backlog, 0)

    def take(now):
        for each in matcher.sets(now):
            members = {sensor: ref for sensor, (_, ref) in each.items()}
            warning = matcher.shot_times.mixed_moments(members)
            sets.append(("=".join(m.stamp for m in members.values()), bool(warning)))

    for shot in sorted({float(frame.stamp) for own in frames for frame in own}):
        for sensor, own in zip(sensors, frames, strict=True):
            for frame in (frame for frame in own if float(frame.stamp) == shot):
                matcher.add(sensor.name, frame, 600 * shot)
                take(600 * shot)
        take(600 * shot + 60)
    return sets


def truth(*shots):
    every = sorted({shot for each in shots for shot in each})
    return [("=".join(str(s) for each in shots if s in each), False) for s in every]


MISSED = {
    "missed-shot": ([1, 2, 3, 4], [1, 3, 4], 51),
    "each-missed-one": ([1, 2, 3], [1, 3, 4], 51),
    "near-counters": ([1, 2, 3, 4], [1, 2, 4], 2),
    "same-counters": ([1, 2, 3, 4, 5], [1, 2, 4, 5], 1),
}


@pytest.mark.parametrize("ahead", [0, 37, -3600, 86_400 * 400 + 0.6])
@pytest.mark.parametrize(("a", "b", "first"), MISSED.values(), ids=MISSED)
def test_a_missed_shot_is_found_by_time_whatever_the_clocks_differ_by(a, b, first, ahead, caplog):
    cards = card(a), card(b, first, ahead)
    assert stored(*cards) == truth(a, b)
    assert "matched by the times in its raws" in caplog.text
    assert watched(*cards, backlog=True) == truth(a, b)


@pytest.mark.parametrize("ahead", [0, 37, -3600])
@pytest.mark.parametrize("case", ["missed-shot", "each-missed-one", "same-counters"])
def test_shots_that_arrive_one_by_one_are_matched_by_time_too(case, ahead):
    a, b, first = MISSED[case]
    a, b = [*a, 6, 7, 8], [*b, 6, 7, 8]
    sets = watched(card(a), card(b, first, ahead))
    assert all(len(set(shots.split("="))) == 1 for shots, _ in sets)
    assert sets[-2:] == [("7=7", False), ("8=8", False)]


@given(st.integers(0, 10**6), st.sampled_from([0.04, 0.5, 5, 600]), st.integers(2, 4))
def test_no_set_mixes_moments_without_a_warning(seed, period, cameras):
    dice, whole = random.Random(seed), period > 1
    moments = [0.0]
    for _ in range(dice.randint(5, 60)):
        moments.append(round(moments[-1] + (1 if seed % 2 else dice.uniform(1, 4)), 3))
    shots = [[m for m in moments if m < 3 or dice.random() > 0.04] for _ in range(cameras)]
    cards = [
        card(each, dice.choice([1, 1, 700]), dice.uniform(-4e3, 4e3), period, whole)
        for each in shots
    ]
    sets = stored(*cards)
    assert all(warned or len(set(shots.split("="))) == 1 for shots, warned in sets)
    assert sum(len(shots.split("=")) for shots, _ in sets) == sum(map(len, shots))


@given(st.integers(0, 10**6), st.sampled_from([1 / 30, 0.5, 1, 2, 10, 3600]), st.booleans())
def test_names_that_are_right_are_kept_with_no_warning(seed, period, whole):
    dice, shots = random.Random(seed), list(range(40))
    drifting = period * (1 + dice.uniform(-5e-5, 5e-5))
    other = card(shots, dice.choice([1, 700]), dice.uniform(-9e3, 9e3), drifting, whole)
    assert stored(card(shots, period=period, whole=whole), other) == truth(shots, shots)


def test_a_counter_that_is_one_ahead_gives_way_to_clocks_that_agree():
    assert stored(card([1, 2, 3, 4]), card([1, 2, 3, 4], first=2)) == truth(*[[1, 2, 3, 4]] * 2)


def test_a_clock_that_was_set_between_shoots_breaks_no_pair(caplog):
    before, after = [0, 1.3, 2.1, 4, 5.5, 7.2, 8.1], [900, 901.7, 903.2, 904.1, 906.4]
    other = card(before) + card(after, first=8, ahead=3500)
    sets = stored(card(before + after), other)
    assert sets == [(f"{shot}={shot}", shot in after) for shot in before + after]
    assert (
        "set 7 were taken at different times, as were those of 4" in caplog.text
        and "58.3 minutes" in caplog.text
    )


@pytest.mark.parametrize("match", ["number", "order"])
def test_a_rule_that_the_rig_file_names_is_kept_and_checked(match):
    sets = stored(card([1, 2, 3, 5]), card([1, 2, 4, 5]), match=match)
    assert sets == [("1=1", False), ("2=2", False), ("3=4", True), ("5=5", False)]


def test_a_lone_pair_far_apart_is_queried_until_the_rig_file_explains_it(caplog):
    cards = card([1]), card([1], ahead=600)
    assert stored(*cards, offset=-600) == stored(*cards, tolerance=900) == [("1=1", False)]
    assert not caplog.text
    stored(*cards)
    assert "10 minutes ahead of" in caplog.text and "time_offset = -600" in caplog.text


@pytest.mark.parametrize("ahead", [0.02, 3600.02])
@pytest.mark.parametrize("match", ["auto", "time"])
def test_fractions_of_a_second_match_quick_shots(match, ahead):
    a, b = [0, 1, 2, 3], [0, 2, 3]
    cards = card(a, 1, 0, 0.4, False), card(b, 501, ahead, 0.4, False)
    assert stored(*cards, match=match) == truth(a, b)


def test_whole_seconds_cannot_match_video():
    with pytest.raises(InputError, match="tell one shot from the next"):
        stored(*[card(range(90), period=1 / 30)] * 2, match="time")


def test_a_file_with_no_time_keeps_its_place_among_those_with():
    a, b = [1, 2, 3, 4, 5, 6], [1, 3, 4, 5, 6]
    other = card(b, 51)
    other[3] = Entry(other[3].name, stamp="5")
    assert stored(card(a), other) == truth(a, b)
