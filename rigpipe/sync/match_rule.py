"""Chooses what makes frames one set: their timestamps, a number in their names, or their order.

Stored folders, watched folders and recordings all get their rule here.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from rigpipe.core.errors import InputError
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor
from rigpipe.sync.sets import FrameRef

# Gives a key for a file's name, or None if the name has no such part.
_Reader: TypeAlias = Callable[[str], Any]

_NANOSECONDS_BY_DIGITS = {13: 10**6, 16: 10**3, 19: 1}
_UNEVEN = (
    "the cameras have different numbers of frames, and their files share no number or name: "
    "taking each camera's first frame to be of the same moment"
)


@dataclass(frozen=True)
class MatchRule:
    """Gives each frame a key, from its sensor, its position in that sensor's order, and itself."""

    key: Callable[[str, int, FrameRef], Any]
    exact: bool = True  # keys must be equal; otherwise they are nanoseconds, and must be near
    guess: bool = False  # the names have nothing in common, so the first frames are paired
    warning: str | None = None
    tolerance_ns: int | None = None  # where the rig file gives none


BY_ORDER = MatchRule(lambda sensor, position, frame: position)
BY_TIMESTAMP = MatchRule(lambda sensor, position, frame: frame.timestamp_ns, exact=False)


def choose_rule(
    rig: Rig, sensors: Sequence[Sensor], names: Mapping[str, Sequence[str]], timed: bool
) -> MatchRule | None:
    """Returns the rule for frames with these names, by sensor, and the rig's `sync.match`.

    `timed` says that every frame has a timestamp. Returns None if only the times in the raws can
    meet `sync.match`, and raises InputError if nothing can.
    """
    match = rig.sync.match
    if match == "order":
        return BY_ORDER
    files = all(sensor.source.by_name for sensor in sensors)
    if timed and (match == "time" or (match == "auto" and not files)):
        return BY_TIMESTAMP
    numberings = _unique_keys(names, _NUMBER_READERS)
    if match != "number" and (rule := _by_time_in_name(sensors, numberings)):
        return rule
    if match == "time":
        return None
    for read, keys in (numberings | _unique_keys(names, [_whole_name])).items():
        if _cameras_share_keys(keys):
            return _by_name(read)
    if match == "auto":
        return _by_first_frames(names, numberings)
    if not numberings:
        raise InputError(
            f'{rig.path}: sync.match is "number", but not every file has a number of its own in '
            'its name. Rename them, or use "order".'
        )
    return _by_name(next(iter(numberings)))


def _by_name(read: _Reader) -> MatchRule:
    return MatchRule(lambda sensor, position, frame: read(frame.name))


def _by_number(read: _Reader, scale: int, offsets: Mapping[str, int]) -> Callable[..., int | None]:
    def key(sensor: str, position: int, frame: FrameRef) -> int | None:
        number = read(frame.name)
        return None if number is None else number * scale + offsets[sensor]

    return key


def _by_time_in_name(
    sensors: Sequence[Sensor], numberings: Mapping[_Reader, Mapping[str, Sequence[int]]]
) -> MatchRule | None:
    """Finds files that are named by the Unix time in milli-, micro- or nanoseconds."""
    for read, keys in numberings.items():
        digits = {len(str(key)) for each in keys.values() for key in each}
        if len(digits) == 1 and (scale := _NANOSECONDS_BY_DIGITS.get(digits.pop())):
            offsets = {sensor.name: sensor.offset_ns for sensor in sensors}
            return MatchRule(_by_number(read, scale, offsets), exact=False)
    return None


def _by_first_frames(
    names: Mapping[str, Sequence[str]], numberings: Mapping[_Reader, Mapping[str, Sequence[int]]]
) -> MatchRule:
    """Counts each camera's numbers from its first, so that a gap is a missed frame.

    Equally many files whose numbers have different gaps, or no numbers, are matched by order.
    """
    even = len({len(each) for each in names.values()}) == 1
    key = BY_ORDER.key
    for read, keys in list(numberings.items())[:1]:
        offsets = {sensor: -min(each) for sensor, each in keys.items()}
        counts = [[number + offsets[sensor] for number in each] for sensor, each in keys.items()]
        if not even or all(each == sorted(counts[0]) for each in counts):
            key = _by_number(read, 1, offsets)
    return MatchRule(key, guess=True, warning=None if even else _UNEVEN)


def _unique_keys(
    names: Mapping[str, Sequence[str]], readers: Iterable[_Reader]
) -> dict[_Reader, dict[str, list[Any]]]:
    """Returns the keys by sensor, for each reader that gives every file a key of its own."""
    found = {read: {s: list(map(read, each)) for s, each in names.items()} for read in readers}
    return {
        read: keys
        for read, keys in found.items()
        if all(len(set(each) - {None}) == len(each) for each in keys.values())
    }


def _cameras_share_keys(keys: Mapping[str, Sequence[Any]]) -> bool:
    """Whether keys in common link all the cameras, and do not leave them in separate groups."""
    left = [set(each) for each in keys.values()]
    linked = left.pop() if len(left) > 1 else set()
    while found := [each for each in left if each & linked]:
        linked, left = linked.union(*found), [each for each in left if each not in found]
    return not left


def _digit_runs(name: str) -> list[str]:
    # A suffix such as .cr2 or .raw10 holds no frame number.
    without_suffixes = re.sub(r"\.[A-Za-z0-9]?[A-Za-z][A-Za-z0-9]*(?=$|\W)", "", name)
    return re.findall(r"[0-9]{1,30}", without_suffixes)


def _number_at(position: int, name: str) -> int | None:
    runs = _digit_runs(name)
    return int(runs[position]) if len(runs) >= -position else None


def _longest_number(name: str) -> int | None:
    runs = _digit_runs(name)
    return int(max(reversed(runs), key=len)) if runs else None


def _whole_name(name: str) -> tuple[str, ...]:
    parts = re.split(r"(\d+)", name.rsplit(".", 1)[0])
    return tuple(part.zfill(30) if part.isdigit() else part for part in parts)


# In order of preference.
_NUMBER_READERS: tuple[_Reader, ...] = (
    partial(_number_at, -1),
    _longest_number,
    partial(_number_at, -2),
    partial(_number_at, -3),
)
