"""Keeps a run's output folder in step with its manifest: locks it, resumes it, and adds sets."""

import fcntl
import logging
import os
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path

from rigpipe.core.arrays import Array
from rigpipe.core.atomic import remove_unfinished
from rigpipe.core.errors import InputError
from rigpipe.output import layout
from rigpipe.output.export.stitched_nadir import keep_nadir
from rigpipe.output.folder import OutputFolder
from rigpipe.output.manifest import Manifest, Record, label_of
from rigpipe.output.options import FORMATS
from rigpipe.output.shot_names import ShotNames
from rigpipe.output.summary import summarize
from rigpipe.output.viewset import ViewSet
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.picture_shots import picture_shots
from rigpipe.pipeline.run_json import RunJson
from rigpipe.pipeline.settings import check_names_spare_sources
from rigpipe.sync.sets import FrameSet, SetResult

log = logging.getLogger(__name__)

_LOCK_SECONDS = 4.0
# How much of the last run's end is read in full. Linux may keep a file off the disk for 35 s.
_SECONDS_AFTER_BOOT, _SECONDS_OTHERWISE = 120, 5
_LIVE_SETS_CHECKED = 4096  # the last ones: frames wait meanwhile, and such a run has no end
_ADVICE = "Choose another --out, or pass --overwrite to replace what is there."


