"""Keeps a run's output folder in step with its manifest: locks it, resumes it, and adds sets."""

import fcntl
import json
import os
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from rigpipe.core.arrays import Array
from rigpipe.core.atomic import remove_unfinished, write_file
from rigpipe.core.errors import InputError
from rigpipe.output import layout
from rigpipe.output.folder import OutputFolder
from rigpipe.output.options import FORMATS
from rigpipe.output.viewset import ViewSet
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.manifest import Manifest, Record
from rigpipe.pipeline.sets import FrameSet, SetResult
from rigpipe.rig.portable import fingerprint

FORMAT = 1
_LOCK_SECONDS = 4.0
_ADVICE = "Choose another --out, or pass --overwrite to replace what is there."
# What a run.json means by leaving out a key that was added after its format.
_ADDED_SETTINGS = {"--only-panorama": False}


class RunOutput:
    """Locks a run's folder. Nothing in it changes until `resume_stored` or `resume_live`."""

    def __init__(self, job: Job, folder: Path, overwrite: bool) -> None:
        self.folder, self.kept = folder, Counter[str]()  # by status, from earlier runs
        self._job, self._overwrite = job, overwrite
        self._manifest, self._settings = Manifest(folder), _settings_of(job)
        self._settings_file = folder / layout.RUN_SETTINGS
        self._opened, self._video_sets = False, 0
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

    def resume_stored(self, planned: Sequence[FrameSet]) -> list[FrameSet]:
        """Returns the sets still to make: unfinished, failed, or with changed source files."""
        with layout.writing(self.folder):
            video_sets = self._open()
            done = [r for r in self._manifest.read() if self._is_current(r, planned, video_sets)]
            if video_sets is not None and {r["frame"] for r in done} != set(range(len(done))):
                self.files.clear()  # a video cannot be repaired in the middle
                self._video_sets, done = self._open() or 0, []
            self._manifest.rewrite(done)
        self.kept.update(r["status"] for r in done if r["frame"] < len(planned))
        frames = {record["frame"] for record in done}
        return [each for each in planned if each.frame not in frames]

    def resume_live(self) -> tuple[int, dict[str, int], set[tuple[str, str, str]]]:
        """Returns the next set's number, each sensor's last frame, and the watched files done."""
        with layout.writing(self.folder):
            video_sets = self._open()
            next_frame, last, files = video_sets or 0, {}, set()

            def records() -> Iterator[Record]:
                nonlocal next_frame
                for record in self._manifest.read():
                    next_frame = max(next_frame, record["frame"] + 1)
                    if video_sets is not None and record["frame"] >= video_sets:
                        record = self._lost_from_video(record)
                    for camera, entry in record["cameras"].items():
                        last[self._job.sensor_of[camera]] = entry["index"]
                        if "stamp" in entry and record["views"] and "error" not in entry:
                            files.add((camera, entry["source"], entry["stamp"]))
                    self.kept[record["status"]] += 1
                    yield record

            self._manifest.rewrite(records())
        return next_frame, last, files

    def finish(self, result: SetResult, views: Mapping[str, Array]) -> ViewSet:
        """Adds a set to the videos and the manifest, in frame order, after its stills."""
        frame_set = result.set
        names = self._job.written_names(result.written)
        viewset = ViewSet(frame_set.frame, result.status, frame_set.timestamp_ns, views)
        with layout.writing(self.folder):
            shown = [layout.PANORAMA] * bool(self._job.shown_cameras(result.written))
            self.files.remove_others(frame_set.frame, names + shown)
            if frame_set.frame >= self._video_sets:
                self.files.write_set(viewset)
            self._manifest.append(result.record(names))
        return viewset

    def close(self) -> None:
        try:
            if self._opened:
                with layout.writing(self.folder):
                    self.files.close()
                    self._manifest.sort()
        finally:
            os.close(self._lock)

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
        try:
            earlier = self._earlier_settings()
            changed = [key for key, value in self._settings.items() if earlier[key] != value]
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(
                f"{self.folder}: it holds results with no run.json to describe them. {_ADVICE}"
            ) from None
        if changed:
            what = ", ".join(_difference(key, earlier[key], self._settings[key]) for key in changed)
            raise InputError(f"{self.folder}: it was made with other settings: {what}. {_ADVICE}")

    def _holds_results(self) -> bool:
        """Whether there is anything to protect. A run that made no picture does not count."""
        described = self._settings_file.exists()
        if any(record["views"] or not described for record in self._manifest.read()):
            return True
        return any(
            layout.frames_on_disk(self.folder, name, kind)
            or (self.folder / layout.video(name, kind)).exists()
            for name in (layout.PANORAMA, *(view.name for view in self._job.rig.views))
            for kind in FORMATS
        )

    def _open(self) -> int | None:
        if not self._opened and (self._overwrite or not self._has_same_settings()):
            self._manifest.rewrite([])
            self.files.clear()
        self._opened = True
        remove_unfinished(self.folder)
        write_file(self._settings_file, json.dumps(self._settings, indent=2) + "\n")
        video_sets = self.files.resume()
        self._video_sets = video_sets or 0
        self.files.write_handoff()
        return video_sets

    def _earlier_settings(self) -> dict[str, Any]:
        return {**_ADDED_SETTINGS, **json.loads(self._settings_file.read_bytes())}

    def _has_same_settings(self) -> bool:
        try:
            return self._earlier_settings() == self._settings
        except (OSError, ValueError, TypeError):
            return False

    def _is_current(
        self, record: Record, planned: Sequence[FrameSet], video_sets: int | None
    ) -> bool:
        frame: int = record["frame"]
        if video_sets is not None and frame >= video_sets:
            return False
        if not 0 <= frame < len(planned):
            return frame >= 0
        now = self._job.new_result(planned[frame]).record([])
        if _origins(now) != _origins(record):
            return False
        used = (camera for camera, entry in record["cameras"].items() if "error" not in entry)
        names = [*record["views"], *[layout.PANORAMA] * bool(self._job.shown_cameras(used))]
        return video_sets is not None or (
            record["status"] in ("complete", "partial") and self.files.has_frame(frame, names)
        )

    def _lost_from_video(self, record: Record) -> Record:
        if record["views"]:
            reason = "the collector was killed before this set was safe in the video"
            record = {**record, "status": "failed", "reason": reason, "views": []}
        gap = ViewSet(record["frame"], record["status"], record.get("timestamp_ns"), {})
        self.files.write_set(gap)
        return record


def _settings_of(job: Job) -> dict[str, Any]:
    settings, output = job.settings, job.settings.output
    return {
        "format": FORMAT,
        "rig": fingerprint(job.rig),
        "sources": {sensor.name: sensor.source.describe() for sensor in job.sensors},
        "--method": settings.method,
        "--noise": "auto" if settings.noise is None else settings.noise,
        "--denoise": settings.denoise,
        "--color": output.color,
        "--format": output.format,
        "--panorama": output.panorama,
        "--only-panorama": output.only_panorama,
        "--rate": output.rate if output.is_video else None,
        "first frame": settings.frames.start,
    }


def _difference(key: str, earlier: object, now: object) -> str:
    if key in ("rig", "sources"):
        return "another rig" if key == "rig" else "other sources"
    return f"{key} was {earlier}, not {now}"


def _origins(record: Record) -> dict[str, object]:
    return {
        camera: [entry.get(key) for key in ("source", "stamp", "timestamp_ns")]
        for camera, entry in record["cameras"].items()
        if isinstance(entry, dict)
    }
