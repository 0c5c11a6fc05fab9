"""Checks a match of files by name against the times that the raws state, and corrects it.

Each camera has its own clock, which may be off by any constant, drift a little, and count whole
seconds only. So a match is judged by whether the cameras' times differ by the same in every set.
"""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.rig.model import Rig
from rigpipe.sync.match_rule import MatchRule
from rigpipe.sync.sets import FrameRef, FrameSet

_SECOND = 10**9
_MAX_SKEW = 2 * _SECOND  # between the shots of one moment
_DRIFT = 1e-4  # between two quartz clocks, at most
_SPARSE = 20  # with shots so many tolerances apart, clocks seldom agree by chance
_SEARCHED_SHOTS, _FIRST_SHOTS = 500, 4
_STARTED_TOGETHER = 1.25  # the weight of an offset that pairs the first shots


class _Clock(NamedTuple):
    """Says by how much a camera's clock is ahead of the reference camera's, and when it was."""

    ahead: int
    at: int


class _Scale(NamedTuple):
    """Holds the nanoseconds that a rig's shot times are judged by."""

    spacing: int  # the usual time between shots, or 0 if that is not known
    tolerance: int  # frames whose times differ by more are of different shots
    near: int  # two times this close count towards a clock's offset


@dataclass(frozen=True)
class ShotTimes:
    """Holds what the raws' times say about a match. `rule` is set where they overrule it."""

    clocks: Mapping[str, _Clock]
    tolerance: int = 0
    rule: MatchRule | None = None
    warnings: Sequence[str] = ()

    def mixed_moments(self, members: Mapping[str, FrameRef]) -> str | None:
        """Returns a warning if a set's frames, by sensor, were not taken together."""
        times, allowed = {}, self.tolerance
        for sensor, frame in members.items():
            if frame.taken_ns is not None and (clock := self.clocks.get(sensor)):
                times[sensor] = frame.taken_ns - clock.ahead
                allowed = max(
                    allowed, self.tolerance + round(_DRIFT * abs(times[sensor] - clock.at))
                )
        if not times or (apart := max(times.values()) - min(times.values())) <= allowed:
            return None
        first, *_, last = sorted(times, key=times.__getitem__)
        return (
            f'{members[last].name} of camera "{last}" was taken {_duration(apart)} after '
            f'{members[first].name} of camera "{first}"'
        )


