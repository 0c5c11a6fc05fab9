"""A run's videos, kept in step: all have the same frames at the same times."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from rigpipe.core.arrays import Array
from rigpipe.output import layout
from rigpipe.output.video.timeline import Clock, Entry, Index
from rigpipe.output.video.track import Track

# A repeated frame costs encoding time too. Unbounded, a run that drops sets because it is behind
# would fall further behind with each, so a long outage is left as a gap in time.
_MAX_REPEATED_PIXELS = 256_000_000


class Videos:
    def __init__(self, folder: Path, tracks: Mapping[str, Track], rate: float) -> None:
        self._tracks, self._rate = tracks, rate
        self._index = Index(folder / layout.VIDEO_INDEX)
        pixels = sum(track.picture.alpha.size for track in tracks.values())
        self._most_repeats = max(1, _MAX_REPEATED_PIXELS // pixels)
        self._repeats = 0
        self._interrupted = False
        self._resume()

    def _resume(self) -> None:
        """Goes on from the sets that every video holds."""
        self._index.keep(min(track.frames_on_disk() for track in self._tracks.values()))
        self.sets = self._frames = 0
        self._clock = Clock(self._rate)
        for entry in self._index.entries():
            self._clock.time_of(entry.set, entry.timestamp_ns)
            self.sets, self._frames = entry.set + 1, entry.video_frame + 1
        for track in self._tracks.values():
            track.keep(self._frames)

    def add(self, number: int, timestamp_ns: int | None, pictures: Mapping[str, Array]) -> None:
        """A video with no picture in this set, or in sets skipped before it, repeats its last."""
        if self._interrupted:
            self._recover()
        self._interrupted = True
        while self.sets < number:
            self._add_next(None, {})
        if self.sets == number:
            self._add_next(timestamp_ns, pictures)
        self._interrupted = False

    def _recover(self) -> None:
        """After a failed write, as after a kill, only what reads back can be trusted."""
        for track in self._tracks.values():
            track.abandon()
        self._resume()
        self._interrupted = False

    def _add_next(self, timestamp_ns: int | None, pictures: Mapping[str, Array]) -> None:
        self._repeats = 0 if pictures else self._repeats + 1
        if self._repeats <= self._most_repeats:
            for name, track in self._tracks.items():
                track.add(self._frames, pictures.get(name))
            self._frames += 1
        time_ns = self._clock.time_of(self.sets, timestamp_ns)
        self._index.append(Entry(self.sets, self._frames - 1, time_ns, timestamp_ns))
        self.sets += 1

    def close(self) -> None:
        if self._interrupted:
            self._recover()
        times_ns: list[int] = []
        end_ns = 0
        for entry in self._index.entries():
            if entry.video_frame == len(times_ns):
                times_ns.append(entry.time_ns)
            end_ns = entry.time_ns + self._clock.period_ns
        with ExitStack() as every_track_even_if_one_fails:
            for track in self._tracks.values():
                every_track_even_if_one_fails.callback(track.finish, [*times_ns, end_ns])
