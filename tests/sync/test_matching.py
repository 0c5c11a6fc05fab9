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
from rigpipe.sync.matcher import Matcher
from rigpipe.sync.plan import plan_sets
from rigpipe.sync.sets import FrameRef

MS = 10**6


def matched_live(events, cameras, **settings):
    """`events` are (arrival, camera, timestamp, item). Gives each set with the time it closed."""
    matcher, sets, events = Matcher(cameras, **settings), [], sorted(events)
    for tick in range(int(events[-1][0] * 200) + 600):
        while events and events[0][0] <= tick / 200:
            _, camera, stamp, item = events.pop(0)
            matcher.push(camera, stamp, item, tick / 200)
        sets += [(tick / 200, each) for each in matcher.sets(tick / 200)]
    assert len(matcher) == 0
    return sets


@given(st.integers(0, 10**6))
def test_jitter_drift_drops_and_a_late_start_never_mix_up_moments(seed):
    dice, cameras, events = random.Random(seed), "abcd", []
    for camera in cameras:
        start, lag, drift = (
            dice.choice([0, 0, 7]) * (camera != "a"),
            dice.uniform(0, 0.015),
            dice.uniform(-1e-4, 1e-4),
        )
        for moment in range(start, 40):
            if moment < start + 4 or dice.random() > 0.1:
                time = 1 + moment * 0.1 * (1 + drift) + dice.uniform(-0.008, 0.008)
                events.append((time + lag, camera, round(time * 1e9), (camera, moment)))
    sets = [each for _, each in matched_live(list(events), cameras)]
    assert sorted(item for each in sets for item in each.values()) == sorted(e[3] for e in events)
    assert [{moment for _, moment in each.values()} for each in sets] == [
        {moment} for moment in sorted({event[3][1] for event in events})
    ]


@given(st.lists(st.floats(0, 0.099), min_size=2, max_size=5))
def test_cameras_that_run_free_still_make_complete_sets(phases):
    cameras = [str(number) for number in range(len(phases))]
    events = [
        (phase + moment / 10, camera, round((phase + moment / 10) * 1e9), moment)
        for camera, phase in zip(cameras, phases, strict=True)
        for moment in range(30)
    ]
    assert all(len(each) == len(cameras) for _, each in matched_live(events, cameras)[3:-3])


def test_a_dead_camera_soon_stops_delaying_the_others():
    events = [
        (n / 10, c, n * 100 * MS, n / 10) for n in range(50) for c in "ab" if c == "a" or n < 5
    ]
    delays = [closed - each["a"] for closed, each in matched_live(events, "ab")]
    assert max(delays) < 1.05 and max(delays[20:]) < 0.07


def test_backlogs_that_reach_a_new_collector_one_after_the_other_still_match():
    events = [(wait, c, n * 100 * MS, n) for n in range(30) for c, wait in (("a", 0), ("b", 1.5))]
    assert [each for _, each in matched_live(events, "ab")] == [{"a": n, "b": n} for n in range(30)]


def test_a_given_tolerance_bounds_the_skew():
    events = [(0.0, "a", 0, 0), (0.0, "b", 3 * MS, 3), (0.0, "c", 6 * MS, 6)]
    sets = [each for _, each in matched_live(events, "abc", tolerance_ns=4 * MS)]
    assert sets == [{"a": 0, "b": 3}, {"c": 6}]


def rig_of(match, source, offset=0.0):
    lens = {"model": "equidistant", "size": [64, 64], "focal": 20}
    cameras = [{"name": name, "lens": lens, "source": source(name)} for name in "ab"]
    cameras[1]["time_offset"] = offset
    return Rig.from_table({"camera": cameras, "sync": {"match": match}}, Path("rig.toml"))


