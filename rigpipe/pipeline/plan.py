"""Sorts all of a replay's stored frames into sets, and reads those sets."""

import logging
from collections.abc import Mapping, Sequence

from rigpipe.core.errors import InputError
from rigpipe.pipeline.match_rule import BY_ORDER, choose_rule
from rigpipe.pipeline.matcher import Matcher
from rigpipe.pipeline.sets import FrameRef, FrameSet
from rigpipe.raw.frame import RawFrame
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor
from rigpipe.sources.base import Entry
from rigpipe.sources.noise_tracking import NoiseTrackedReplay

log = logging.getLogger(__name__)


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


class SetReader:
    """Reads whole sets of stored frames, for a process that can reach every sensor's files."""

    def __init__(self, sensors: Sequence[Sensor], track_noise: bool = False) -> None:
        self._sensors = {sensor.name: sensor for sensor in sensors}
        self._replays = {sensor.name: sensor.open_replay() for sensor in sensors}
        for s in sensors if track_noise else ():
            self._replays[s.name] = NoiseTrackedReplay(self._replays[s.name], s.usable_mask)

    def plan(self, rig: Rig, frames: slice) -> list[FrameSet]:
        entries = {name: replay.entries() for name, replay in self._replays.items()}
        return plan_sets(rig, list(self._sensors.values()), entries, frames)

    def read(self, frame_set: FrameSet) -> tuple[dict[str, RawFrame], dict[str, str]]:
        """Returns the usable frames, and what is wrong with the others, both by sensor."""
        frames, errors = {}, {}
        for name, ref in frame_set.members.items():
            replay = self._replays[name]
            try:
                if [e.name for e in replay.entries()[ref.index : ref.index + 1]] != [ref.name]:
                    raise InputError(f"{ref.name}: the files changed during the run. Run it again.")
                frames[name] = self._sensors[name].check_frame(replay.read(ref.index))
            except InputError as error:
                errors[name] = str(error)
        return frames, errors
