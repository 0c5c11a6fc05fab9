"""Sorts live frames into sets as they arrive, by the rule that a replay of them would get."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from rigpipe.core.errors import InputError
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor
from rigpipe.sync.match_rule import BY_ORDER, BY_TIMESTAMP, MatchRule, choose_rule
from rigpipe.sync.matcher import Matcher
from rigpipe.sync.sets import FrameRef
from rigpipe.sync.shot_times import ShotTimes, review

log = logging.getLogger(__name__)

# Before files with nothing in common are paired, one that does match has this long to arrive.
_GUESS_SECONDS = 3.0
_REVIEWED_SHOTS = 48  # of the first, and of the latest, when another arrives


class LiveMatcher(Matcher[tuple[int, FrameRef]]):
    """Matches live frames. Each item is a frame, after its position in its sensor's order.

    A rule for files is chosen from the names known so far. It is kept until a camera gives its
    first name, or a name that the rule cannot tell from that camera's others. Once the times in
    the raws overrule the names, they decide for the rest of the run.
    """

    def __init__(self, rig: Rig, sensors: Sequence[Sensor]) -> None:
        self._rig, self._sensors = rig, sensors
        self._rule = choose_rule(rig, sensors, {}, timed=True) or BY_TIMESTAMP
        super().__init__([s.name for s in sensors], rig.sync.tolerance_ns, self._rule.exact)
        self._by_name = self._rule not in (BY_ORDER, BY_TIMESTAMP)
        self._names: dict[str, dict[str, None]] = {}  # by sensor: each name once, in order
        self._keys: dict[str, set[Any]] = {}  # of those names
        self._counts = Counter[str]()
        self._guess_until = -math.inf
        self._shots: dict[str, dict[tuple[str, int | None], FrameRef]] = {}  # by name and time
        self.shot_times = ShotTimes({})
        self._warned: set[str] = set()

    def expect(self, sensor: str, frames: Sequence[FrameRef], now: float) -> None:
        """Takes note of files that have come or are about to, and changes the rule if need be."""
        if not (self._by_name and frames) or self.shot_times.rule:
            return
        self._expect_names(sensor, [frame.name for frame in frames], now)
        shots = self._shots.setdefault(sensor, {})
        before = len(shots)
        for frame in frames:
            shots.setdefault((frame.name, frame.taken_ns), replace(frame, index=len(shots)))
        if len(shots) > before and len(self._shots) == len(self._sensors):
            self._review(whole=len(frames) > 1)

    def add(self, sensor: str, frame: FrameRef, now: float) -> None:
        self.expect(sensor, [frame], now)
        item = self._counts[sensor], frame
        self._counts[sensor] += 1
        self.push(sensor, self._rule.key(sensor, *item), item, now)

    def sets(self, now: float | None) -> Iterator[dict[str, tuple[int, FrameRef]]]:
        if now is not None and self._is_guessing(now):
            return
        for warning in filter(None, [self._rule.warning, *self.shot_times.warnings]):
            if warning not in self._warned:
                self._warned.add(warning)
                log.warning("%s", warning)
        yield from super().sets(now)

    def _expect_names(self, sensor: str, names: Iterable[str], now: float) -> None:
        known = self._names.get(sensor, {})
        if not (new := [name for name in dict.fromkeys(names) if name not in known]):
            return
        keys = self._keys_of(sensor, new, len(known)) if known else {None}
        broken = None in keys or len(keys) < len(new) or not keys.isdisjoint(self._keys[sensor])
        self._names.setdefault(sensor, known).update(dict.fromkeys(new))
        if broken:
            self._guess_until = now + _GUESS_SECONDS
        if broken or self._is_guessing(now):
            self._choose_rule()
        else:
            self._keys[sensor] |= keys

    def _is_guessing(self, now: float) -> bool:
        return self._rule.guess and len(self._sensors) > 1 and now < self._guess_until

    def _choose_rule(self) -> None:
        names = {sensor: list(each) for sensor, each in self._names.items()}
        try:
            rule = choose_rule(self._rig, self._sensors, names, timed=True) or BY_TIMESTAMP
        except InputError as error:  # a capture must not end for one file's name
            rule = replace(BY_ORDER, warning=f"{error} Until then they are taken in order.")
        self._use(rule)
        self._keys = {sensor: self._keys_of(sensor, each, 0) for sensor, each in names.items()}

    def _review(self, whole: bool) -> None:
        frames = {sensor: list(each.values()) for sensor, each in self._shots.items()}
        for each in () if whole else frames.values():
            del each[_REVIEWED_SHOTS:-_REVIEWED_SHOTS]
        self.shot_times = review(self._rig, frames, self._rule)
        if self.shot_times.rule:
            self._use(self.shot_times.rule)

    def _use(self, rule: MatchRule) -> None:
        self._rule, tolerance = rule, rule.tolerance_ns or self._rig.sync.tolerance_ns
        self.rekey(lambda sensor, item: rule.key(sensor, *item), rule.exact, tolerance)

    def _keys_of(self, sensor: str, names: Sequence[str], start: int) -> set[Any]:
        return {self._rule.key(sensor, n, FrameRef(n, name)) for n, name in enumerate(names, start)}
