"""Gives each set its time in the videos, and keeps video.csv, the index of those times."""

import csv
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rigpipe.output.layout import writing

_HEADER = "set,video_frame,time_ns,timestamp_ns\n"
_MIN_PERIOD_NS = 10**6
_MAX_PERIOD_NS = 3600 * 10**9  # an MP4 frame cannot last more than a few hours


class IndexRow(NamedTuple):
    set: int
    video_frame: int  # the frame that is on screen at this set's time
    time_ns: int
    timestamp_ns: int | None


class PresentationClock:
    """Turns the sets' timestamps, which may be absent or jump, into times that always rise."""

    def __init__(self, rate: float) -> None:
        self.period_ns = round(1e9 / rate)
        self._time_ns: int | None = None
        self._stamped: tuple[int, int] | None = None  # the last set with a timestamp, and that
        self._origin_ns = 0

    def time_of(self, number: int, timestamp_ns: int | None) -> int:
        time_ns = 0 if self._time_ns is None else self._time_ns + self.period_ns
        if timestamp_ns is not None:
            if self._stamped and 0 < timestamp_ns - self._stamped[1] <= _MAX_PERIOD_NS:
                period_ns = (timestamp_ns - self._stamped[1]) // (number - self._stamped[0])
                self.period_ns = max(period_ns, _MIN_PERIOD_NS)
                time_ns = max(timestamp_ns - self._origin_ns, (self._time_ns or 0) + _MIN_PERIOD_NS)
            else:
                self._origin_ns = timestamp_ns - time_ns
            self._stamped = number, timestamp_ns
        self._time_ns = time_ns
        return time_ns


class VideoIndex:
    """Keeps video.csv: a line for each set, added once the set is in every video."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def append(self, row: IndexRow) -> None:
        with writing(self.path), self.path.open("a", encoding="ascii", newline="") as file:
            file.write(_HEADER if file.tell() == 0 else "")
            csv.writer(file, lineterminator="\n").writerow(row)

    def rows(self) -> Iterator[IndexRow]:
        return (row for row, _ in self._read())

    def truncate(self, video_frames: int) -> None:
        """Forgets the sets that lie past the first `video_frames`, and any partial line."""
        ends = (end for row, end in self._read() if row.video_frame < video_frames)
        length = max(ends, default=0)
        if self.path.exists():
            os.truncate(self.path, length)

    def _read(self) -> Iterator[tuple[IndexRow, int]]:
        """Yields each row with the offset of its line's end, up to the first damaged one."""
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            file.readline()
            for expected, line in enumerate(file):
                try:
                    number, frame, time, stamp = line.split(b",")
                    timestamp_ns = int(stamp) if stamp.strip() else None
                    row = IndexRow(int(number), int(frame), int(time), timestamp_ns)
                except ValueError:
                    return
                if row.set != expected or not line.endswith(b"\n"):
                    return
                yield row, file.tell()
