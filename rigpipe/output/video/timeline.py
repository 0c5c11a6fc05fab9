"""Gives each set its time in the videos, and keeps video.csv, the index of those times."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rigpipe.core.atomic import sync_file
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
    """Keeps video.csv: a line for each set, added once the set is in every video.

    The file stays open from the first new line on, so that moving it away loses no times.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file: BinaryIO | None = None

    def append(self, row: IndexRow) -> None:
        line = ",".join("" if value is None else str(value) for value in row) + "\n"
        with writing(self.path):
            self._file = file = self._file or self.path.open("a+b", buffering=0)
            data = ((_HEADER if file.seek(0, os.SEEK_END) == 0 else "") + line).encode()
            while data:  # on a full disk, a short write comes before the error
                data = data[file.write(data) :]

    def rows(self) -> Iterator[IndexRow]:
        return (row for row, _ in self._read())

    def truncate(self, video_frames: int) -> None:
        """Forgets the sets that lie past the first `video_frames`, and any partial line."""
        ends = (end for row, end in self._read() if row.video_frame < video_frames)
        length = max(ends, default=0)
        if self._file or self.path.exists():
            os.truncate(self._file.fileno() if self._file else self.path, length)

    def close(self, sync: bool) -> None:
        file, self._file = self._file, None
        if file:
            with writing(self.path), file:
                if sync and self.path.exists():
                    sync_file(self.path)

    def _read(self) -> Iterator[tuple[IndexRow, int]]:
        """Yields each row with the offset of its line's end, up to the first damaged one."""
        if not (self._file or self.path.exists()):
            return
        with open(os.dup(self._file.fileno()) if self._file else self.path, "rb") as file:
            file.seek(0)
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
