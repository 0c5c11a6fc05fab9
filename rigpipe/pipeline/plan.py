"""Sorts stored frames into sets."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from rigpipe.core.errors import InputError
from rigpipe.pipeline.matcher import Matcher
from rigpipe.pipeline.sets import FrameRef, FrameSet
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor
from rigpipe.sources.base import Entry

log = logging.getLogger(__name__)

Lanes: TypeAlias = Mapping[str, Sequence[FrameRef]]
Keys: TypeAlias = dict[str, list[int]]
_NANOSECONDS_BY_DIGITS = {13: 10**6, 16: 10**3, 19: 1}


def plan_sets(
    rig: Rig, sensors: Sequence[Sensor], entries: Mapping[str, Sequence[Entry]], frames: slice
) -> list[FrameSet]:
    """The sets within `frames`, numbered from 0."""
    sensors = [sensor for sensor in sensors if entries[sensor.name]]
    if not sensors:
        raise InputError(f"{rig.path}: no camera's recording holds a frame. Record it again.")
    lanes = {s.name: [_member(s, *pair) for pair in enumerate(entries[s.name])] for s in sensors}
    keys, exact = _keys(rig, sensors, lanes)
    matcher = Matcher[FrameRef](list(lanes), tolerance_ns(rig), exact)
    for name, members in lanes.items():
        for key, member in sorted(zip(keys[name], members, strict=True), key=lambda pair: pair[0]):
            matcher.push(name, key, member)
    matched = list(matcher.sets(None))
    if not matched[frames]:
        raise InputError(
            f"{rig.path}: it has {len(matched)} frame sets, so --frames selects none. "
            "They are counted from 0."
        )
    return [FrameSet(frame, members) for frame, members in enumerate(matched[frames])]


def tolerance_ns(rig: Rig) -> int | None:
    return None if rig.sync.tolerance is None else round(rig.sync.tolerance * 1e9)


def frame_number(name: str) -> int | None:
    """The longest run of digits in a file's name, and the last of those that are as long."""
    runs = _digit_runs(name)
    return int(max(reversed(runs), key=len)) if runs else None


def _member(sensor: Sensor, index: int, entry: Entry) -> FrameRef:
    time = None if entry.timestamp_ns is None else entry.timestamp_ns + sensor.offset_ns
    return FrameRef(index, entry.name, time, entry.stamp)


def _keys(rig: Rig, sensors: Sequence[Sensor], lanes: Lanes) -> tuple[Keys, bool]:
    """What to match each frame by, and whether it must be equal or only near in time."""
    how = rig.sync.match
    order = {name: list(range(len(members))) for name, members in lanes.items()}
    lone = len(lanes) == 1 or all(len(members) == 1 for members in lanes.values())
    if how == "order" or (how == "auto" and lone):
        return order, True
    timed = _each(lanes, lambda member: member.timestamp_ns)
    if timed and (how == "time" or (how == "auto" and not any(s.source.by_name for s in sensors))):
        return timed, False
    numberings = [
        keys for read in _NUMBER_READERS if (keys := _each(lanes, read)) and _unique(keys)
    ]
    if how != "number" and (times := _times_in_names(sensors, numberings)):
        return times, False
    if how == "time":
        raise InputError(
            f'{rig.path}: sync.match is "time", but not every frame has a timestamp. Use "auto".'
        )
    for keys in (*numberings, _by_whole_name(lanes)):
        if _unique(keys) and _overlap(keys):
            return keys, True
    if how == "number":
        if numberings:
            return numberings[0], True
        raise InputError(
            f'{rig.path}: sync.match is "number", but not every file has a number of its own in '
            'its name. Rename them, or use "order".'
        )
    if not _even(lanes):
        log.warning(
            "the cameras have different numbers of frames, and their files share no number or "
            "name: taking each camera's first frame to be of the same moment"
        )
    return (_from_first(numberings[0]) if numberings and not _even(lanes) else order), True


def _digit_runs(name: str) -> list[str]:
    # A suffix such as .cr2 or .raw10 holds no frame number.
    return re.findall(
        r"[0-9]{1,30}", re.sub(r"\.[A-Za-z0-9]?[A-Za-z][A-Za-z0-9]*(?=$|\W)", "", name)
    )


def _run_at(position: int) -> Callable[[FrameRef], int | None]:
    def read(member: FrameRef) -> int | None:
        runs = _digit_runs(member.name)
        return int(runs[position]) if len(runs) >= -position else None

    return read


_NUMBER_READERS: tuple[Callable[[FrameRef], int | None], ...] = (
    _run_at(-1),
    lambda member: frame_number(member.name),
    _run_at(-2),
    _run_at(-3),
)


def _each(lanes: Lanes, read: Callable[[FrameRef], int | None]) -> Keys | None:
    keys = {
        name: [key for member in members if (key := read(member)) is not None]
        for name, members in lanes.items()
    }
    return keys if all(len(keys[name]) == len(lanes[name]) for name in lanes) else None


def _times_in_names(sensors: Sequence[Sensor], numberings: Sequence[Keys]) -> Keys | None:
    """Files named by the Unix time in milli-, micro- or nanoseconds."""
    for keys in numberings:
        digits = {len(str(key)) for lane in keys.values() for key in lane}
        if len(digits) == 1 and (scale := _NANOSECONDS_BY_DIGITS.get(digits.pop())):
            return {s.name: [key * scale + s.offset_ns for key in keys[s.name]] for s in sensors}
    return None


def _by_whole_name(lanes: Lanes) -> Keys:
    def natural(name: str) -> list[str]:
        return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", name)]

    stems = {name: [m.name.rsplit(".", 1)[0] for m in members] for name, members in lanes.items()}
    everything = sorted({stem for lane in stems.values() for stem in lane}, key=natural)
    ranks = {stem: rank for rank, stem in enumerate(everything)}
    return {name: [ranks[stem] for stem in lane] for name, lane in stems.items()}


def _unique(keys: Keys) -> bool:
    return all(len(set(lane)) == len(lane) for lane in keys.values())


def _overlap(keys: Keys) -> bool:
    """Whether every camera shares some key with another."""
    sets = [set(lane) for lane in keys.values()]
    return all(any(one & other for other in sets if other is not one) for one in sets)


def _even(lanes: Lanes) -> bool:
    return len({len(members) for members in lanes.values()}) == 1


def _from_first(keys: Keys) -> Keys:
    """Each camera counts from a number of its own, and a gap is still a missed frame."""
    firsts = {name: min(lane, default=0) for name, lane in keys.items()}
    return {name: [key - firsts[name] for key in lane] for name, lane in keys.items()}