def planned(a, b, match="auto", source="{}", offset=0.0):
    rig = rig_of(match, source.format, offset)
    entries = {
        name: [Entry(each) if isinstance(each, str) else Entry("", each * MS) for each in lane]
        for name, lane in zip("ab", (a, b), strict=True)
    }
    sets = plan_sets(rig, sensors_of(rig), entries, slice(0, None))
    return [tuple(s.members[n].index if n in s.members else None for n in "ab") for s in sets]


GAP = [(0, 0), (1, None), (2, 1)]


NAMED_FILES = [
    ("front.dng", "back.dng", [(0, 0)]),
    ("cam0.dng", "cam1.dng", [(0, 0)]),
    ("GPFR9.dng GPFR10.dng GPFR11.dng", "GPBK9.dng GPBK11.dng", GAP),
    ("001_cam0.cr2 002_cam0.cr2 003_cam0.cr2", "001_cam1.cr2 003_cam1.cr2", GAP),
    (
        "20260101_1.raw10 20260101_2.raw10 20260101_3.raw10",
        "20260101_1.raw10 20260101_3.raw10",
        GAP,
    ),
    ("P_1/cam_1.dng P_2/cam_1.dng P_3/cam_1.dng", "P_1/cam_2.dng P_3/cam_2.dng", GAP),
    ("attic.dng hall.dng yard.dng", "attic.dng yard.dng", GAP),
    ("IMG_0101.nef IMG_0102.nef IMG_0103.nef", "IMG_5501.nef IMG_5503.nef", GAP),
    ("IMG_0101.nef IMG_0107.nef", "IMG_5501.nef IMG_5502.nef", [(0, 0), (1, 1)]),
    (
        "1700000000000.dng 1700000000100.dng 1700000000200.dng",
        "1700000000003.dng 1700000000198.dng",
        GAP,
    ),
    ("a0.raw#0 a0.raw#1 a0.raw#2", "a1.raw#0 a1.raw#1", [(0, 0), (1, 1), (2, None)]),
    ("2.dng", "1.dng 2.dng", [(None, 0), (0, 1)]),
    (
        "20260101_0001.dng 20260101_0002.dng 20260101_0003.dng",
        "20260101_0001.dng 20260101_0003.dng",
        GAP,
    ),
    ("IMG_0001.dng IMG_0002.dng", "IMG_0051.dng IMG_0052.dng", [(0, 0), (1, 1)]),
]


@pytest.mark.parametrize(("a", "b", "expected"), NAMED_FILES)
def test_files_are_matched_as_their_names_suggest(a, b, expected):
    assert planned(a.split(), b.split()) == expected


def test_counters_that_only_some_cameras_share_do_not_split_the_rig():
    lens = {"model": "equidistant", "size": [64, 64], "focal": 20}
    rig = Rig.from_table(
        {"camera": [{"name": n, "lens": lens, "source": n} for n in "abcd"]}, Path()
    )
    firsts = {"a": 1, "b": 1, "c": 700, "d": 700}
    entries = {c: [Entry(f"IMG_{first + n}.dng") for n in range(3)] for c, first in firsts.items()}
    assert [len(s.members) for s in plan_sets(rig, sensors_of(rig), entries, slice(None))] == [
        4
    ] * 3


def test_the_rig_file_can_say_how_to_match():
    a, b = ["1.dng", "2.dng"], ["2.dng", "3.dng"]
    assert planned(a, b) == [(0, None), (1, 0), (None, 1)]
    assert planned(a, b, "order") == [(0, 0), (1, 1)]
    with pytest.raises(InputError, match="timestamp"):
        planned(a, b, "time")


def test_bags_are_matched_by_time_after_each_cameras_offset():
    assert planned([0, 100, 200], [5002, 5197], source="{}.mcap", offset=-5.0) == GAP