def review(
    rig: Rig, frames: Mapping[str, Sequence[FrameRef]], named: MatchRule | None
) -> ShotTimes:
    """Compares the sensors' frames, matched by the rule `named`, with their shot times.

    With no such rule, the times decide if they can tell one shot from the next.
    """
    dated = {s: [f for f in each if f.taken_ns is not None] for s, each in frames.items()}
    dated = {s: each for s, each in dated.items() if 2 * len(each) > len(frames[s])}
    if len(dated) < 2 or (named and not named.exact):
        return ShotTimes({})
    times = {s: np.array([frame.taken_ns for frame in each]) for s, each in dated.items()}
    scale = _scale_of(list(times.values()), rig.sync.tolerance_ns)
    single = all(len(each) == 1 for each in times.values())
    distinct = len(dated) == len(frames) and (single or 2 * scale.near < scale.spacing)
    may_rematch = distinct and rig.sync.match in ("auto", "time")
    offsets = {s: round(rig.camera(s).time_offset * _SECOND) for s in times}
    reference = max(times, key=lambda sensor: len(times[sensor]))
    start = int(times[reference].min()) + offsets[reference]

    def by_key(sensor: str) -> dict[object, int]:
        keys = (named.key(sensor, f.index, f) for f in dated[sensor]) if named else ()
        return dict(zip(keys, (times[sensor] + offsets[sensor]).tolist(), strict=False))

    clocks, warnings, rematch = {reference: _Clock(-offsets[reference], start)}, [], named is None
    for sensor in (each for each in times if each != reference):
        own = by_key(sensor)
        pairs = sorted((t, own[key] - t) for key, t in by_key(reference).items() if key in own)
        theirs, ours = (np.sort(times[each] + offsets[each]) for each in (reference, sensor))
        compared = _Comparison(theirs, ours, np.array(pairs, np.int64).reshape(-1, 2), scale)
        clock = compared.clock_by_names() or _Clock(0, start)
        found = compared.better_offset(named) if may_rematch else None
        if found is not None:
            clock, rematch = _Clock(found, start), True
            if named or abs(found) > scale.tolerance:
                warnings.append(_rematched(sensor, reference, found, scale))
        elif compared.is_unconfirmed(clock.ahead):
            warnings.append(_unconfirmed(sensor, reference, clock.ahead))
        clocks[sensor] = _Clock(clock.ahead - offsets[sensor], clock.at)
    rule = None
    if rematch and may_rematch:
        gaps = np.concatenate([np.diff(np.sort(each)) for each in times.values()])
        within = rig.sync.tolerance_ns or max(scale.near, int(min(gaps, default=0)) // 2)
        rule = MatchRule(_ShotKey(clocks, start, scale.spacing), exact=False, tolerance_ns=within)
    return ShotTimes(clocks, scale.tolerance, rule, warnings)


class _ShotKey:
    """Gives frames, in their order, their time on the reference clock."""

    def __init__(self, clocks: Mapping[str, _Clock], start: int, spacing: int) -> None:
        self._clocks, self._spacing = clocks, spacing
        self._next = dict.fromkeys(clocks, start)

    def __call__(self, sensor: str, position: int, frame: FrameRef) -> int:
        key = self._next.get(sensor, max(self._next.values()))  # a damaged file states no time
        if frame.taken_ns is not None and sensor in self._clocks:
            key = frame.taken_ns - self._clocks[sensor].ahead
        self._next[sensor] = key + self._spacing
        return key


@dataclass(frozen=True)
class _Comparison:
    """Compares one camera's sorted shot times with the reference camera's."""

    reference: Array
    own: Array
    pairs: Array  # (n, 2) by name: the reference's time, and how much later this camera's is
    scale: _Scale

    def clock_by_names(self) -> _Clock | None:
        """Returns the offset that the most pairs agree on."""
        if not len(self.pairs):
            return None
        at, ahead = self.pairs[0 if self._is_steady() else self._agreeing().argmax()].tolist()
        return _Clock(ahead, at)

    def better_offset(self, named: MatchRule | None) -> int | None:
        """Returns the clock's offset, if matching by time does better than the names."""
        steady, at_zero = self._is_steady(), self._count(self.own, 0)
        if named is None:
            best = self._search()
            return best if self._count(self.own, best) > 2 * at_zero else 0
        if steady and abs(self.pairs[0, 1]) <= self.scale.tolerance:
            return None
        # Numbers that the cameras share are given up only for times that explain nearly all.
        shots, agreeing = min(len(self.own), len(self.reference)), self._agreeing().max(initial=1)
        needed = shots / 2 if named.guess else 0.9 * shots - 1
        if self._is_sparse() and at_zero >= max(agreeing, needed):
            return 0
        if steady:
            return None
        best = self._search()
        enough = max(needed, 2, agreeing if named.guess else agreeing + 1)
        return best if self._count(self.own, best) >= enough else None

    def is_unconfirmed(self, ahead: int) -> bool:
        """Whether the names might be wrong throughout, where the clock is taken to be off."""
        rival = self._is_sparse() and 2 * self._count(self.own, 0) >= len(self.pairs)
        return abs(ahead) > self.scale.tolerance and (len(self.pairs) == 1 or rival)

    def _is_sparse(self) -> bool:
        return self.scale.spacing > _SPARSE * self.scale.near

    def _is_steady(self) -> bool:
        """Whether there are pairs, and the clocks differ by the same in all of them."""
        changes = np.vstack([np.diff(self.pairs, axis=0), self.pairs - self.pairs[:1]])
        small = np.abs(changes[:, 1]) <= self.scale.tolerance + _DRIFT * changes[:, 0]
        return bool(small.size and small.all())

    def _agreeing(self) -> Array:
        """Counts, for each pair, those whose offset is near its own."""
        return _count_near(np.sort(self.pairs[:, 1]), self.pairs[:, 1], self.scale.near)

    def _count(self, times: Array, ahead: int) -> int:
        """Counts the times that the reference camera has too, if this clock is so far ahead."""
        return int(np.count_nonzero(_count_near(self.reference, times - ahead, self.scale.near)))

    def _search(self) -> int:
        """Finds the offset that matches the most shots.

        Evenly spaced shots fit nearly as well a period off. So starting together counts for more,
        and a tie goes to the least offset.
        """
        own, reference = self.own[:_SEARCHED_SHOTS], self.reference[:_SEARCHED_SHOTS]
        tried = np.subtract.outer(own[:_FIRST_SHOTS], reference).ravel().tolist()
        tried += np.subtract.outer(own, reference[:_FIRST_SHOTS]).ravel().tolist()

        def rank(ahead: int) -> tuple[float, int]:
            together = abs(ahead - tried[0]) <= self.scale.near
            return self._count(own, ahead) * (_STARTED_TOGETHER if together else 1), -abs(ahead)

        return max({0, *tried}, key=rank)


def _count_near(ordered: Array, values: Array, near: int) -> Array:
    first = np.searchsorted(ordered, values - near)
    return np.asarray(np.searchsorted(ordered, values + near, "right") - first)


def _scale_of(times: Sequence[Array], stated: int | None) -> _Scale:
    gaps = [np.diff(np.sort(each)).tolist() for each in times if len(each) > 1]
    spacing = min(map(statistics.median_low, gaps), default=0)
    resolution = _SECOND * any(not (each % _SECOND).any() for each in times)
    tolerance, near = (
        max(resolution, min(_MAX_SKEW, spacing // share) if gaps else _MAX_SKEW) for share in (2, 4)
    )
    if stated is not None:
        tolerance = near = max(resolution, stated)
    return _Scale(spacing, tolerance, near)


def mixed_sets_warning(first: FrameSet, more: int) -> str:
    """Words the warning for a set of frames from different times, and for so many more like it."""
    others = f", as were those of {more} more that the manifest marks" if more else ""
    return (
        f"the frames of set {first.frame} were taken at different times{others}: {first.warning}. "
        "If a camera missed a shot, "
        'set sync.match = "time". If the shots belong together, raise sync.tolerance'
    )


def _rematched(sensor: str, reference: str, ahead: int, scale: _Scale) -> str:
    text = f'camera "{sensor}" is matched by the times in its raws, and not by their names'
    if abs(ahead) <= scale.tolerance:
        return text
    return (
        f'{text}. Its clock is taken to be {_lead(ahead)} that of "{reference}". '
        'If it is not, give its time_offset, and set sync.match = "time"'
    )


def _unconfirmed(sensor: str, reference: str, ahead: int) -> str:
    return (
        f'the times in the raws of camera "{sensor}" are {_lead(ahead)} those of "{reference}". '
        f"If its clock is off, give it time_offset = {-ahead / _SECOND:.10g} more. "
        "If not, its frames are paired with those of other shots"
    )


def _lead(ahead: int) -> str:
    return f"{_duration(abs(ahead))} {'ahead of' if ahead > 0 else 'behind'}"


def _duration(nanoseconds: int) -> str:
    units = {"days": 86_400, "hours": 3600, "minutes": 60}
    unit = next((unit for unit, size in units.items() if nanoseconds >= 2 * size * _SECOND), "s")
    return f"{nanoseconds / _SECOND / units.get(unit, 1):.3g} {unit}"
