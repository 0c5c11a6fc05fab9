"""Writes a run's videos in step: all have the same frames at the same times."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.output import layout
from rigpipe.output.folder import OutputFolder
from rigpipe.output.manifest import Manifest, shot_of
from rigpipe.output.options import OutputOptions
from rigpipe.output.sink import FolderSink, Picture, PictureSet, RecordedSet
from rigpipe.output.video.encoder import FrameFormat
from rigpipe.output.video.timeline import IndexRow, PresentationClock, VideoIndex
from rigpipe.output.video.track import Track
from rigpipe.render.stage import PictureSpec

# A repeated frame costs encoding time too. Unbounded, a run that drops sets because it is behind
# would fall further behind with each, so a long outage is left as a gap in time.
_MAX_REPEATED_PIXELS = 256_000_000
_UNSAFE_FRAMES = 3  # the last ones, which a killed run may have left in only some of its files


class VideoSink(FolderSink):
    """Adds each set to every track and to the index, going on from what is on disk."""

    def __init__(
        self, folder: OutputFolder, specs: Mapping[str, PictureSpec], options: OutputOptions
    ) -> None:
        self._folder, self._specs, self._rate = folder, specs, options.rate
        self._tracks = {name: _track(folder.path, spec, options) for name, spec in specs.items()}
        self._index, self.wanted = VideoIndex(folder.path / layout.VIDEO_INDEX), frozenset(specs)
        pixels = sum(track.frame_format.alpha.size for track in self._tracks.values())
        self._max_repeats = max(1, _MAX_REPEATED_PIXELS // pixels)
        self._clock = PresentationClock(self._rate)
        self._sets = self._frames = self._repeats = 0
        self._resumed = self._interrupted = self._live = False

    def resume_stored(self, recorded: Sequence[RecordedSet]) -> set[int]:
        """Goes on, or starts again: a video cannot be repaired in the middle."""
        self._survey()
        found, states = self._found.values(), [each.state for each in recorded]
        can_repeat = set(states) <= {"current"} and len(states) >= max(f.finished for f in found)
        if (
            any(f.foreign for f in found)
            or any(each.state == "outdated" and each.frame < self._sets for each in recorded)
            or (self._sets and not recorded)
            or (self._cuts_finished() and not can_repeat)
        ):
            for path in (path for track in self._tracks.values() for path in track.files):
                self._folder.set_aside(path)
            self._survey()
        self._cut()
        return {each.frame for each in recorded if each.frame < self._sets}

    def resume_live(self, recorded: Iterable[RecordedSet]) -> tuple[int, dict[int, str]]:
        self._live = True
        self._survey()
        lost = sorted(each for each in recorded if each.frame >= self._sets)
        self._check_nothing_is_missing(self._frames + len(lost))
        for name, track in self._tracks.items():
            if self._found[name].held > self._frames + _UNSAFE_FRAMES:  # as after a power cut
                for path in filter(track.path.__ne__, track.files):
                    self._folder.set_aside(path, keep=True)
        self._cut()
        for each in lost:
            self.write(PictureSet(each.frame, each.label, each.status, each.timestamp_ns, {}))
        reason = "the run was cut off before this set was safe in the video"
        return self._sets, {each.frame: reason for each in lost if each.pictures}

    def write(self, made: PictureSet) -> None:
        """Adds a set. A video with no picture in it, or in skipped sets, repeats its last."""
        for name, picture in made.pictures.items():
            self._specs[name].check(picture.pixels)
        self._recover()
        self._interrupted = True
        while self._sets < made.frame:
            self._add_next(None, {})
        if self._sets == made.frame:
            self._add_next(made.timestamp_ns, made.pictures)
        self._interrupted = False

    def close(self) -> None:
        """Joins each track's parts into its final file. A live one waits for the disk."""
        if not self._resumed:
            return
        self._recover()
        times_ns: list[int] = []
        end_ns = 0
        for row in self._index.rows():
            if row.video_frame == len(times_ns):
                times_ns.append(row.time_ns)
            end_ns = row.time_ns + self._clock.period_ns
        self._index.close(sync=self._live)
        for track in self._tracks.values():  # all first, or a kill would leave them unequal
            track.close_part()
        if len(times_ns) != self._frames:
            raise InputError(
                f"{self._index.path} was changed during the run, so the videos cannot be finished. "
                f"Their frames are in {self._folder.path / layout.VIDEO_PARTS}."
            )
        # From the manifest, which also has the sets of earlier runs.
        times = (shot_of(record).time for record in Manifest(self._folder.path).read())
        created = next(filter(None, times), "")
        with ExitStack() as every_track_even_if_one_fails:
            for track in self._tracks.values():
                every_track_even_if_one_fails.callback(
                    track.finish, [*times_ns, end_ns], self._live, created
                )

    def _survey(self) -> None:
        """Finds the sets that every video and the index hold, and changes nothing."""
        self._found = {name: track.survey() for name, track in self._tracks.items()}
        whole = min(each.whole for each in self._found.values())
        self._sets = self._frames = self._listed_frames = 0
        self._clock = PresentationClock(self._rate)
        for row in self._index.rows():
            self._listed_frames = row.video_frame + 1
            if row.video_frame < whole:
                self._clock.time_of(row.set, row.timestamp_ns)
                self._sets, self._frames = row.set + 1, row.video_frame + 1

    def _cuts_finished(self) -> bool:
        return any(each.finished > self._frames for each in self._found.values())

    def _check_nothing_is_missing(self, recorded: int) -> None:
        """Refuses to go on from live videos that are not all there: none can be made again."""
        frames = {self._tracks[name].path: each.whole for name, each in self._found.items()}
        frames[self._index.path] = self._listed_frames
        most = max(recorded, self._listed_frames, *(each.held for each in self._found.values()))
        path = min(frames, key=frames.__getitem__)
        begun = any(t.path == path and t.has_start for t in self._tracks.values())
        if foreign := [self._tracks[name].path for name, f in self._found.items() if f.foreign]:
            problem = f"{foreign[0]} is damaged, or is not the video that this folder's run made"
        elif not (path.exists() or begun) and (most > _UNSAFE_FRAMES or self._cuts_finished()):
            problem = f"{path} is missing"
        elif self._cuts_finished():
            problem = f"{path} has only {frames[path]} of the {most} frames whole"
        else:
            return
        raise InputError(
            f"{problem}, so this capture cannot go on from the earlier one. Put the original back, "
            "choose another --out, or pass --overwrite to replace what is there."
        )

    def _cut(self) -> None:
        """Drops what lies past the sets that `_survey` found."""
        self._folder.spare_picture(self._index.path)
        self._index.truncate(self._frames)
        for track in self._tracks.values():
            track.truncate(self._frames)
        self._resumed = True

    def _recover(self) -> None:
        """Resumes from disk after a failed write: only what reads back can be trusted."""
        if self._interrupted:
            for track in self._tracks.values():
                track.abort()
            self._survey()
            if self._live:
                self._check_nothing_is_missing(0)
            self._cut()
            self._interrupted = False

    def _add_next(self, timestamp_ns: int | None, pictures: Mapping[str, Picture]) -> None:
        self._repeats = 0 if pictures else self._repeats + 1
        if self._repeats <= self._max_repeats:
            for name, track in self._tracks.items():
                track.add(self._frames, pictures[name].pixels if name in pictures else None)
            self._frames += 1
        time_ns = self._clock.time_of(self._sets, timestamp_ns)
        self._index.append(IndexRow(self._sets, self._frames - 1, time_ns, timestamp_ns))
        self._sets += 1


def _track(folder: Path, spec: PictureSpec, options: OutputOptions) -> Track:
    if spec.is_sphere:  # it is always H.264, which has no alpha
        suffix, alpha = "mp4", np.broadcast_to(True, spec.size[::-1])
    else:
        suffix, alpha = options.format, np.ascontiguousarray(spec.alpha(spec.cameras))
    frame_format = FrameFormat(alpha, spec.encoding.color, spec.is_sphere, f"rigpipe {spec.name}")
    return Track(folder / layout.video(spec.name, suffix), frame_format, options.rate)
