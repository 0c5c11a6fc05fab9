"""Writes a run's videos in step: all have the same frames at the same times."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from rigpipe.core.arrays import Array
from rigpipe.core.atomic import sync_file
from rigpipe.output import layout
from rigpipe.output.video.timeline import IndexRow, PresentationClock, VideoIndex
from rigpipe.output.video.track import Track

# A repeated frame costs encoding time too. Unbounded, a run that drops sets because it is behind
# would fall further behind with each, so a long outage is left as a gap in time.
_MAX_REPEATED_PIXELS = 256_000_000


class VideoWriter:
    """Adds each set to every track and to the index, going on from what is on disk.

    With `sync`, for sets that cannot be made again, closing waits until all is on the disk.
    """

    def __init__(self, folder: Path, tracks: Mapping[str, Track], rate: float, sync: bool) -> None:
        self._tracks, self._rate, self._sync = tracks, rate, sync
        self._index = VideoIndex(folder / layout.VIDEO_INDEX)
        pixels = sum(track.frame_format.alpha.size for track in tracks.values())
        self._max_repeats = max(1, _MAX_REPEATED_PIXELS // pixels)
        self._repeats = 0
        self._interrupted = False
        self._resume()

    def _resume(self) -> None:
        """Goes on from the sets that every video holds."""
        self._index.truncate(min(track.frames_on_disk() for track in self._tracks.values()))
        self.sets = self._frames = 0
        self._clock = PresentationClock(self._rate)
        for row in self._index.rows():
            self._clock.time_of(row.set, row.timestamp_ns)
            self.sets, self._frames = row.set + 1, row.video_frame + 1
        for track in self._tracks.values():
            track.truncate(self._frames)

    def add(self, number: int, timestamp_ns: int | None, pictures: Mapping[str, Array]) -> None:
        """Adds a set. A video with no picture in it, or in skipped sets, repeats its last."""
        if self._interrupted:
            self._recover()
        self._interrupted = True
        while self.sets < number:
            self._add_next(None, {})
        if self.sets == number:
            self._add_next(timestamp_ns, pictures)
        self._interrupted = False

    def _recover(self) -> None:
        """Resumes from disk after a failed write: only what reads back can be trusted."""
        for track in self._tracks.values():
            track.abort()
        self._resume()
        self._interrupted = False

    def _add_next(self, timestamp_ns: int | None, pictures: Mapping[str, Array]) -> None:
        self._repeats = 0 if pictures else self._repeats + 1
        if self._repeats <= self._max_repeats:
            for name, track in self._tracks.items():
                track.add(self._frames, pictures.get(name))
            self._frames += 1
        time_ns = self._clock.time_of(self.sets, timestamp_ns)
        self._index.append(IndexRow(self.sets, self._frames - 1, time_ns, timestamp_ns))
        self.sets += 1

    def close(self, created: str = "") -> None:
        """Joins each track's parts into its final file. `created` is the first shot's time."""
        if self._interrupted:
            self._recover()
        times_ns: list[int] = []
        end_ns = 0
        for row in self._index.rows():
            if row.video_frame == len(times_ns):
                times_ns.append(row.time_ns)
            end_ns = row.time_ns + self._clock.period_ns
        if self._sync and times_ns:
            sync_file(self._index.path)  # a resume would cut the videos back to what it lists
        with ExitStack() as every_track_even_if_one_fails:
            for track in self._tracks.values():
                every_track_even_if_one_fails.callback(
                    track.finish, [*times_ns, end_ns], self._sync, created
                )
