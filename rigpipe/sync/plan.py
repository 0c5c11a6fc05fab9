"""Sorts all of a replay's stored frames into sets."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from rigpipe.core.errors import InputError
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor
from rigpipe.sources.base import Entry
from rigpipe.sync.match_rule import BY_ORDER, MatchRule, choose_rule
from rigpipe.sync.matcher import Matcher
from rigpipe.sync.neighbors import Neighbor, NeighborRule
from rigpipe.sync.sets import FrameRef, FrameSet
from rigpipe.sync.shot_times import mixed_sets_warning, review

log = logging.getLogger(__name__)


def plan_sets(
    rig: Rig,
    sensors: Sequence[Sensor],
    entries: Mapping[str, Sequence[Entry]],
    frames: slice,
    neighbors: NeighborRule | None = None,
) -> list[FrameSet]:
    """Matches the sensors' entries, and returns the sets within `frames`, numbered from 0."""
    sensors = [sensor for sensor in sensors if entries[sensor.name]]
    if not sensors:
        raise InputError(f"{rig.path}: no camera's recording holds a frame. Record it again.")
    refs = {s.name: [FrameRef.of(s, *each) for each in enumerate(entries[s.name])] for s in sensors}
    named = _rule_by_names(rig, sensors, refs)
    shots = review(rig, refs, named)
    if (rule := shots.rule or named) is None:
        raise InputError(
            f'{rig.path}: sync.match is "time", but its frames have no timestamps, nor times in '
            'their raws that tell one shot from the next. Use "auto".'
        )
    for warning in filter(None, [rule.warning, *shots.warnings]):
        log.warning("%s", warning)
    matcher = Matcher[FrameRef](list(refs), rule.tolerance_ns or rig.sync.tolerance_ns, rule.exact)
    for sensor, own in refs.items():
        keys = [rule.key(sensor, ref.index, ref) for ref in own]
        for ref in sorted(own, key=lambda ref: keys[ref.index]):
            matcher.push(sensor, keys[ref.index], ref)
    matched = list(matcher.sets(None))
    if not matched[frames]:
        raise InputError(
            f"{rig.path}: it has {len(matched)} frame sets, so --frames selects none. "
            "They are counted from 0."
        )
    sets = [FrameSet(n, each, shots.mixed_moments(each)) for n, each in enumerate(matched[frames])]
    if neighbors is not None:
        sets = list(_with_neighbors(sets, matched, frames.start or 0, neighbors))
    if mixed := [each for each in sets if each.warning]:
        log.warning("%s", mixed_sets_warning(mixed[0], len(mixed) - 1))
    return sets


def _with_neighbors(
    sets: Sequence[FrameSet],
    matched: Sequence[Mapping[str, FrameRef]],
    first: int,
    rule: NeighborRule,
) -> Iterator[FrameSet]:
    """Chooses among all matched sets, so that `--frames` changes no pixel."""
    named = [
        {s: Neighbor(n - first, ref.index, f"{ref.name} {ref.stamp}") for s, ref in each.items()}
        for n, each in enumerate(matched)
    ]
    for each in sets:
        near = {s: rule(first + each.frame, len(matched), s) for s in each.members}
        chosen = {s: [named[n][s] for n in own if s in named[n]] for s, own in near.items()}
        yield replace(each, neighbors=chosen)


def _rule_by_names(
    rig: Rig, sensors: Sequence[Sensor], refs: Mapping[str, Sequence[FrameRef]]
) -> MatchRule | None:
    names = {sensor: [ref.name for ref in each] for sensor, each in refs.items()}
    no_choice = len(names) == 1 or all(len(each) == 1 for each in names.values())
    timed = all(ref.timestamp_ns is not None for each in refs.values() for ref in each)
    if no_choice and rig.sync.match == "auto":
        return BY_ORDER
    return choose_rule(rig, sensors, names, timed) or (BY_ORDER if len(names) == 1 else None)