def watched(a, b, match="auto", backlog=False, step=0.2):
    """The sets of two watched folders, whose files come in turn or, with `backlog`, are there."""
    rig = rig_of(match, lambda name: {"watch": name})
    matcher, now, sets = LiveMatcher(rig, sensors_of(rig)), 0.0, []
    for camera, names in zip("ab", (a, b), strict=True):
        matcher.expect(camera, [FrameRef(*each) for each in enumerate(names) if backlog], now)
    for index in range(max(len(a), len(b))):
        now += step
        for camera, names in zip("ab", (a, b), strict=True):
            if index < len(names):
                matcher.add(camera, FrameRef(index, names[index]), now)
                sets += matcher.sets(now)
    sets += matcher.sets(now + 60)
    assert not len(matcher)
    return [tuple(s[n][1].index if n in s else None for n in "ab") for s in sets]


@pytest.mark.parametrize(("a", "b", "expected"), NAMED_FILES)
def test_files_that_are_already_in_watched_folders_are_matched_as_stored_ones(a, b, expected):
    assert watched(a.split(), b.split(), backlog=True) == expected


@pytest.mark.parametrize(("a", "b", "expected"), NAMED_FILES)
def test_files_that_are_copied_into_watched_folders_are_matched_as_stored_ones(a, b, expected):
    assert watched(a.split(), b.split()) == expected


NAMINGS = [
    ("20260101_{:04}.dng", "20260101_{:04}.dng", 0),
    ("GPFR{:04}.GPR", "GPBK{:04}.GPR", 0),
    ("{:03}_cam0.cr2", "{:03}_cam1.cr2", 0),
    ("IMG_{:04}.dng", "IMG_{:04}.dng", 50),
    ("DSC{}.nef", "DSC{}.nef", 5000),
]


@given(st.sampled_from(NAMINGS), st.sets(st.integers(2, 20)), st.sets(st.integers(2, 20)))
def test_shots_taken_one_by_one_keep_their_pairs_whichever_are_missed(naming, in_a, in_b):
    rig, (name_a, name_b, offset) = rig_of("auto", lambda name: {"watch": name}), naming
    matcher, sets = LiveMatcher(rig, sensors_of(rig)), []
    shots = {"a": {1, *in_a}, "b": {1, *in_b}}
    for shot in range(1, 21):
        for camera, name in (("a", name_a.format(shot)), ("b", name_b.format(shot + offset))):
            if shot in shots[camera]:
                matcher.add(camera, FrameRef(shot, name), 5.0 * shot)
        sets += matcher.sets(5.0 * shot + 4)
    sets += matcher.sets(1000.0)
    assert [{camera: ref.index for camera, (_, ref) in each.items()} for each in sets] == [
        {camera: shot for camera in "ab" if shot in shots[camera]}
        for shot in sorted(shots["a"] | shots["b"])
    ]


def test_a_watched_camera_that_missed_the_first_shot_is_not_paired_with_it():
    rig = rig_of("auto", lambda name: {"watch": name})
    matcher, sets = LiveMatcher(rig, sensors_of(rig)), []
    for now, camera, shot in ((0.0, "a", 1), (5.0, "b", 2), (5.5, "a", 2)):
        matcher.add(camera, FrameRef(shot, f"IMG_{shot}.dng"), now)
        sets += matcher.sets(now)
    assert [{c: ref.index for c, (_, ref) in each.items()} for each in sets] == [
        {"a": 1},
        {"a": 2, "b": 2},
    ]


def test_a_file_that_is_overwritten_for_each_shot_is_matched_in_order():
    assert watched(["cam0.dng"] * 3, ["cam1.dng"] * 3, step=5) == [(0, 0), (1, 1), (2, 2)]


def test_a_number_that_turns_out_to_repeat_is_given_up_for_the_one_that_counts():
    a, b = ([f"{shot:03}_take1.dng" for shot in shots] for shots in ((1, 2, 3), (1, 3)))
    assert watched(a, b, step=5) == GAP


def test_a_watched_file_with_no_number_does_not_end_the_capture(caplog):
    assert watched(["x.dng", "y.dng"], ["p.dng", "q.dng"], "number") == [(0, 0), (1, 1)]
    assert caplog.text.count("taken in order") == 1
