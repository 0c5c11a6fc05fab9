"""Chooses the other frames of its camera that each frame of a replay borrows from."""

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from rigpipe.core.limits import MAX_NEIGHBORS

# From a set's number, the count of sets and a sensor, to other sets' numbers, nearest first.
NeighborRule: TypeAlias = Callable[[int, int, str], Iterable[int]]


class Neighbor(NamedTuple):
    """Names a frame to borrow from."""

    frame: int  # its set's number, which lies outside a run's own at the ends of `--frames`
    position: int  # what its ingest knows it by
    stamp: str = ""  # changes when a stored frame does


def nearest_sets(count: int) -> NeighborRule:
    """Takes sets from both sides in turn, the earlier first. At an end, all are from one side."""

    def rule(frame: int, total: int, sensor: str) -> Sequence[int]:
        around = (frame + side * step for step in range(1, count + 1) for side in (-1, 1))
        return [each for each in around if 0 <= each < total][:count]

    return rule


def listed_sets(listed: Mapping[tuple[int, str], Sequence[int]]) -> NeighborRule:
    """Takes the sets that an earlier run drew on, by set and sensor."""

    def rule(frame: int, total: int, sensor: str) -> Sequence[int]:
        return [n for n in listed.get((frame, sensor), ()) if 0 <= n < total][:MAX_NEIGHBORS]

    return rule


def stamp_of(neighbors: Sequence[Neighbor]) -> str | None:
    """Checksums stored neighbours, so that a resume makes a set again if they have changed."""
    text = repr([(each.frame, each.stamp) for each in neighbors])
    return f"{zlib.crc32(text.encode()):08x}" if neighbors else None
