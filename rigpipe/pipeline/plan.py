"""Sorts all of a replay's stored frames into sets, before any is read."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import closing

from rigpipe.core.errors import InputError
from rigpipe.pipeline.match_rule import BY_ORDER, choose_rule
from rigpipe.pipeline.matcher import Matcher
from rigpipe.pipeline.sets import FrameRef, FrameSet
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor
from rigpipe.sources.base import Entry

log = logging.getLogger(__name__)


def list_frames(sensors: Sequence[Sensor]) -> dict[str, Sequence[Entry]]:
    """Returns each sensor's stored frames, for a process that can read them all itself."""
    entries = {}
    for sensor in sensors:
        with closing(sensor.open_replay()) as replay:
            entries[sensor.name] = replay.entries()
    return entries


def plan_sets(
    rig: Rig, sensors: Sequence[Sensor], entries: Mapping[str, Sequence[Entry]], frames: slice
) -> list[FrameSet]:
    """Matches the sensors' entries, and returns the sets within `frames`, numbered from 0."""
    sensors = [sensor for sensor in sensors if entries[sensor.name]]
    if not sensors:
        raise InputError(f"{rig.path}: no camera's recording holds a frame. Record it again.")
    names = {sensor.name: [entry.name for entry in entries[sensor.name]] for sensor in sensors}
    timed = all(entry.timestamp_ns is not None for each in entries.values() for entry in each)
    no_choice = len(names) == 1 or all(len(each) == 1 for each in names.values())
    if no_choice and rig.sync.match == "auto":
        rule = BY_ORDER
    else:
        rule = choose_rule(rig, sensors, names, timed)
    if rule.warning:
        log.warning(rule.warning)
    matcher = Matcher[FrameRef](list(names), rig.sync.tolerance_ns, rule.exact)
    for sensor in sensors:
        refs = [FrameRef.of(sensor, *each) for each in enumerate(entries[sensor.name])]
        keys = [rule.key(sensor.name, ref.index, ref) for ref in refs]
        for ref in sorted(refs, key=lambda ref: keys[ref.index]):
            matcher.push(sensor.name, keys[ref.index], ref)
    matched = list(matcher.sets(None))
    if not matched[frames]:
        raise InputError(
            f"{rig.path}: it has {len(matched)} frame sets, so --frames selects none. "
            "They are counted from 0."
        )
    return [FrameSet(frame, members) for frame, members in enumerate(matched[frames])]
