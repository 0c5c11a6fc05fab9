"""Claims a run's output folder, and gives each set to its sinks and then to its manifest."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.output import layout
from rigpipe.output.export.description import read_description
from rigpipe.output.export.handoff import HandoffSink
from rigpipe.output.folder import OutputFolder
from rigpipe.output.manifest import Manifest
from rigpipe.output.shot_names import ShotNames
from rigpipe.output.sink import FolderSink, Picture, PictureSet, Sink
from rigpipe.output.stills.sink import StillSink
from rigpipe.output.summary import summarize
from rigpipe.pipeline import resume
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.picture_shots import set_shot
from rigpipe.pipeline.run_json import RunJson
from rigpipe.pipeline.settings import RunSettings, check_names_spare_sources
from rigpipe.rig.model import Rig
from rigpipe.sync.sets import FrameSet, SetResult

log = logging.getLogger(__name__)

_ADVICE = "Choose another --out, or pass --overwrite to replace what is there."


def folder_sinks(job: Job, folder: OutputFolder) -> list[FolderSink]:
    """Returns the sinks that write the job's pictures in its format, and a stitcher's files."""
    options = job.settings.output
    handoff = HandoffSink(folder, job.rig_views, job.pictures, options)
    if not options.is_video:
        return [StillSink(folder, job.pictures, options), handoff]
    from rigpipe.output.video.sink import VideoSink  # PyAV is an extra

    return [VideoSink(folder, job.pictures, options), handoff]


class RunOutput:
    """Locks the folder at `path`, and builds the `job` if the folder can take its results.

    Nothing in the folder changes until `resume_stored` or `resume_live`.
    """

    def __init__(
        self,
        rig: Rig,
        settings: RunSettings,
        path: Path,
        overwrite: bool,
        notify: Callable[[str], None],
    ) -> None:
        settings.check_views(rig)
        check_names_spare_sources(rig, settings, path)
        self.kept = Counter[str]()  # by status, from earlier runs
        self._manifest, self._settings = Manifest(path), RunJson(rig, settings, path)
        self._names, self._opened = ShotNames(), False
        names = [view.name for view in rig.views]
        with suppress(InputError):
            names += read_description(path)[1]
        self._folder = OutputFolder(path, names)
        with ExitStack() as unless_claimed:
            unless_claimed.callback(self._folder.unlock)
            with layout.writing(path):
                self._folder.lock()
                self._starts_anew = overwrite or not self._can_resume(settings)
            self.job = job = Job(rig, settings, notify)
            unless_claimed.pop_all()
        self._files = folder_sinks(job, self._folder)
        self._others: list[Sink] = []

    @property
    def sinks(self) -> list[Sink]:
        return [*self._files, *self._others]

    def add_sink(self, sink: Sink) -> None:
        """Has a sink take each set once that is in the manifest, and be closed with the rest."""
        self._others.append(sink)

    def named(self, frame_set: FrameSet) -> FrameSet:
        """Returns the set with a name of its own, if stills are named after their shots."""
        if self.job.settings.output.name_by != "shot" or frame_set.name:
            return frame_set
        members = frame_set.members
        first = next(members[s.name] for s in self.job.sensors if s.name in members)
        return replace(frame_set, name=self._names.add(frame_set.frame, first.name))

    def resume_stored(self, planned: Sequence[FrameSet]) -> list[FrameSet]:
        """Returns the sets still to make: unfinished, failed, damaged, or with changed raws."""
        planned = list(map(self.named, planned))
        with layout.writing(self._folder.path):
            self._clear_if_new()
            done = resume.stored(self.job, self._manifest, self._files, planned)
            self._open()
            self._manifest.rewrite(done)
        self.kept.update(r["status"] for r in done if r["frame"] < len(planned))
        frames = {record["frame"] for record in done}
        return [each for each in planned if each.frame not in frames]

    def resume_live(self) -> resume.LiveStart:
        with layout.writing(self._folder.path):
            self._clear_if_new()
            start = resume.LiveStart()
            records = resume.live(self.job, self._manifest, self._files, start)
            self._open()
            self._manifest.rewrite(records)
            if self.job.settings.output.name_by == "shot":
                unlisted = {path.stem for path in self._folder.stills()} - start.repeated
                self._names = ShotNames([*self._manifest.shots().values(), *unlisted])
        self.kept.update(start.statuses)
        return start

    def write(self, result: SetResult, pictures: Mapping[str, Picture]) -> None:
        """Adds a set, in frame order, after each of its pictures has been prepared."""
        frame_set, path = result.set, self._folder.path
        made = PictureSet(
            frame_set.frame, frame_set.label, result.status, frame_set.timestamp_ns, pictures
        )
        record = result.record(self.job.listed_names(pictures), set_shot(self.job, result))
        self._check_in_place()
        with layout.writing(path):
            if pictures and self._settings.adopt_rendering() and self.kept:
                log.warning(
                    "%s was begun with other weights or another rigpipe, so its new sets may look "
                    'a little different. In its manifest, those have "rendering": "%s".',
                    path,
                    self._settings.rendering,
                )
            for sink in self._files:
                sink.write(made)
            self._manifest.append(record | {"rendering": self._settings.rendering})
        for other in self._others:
            other.write(made)

    def close(self) -> None:
        with ExitStack() as each_even_if_one_fails:
            for close in (self._folder.unlock, *(sink.close for sink in self._others)):
                each_even_if_one_fails.callback(close)
            self._settings.close()
            if self._opened:
                self._check_in_place()
                with layout.writing(self._folder.path):
                    for sink in self._files:
                        sink.close()
                    self._manifest.sort()
                    self._folder.remove_drafts()

    def summary(self) -> list[str]:
        """Returns a line for each kind of file in the folder, the panorama first."""
        views = [view.name for view in self.job.rig_views.views]
        return summarize(self._folder.path, self.job.settings.output, views)

    def _can_resume(self, settings: RunSettings) -> bool:
        """Whether the folder has these settings. Raises InputError if it has others' results."""
        differences, path = self._settings.differences(), self._folder.path
        if differences == []:
            return True
        described = self._settings.path.exists()
        by_shot = settings.output.name_by == "shot"  # any picture's name may then be wanted
        if not (
            any(record["views"] or not described for record in self._manifest.read())
            or any(self._folder.results({}))
            or (by_shot and any(self._folder.stills()))
        ):
            return False  # a run that made no picture leaves nothing to protect
        why = f"it was made with other settings: {', '.join(differences or ())}"
        if differences is None:
            damaged = "its run.json is damaged, as by a power cut, so its settings are unknown"
            why = damaged if described else "it holds results with no run.json to describe them"
        raise InputError(f"{path}: {why}. {_ADVICE}")

    def _clear_if_new(self) -> None:
        if not self._starts_anew:
            return
        for path in (self._manifest.path, self._settings.path):
            self._folder.spare_picture(path)
        shots = self._manifest.shots()
        self._manifest.rewrite([])
        self._folder.clear(shots)
        self._settings.write()
        if not self.job.settings.output.place and (left := next(self._folder.stills(), None)):
            log.warning(
                "%s is not of this run, and may state its place in spite of --no-place. Look "
                "through the folder before you share it.",
                left,
            )

    def _open(self) -> None:
        self._opened = True
        self._folder.spare_picture(self._manifest.path)
        self._folder.remove_drafts()

    def _check_in_place(self) -> None:
        if not self._folder.is_in_place():
            raise InputError(
                f"{self._folder.path} was moved, deleted or emptied during the run, so it lacks "
                "the earlier sets. Put it back and run the same command again, or choose another "
                "--out."
            )