class RunOutput:
    """Locks a run's folder. Nothing in it changes until `resume_stored` or `resume_live`."""

    def __init__(self, job: Job, folder: Path, overwrite: bool) -> None:
        self.folder, self.kept = folder, Counter[str]()  # by status, from earlier runs
        self._job, self._overwrite = job, overwrite
        self._manifest, self._settings = Manifest(folder), RunJson(job, folder)
        self._names = ShotNames()
        self._opened, self._video_sets = False, 0
        check_names_spare_sources(job.sensors, job.views, job.settings, folder)
        with layout.writing(self.folder):
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(folder, os.O_RDONLY)
            try:
                self._claim()
            except BaseException:
                os.close(self._lock)
                raise

    @cached_property
    def files(self) -> OutputFolder:
        return self._job.output_folder(self.folder)

    def named(self, frame_set: FrameSet) -> FrameSet:
        """Returns the set with a name of its own, if stills are named after their shots."""
        if self._job.settings.output.name_by != "shot" or frame_set.name:
            return frame_set
        members = frame_set.members
        first = next(members[s.name] for s in self._job.sensors if s.name in members)
        return replace(frame_set, name=self._names.add(frame_set.frame, first.name))

    def resume_stored(self, planned: Sequence[FrameSet]) -> list[FrameSet]:
        """Returns the sets still to make: unfinished, failed, damaged, or with changed raws."""
        planned = list(map(self.named, planned))
        with layout.writing(self.folder):
            video_sets, damaged = self._open(), self._find_damage(self._manifest.read())
            done = [
                record
                for record in self._manifest.read()
                if record["frame"] not in damaged and self._is_current(record, planned, video_sets)
            ]
            # A video may be ahead of its manifest after a kill, but must hold no outdated set.
            in_video = {r["frame"] for r in self._manifest.read() if r["frame"] < (video_sets or 0)}
            if video_sets is not None and (
                damaged or {r["frame"] for r in done} != set(range(len(in_video)))
            ):
                self.files.clear()  # a video cannot be repaired in the middle
                self._video_sets, done = self._open() or 0, []
            self._remove_renamed(planned)
            self._manifest.rewrite(done)
        self.kept.update(r["status"] for r in done if r["frame"] < len(planned))
        frames = {record["frame"] for record in done}
        return [each for each in planned if each.frame not in frames]

    def resume_live(self) -> tuple[int, dict[str, int], set[tuple[str, str, str]]]:
        """Returns the next set's number, each sensor's last frame, and the watched files done."""
        with layout.writing(self.folder):
            video_sets = self._open()
            latest = deque(self._manifest.read() if video_sets is None else (), _LIVE_SETS_CHECKED)
            damaged = self._find_damage(latest)
            repeat_from = min(damaged) if damaged and self._can_repeat(min(damaged)) else None
            next_frame, last, files, names = video_sets or 0, {}, set(), []

            def records() -> Iterator[Record]:
                nonlocal next_frame
                for record in takewhile(lambda r: r["frame"] != repeat_from, self._manifest.read()):
                    next_frame = max(next_frame, record["frame"] + 1)
                    if video_sets is not None and record["frame"] >= video_sets:
                        record = self._lost_from_video(record)
                    elif record["frame"] in damaged:
                        record = _failed(record, "a picture is damaged, as by a power cut")
                    for camera, entry in record["cameras"].items():
                        last[self._job.sensor_of[camera]] = entry["index"]
                        if "stamp" in entry and record["views"] and "error" not in entry:
                            files.add((camera, entry["source"], entry["stamp"]))
                    if "name" in record:
                        names.append(record["name"])
                    self.kept[record["status"]] += 1
                    yield record

            self._manifest.rewrite(records())
        self._names = ShotNames(names)
        return next_frame, last, files

    def finish(self, result: SetResult, views: Mapping[str, Array]) -> ViewSet:
        """Adds a set to the videos and the manifest, in frame order, after its stills."""
        frame_set = result.set
        names = self._job.written_names(result.written)
        viewset = ViewSet(frame_set.frame, result.status, frame_set.timestamp_ns, views)
        shots = picture_shots(self._job, result)
        with layout.writing(self.folder):
            shown = [layout.PANORAMA] * bool(self._job.shown_cameras(result.written))
            if frame_set.name or self._job.settings.output.name_by == "number":
                self.files.remove_others(frame_set.label, names + shown)
            if frame_set.frame >= self._video_sets:
                self.files.write_set(viewset, shots)
            self._manifest.append(result.record(names, shots[layout.STITCHED]))
        return viewset

    def close(self) -> None:
        try:
            if self._opened:
                with layout.writing(self.folder):
                    self.files.close()
                    self._manifest.sort()
        finally:
            self._settings.close()
            os.close(self._lock)

    def summary(self) -> list[str]:
        """Returns a line for each kind of file in the folder, the panorama first."""
        return summarize(self.folder, self._job.settings.output, [v.name for v in self._job.views])

    def _wait_for_lock(self) -> None:
        """Takes the lock, allowing the collector of a run that was just killed time to exit."""
        deadline = time.monotonic() + _LOCK_SECONDS
        while time.monotonic() < deadline:
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.1)
                continue
            except OSError:
                pass  # some network file systems have no locks
            return
        raise InputError(
            f"{self.folder}: another run is writing here. Wait, or choose another --out."
        )

    def _claim(self) -> None:
        self._wait_for_lock()
        if self._overwrite or not self._holds_results():
            return
        if (differences := self._settings.differences()) is None:
            why = "it holds results with no run.json to describe them"
            if self._settings.path.exists():
                why = "its run.json is damaged, as by a power cut, so its settings are unknown"
            raise InputError(f"{self.folder}: {why}. {_ADVICE}")
        if what := ", ".join(differences):
            raise InputError(f"{self.folder}: it was made with other settings: {what}. {_ADVICE}")

    def _holds_results(self) -> bool:
        """Whether there is anything to protect. A run that made no picture does not count."""
        described = self._settings.path.exists()
        if any(record["views"] or not described for record in self._manifest.read()):
            return True
        by_shot = self._job.settings.output.name_by == "shot"  # any picture may then be replaced
        return any(
            layout.frames_on_disk(self.folder, name, kind, {})
            or (self.folder / layout.video(name, kind)).exists()
            or (by_shot and any((self.folder / name).glob(f"*.{kind}")))
            for name in (layout.PANORAMA, *(view.name for view in self._job.rig.views))
            for kind in FORMATS
        )

    def _open(self) -> int | None:
        if not self._opened and (self._overwrite or self._settings.differences() != []):
            shots = self._manifest.shots()
            self._manifest.rewrite([])
            self.files.clear(shots)
            self._settings.write()
        self._opened = True
        remove_unfinished(self.folder)
        video_sets = self.files.resume()
        self._video_sets = video_sets or 0
        self.files.write_handoff()
        stitchable = self._job.views and not self._job.settings.output.is_video
        keep_nadir(self.folder, self._job.rig.panorama.nadir if stitchable else None)
        return video_sets

    def _pictures_of(self, record: Record) -> tuple[list[str], tuple[str, ...]]:
        """Returns the names of a recorded set's pictures, and the cameras in its panorama."""
        used = (camera for camera, entry in record["cameras"].items() if "error" not in entry)
        shown = self._job.shown_cameras(used)
        return list(dict.fromkeys([*record["views"], *[layout.PANORAMA] * bool(shown)])), shown

    def _find_damage(self, records: Iterable[Record]) -> set[int]:
        """Returns the numbers of the sets that have a damaged still, and warns of them."""
        path = self._manifest.path
        ended, booted = path.stat().st_mtime if path.exists() else 0, time.time() - time.monotonic()
        since = ended - (_SECONDS_AFTER_BOOT if booted > ended else _SECONDS_OTHERWISE)
        damaged = {
            record["frame"]: paths[0]
            for record in records
            if record["views"]
            and (paths := self.files.damaged(label_of(record), *self._pictures_of(record), since))
        }
        if damaged:
            more = f" So are pictures of {len(damaged) - 1} more sets." if len(damaged) > 1 else ""
            log.warning("%s is damaged, as by a power cut.%s", damaged[min(damaged)], more)
        return set(damaged)

    def _is_current(
        self, record: Record, planned: Sequence[FrameSet], video_sets: int | None
    ) -> bool:
        frame: int = record["frame"]
        if video_sets is not None and frame >= video_sets:
            return False
        if not 0 <= frame < len(planned):
            return frame >= 0 and record.get("name") not in self._names
        now = self._job.new_result(planned[frame]).record([])
        if _origins(now) != _origins(record) or label_of(now) != label_of(record):
            return False
        return video_sets is not None or (
            record["status"] in ("complete", "partial")
            and self.files.has_frame(label_of(record), self._pictures_of(record)[0])
        )

    def _remove_renamed(self, planned: Sequence[FrameSet]) -> None:
        """Deletes the stills of shots that will get another name. Those of lost raws stay."""
        raws = {(ref.name, ref.stamp) for s in planned if s.name for ref in s.members.values()}
        for record in self._manifest.read() if raws else ():
            own = {(e.get("source"), e.get("stamp")) for e in record["cameras"].values()}
            if "name" in record and record["name"] not in self._names and own <= raws:
                self.files.remove_others(record["name"], [])

    def _can_repeat(self, first: int) -> bool:
        """Says whether the raws of this live set, and of all after it, are in watched folders."""
        waiting = {s.name: {entry.name for entry in s.source.backlog()} for s in self._job.sensors}
        return all(
            entry.get("source") in waiting[self._job.sensor_of[camera]]
            for record in self._manifest.read()
            if record["frame"] >= first
            for camera, entry in record["cameras"].items()
        )

    def _lost_from_video(self, record: Record) -> Record:
        if record["views"]:
            record = _failed(
                record, "the collector was killed before this set was safe in the video"
            )
        gap = ViewSet(record["frame"], record["status"], record.get("timestamp_ns"), {})
        self.files.write_set(gap)
        return record


def _failed(record: Record, reason: str) -> Record:
    return {**record, "status": "failed", "reason": reason, "views": []}


def _origins(record: Record) -> dict[str, object]:
    return {
        camera: [entry.get(key) for key in ("source", "stamp", "timestamp_ns", "neighbors_stamp")]
        for camera, entry in record["cameras"].items()
        if isinstance(entry, dict)
    }
