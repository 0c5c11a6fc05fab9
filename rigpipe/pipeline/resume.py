"""Works out, from an earlier run's manifest and its sinks, where a run goes on."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from rigpipe.output.manifest import Manifest, Record, label_of
from rigpipe.output.shot_names import ShotNames
from rigpipe.output.sink import FolderSink, RecordedSet
from rigpipe.pipeline.job import Job
from rigpipe.sync.sets import FrameSet

log = logging.getLogger(__name__)


@dataclass
class LiveStart:
    """Holds what a live run needs to know of the runs before it."""

    next_frame: int = 0
    last: dict[str, int] = field(default_factory=dict)  # each sensor's last frame
    files: set[tuple[str, str, str]] = field(default_factory=set)  # made: camera, name and stamp
    statuses: Counter[str] = field(default_factory=Counter)
    repeated: set[str] = field(default_factory=set)  # the names of sets that are made again


def stored(
    job: Job, manifest: Manifest, sinks: Sequence[FolderSink], planned: Sequence[FrameSet]
) -> list[Record]:
    """Returns the records of the sets that a replay need not make again."""
    names = ShotNames(each.name for each in planned if each.name)
    raws = {(ref.name, ref.stamp) for s in planned if s.name for ref in s.members.values()}

    def compared(record: Record) -> RecordedSet:
        found, name = _recorded(job, record), record.get("name")
        own = {(entry.get("source"), entry.get("stamp")) for entry in record["cameras"].values()}
        if name and name not in names and own <= raws:
            return found._replace(state="renamed")
        if found.frame >= len(planned):
            return found._replace(state="outdated" if name in names else "unplanned")
        now = job.new_result(planned[found.frame]).record([])
        same = _origins(now) == _origins(record) and label_of(now) == found.label
        return found._replace(state="current" if same else "outdated")

    records = [record for record in manifest.read() if record["frame"] >= 0]
    recorded = list(map(compared, records))
    kept = set.intersection(*(sink.resume_stored(recorded) for sink in sinks))
    return [record for record in records if record["frame"] in kept]


def live(
    job: Job, manifest: Manifest, sinks: Sequence[FolderSink], start: LiveStart
) -> Iterator[Record]:
    """Resumes the sinks, and returns the records to keep. `start` is whole once those are read."""
    lost: dict[int, str] = {}
    for sink in sinks:
        free, own = sink.resume_live(_recorded(job, record) for record in manifest.read())
        start.next_frame, lost = max(start.next_frame, free), lost | own
    listed = max((record["frame"] + 1 for record in manifest.read()), default=0)
    if start.next_frame > listed:
        log.warning(
            "%s has no line for sets %d to %d. Their pictures are kept, and new sets follow them.",
            manifest.path,
            listed,
            start.next_frame - 1,
        )
    elif lost and not job.settings.output.is_video and _can_repeat(job, manifest, min(lost)):
        start.next_frame = listed = min(lost)
    start.next_frame = max(start.next_frame, listed)
    return _kept_records(job, manifest, lost, start)


def _kept_records(
    job: Job, manifest: Manifest, lost: dict[int, str], start: LiveStart
) -> Iterator[Record]:
    for record in manifest.read():
        if record["frame"] >= start.next_frame:
            start.repeated.add(record.get("name", ""))
            continue
        if reason := lost.get(record["frame"]):
            record = {**record, "status": "failed", "reason": reason, "views": []}
        for camera, entry in record["cameras"].items():
            if camera in job.sensor_of and type(entry.get("index")) is int:
                start.last[job.sensor_of[camera]] = entry["index"]
            if "stamp" in entry and record["views"] and "error" not in entry:
                start.files.add((camera, entry.get("source"), entry["stamp"]))
        start.statuses[record["status"]] += 1
        yield record


def _can_repeat(job: Job, manifest: Manifest, first: int) -> bool:
    """Says whether the raws of this live set, and of all after it, are in watched folders."""
    waiting = {s.name: {entry.name for entry in s.source.backlog()} for s in job.sensors}
    return all(
        entry.get("source") in waiting.get(job.sensor_of.get(camera, ""), ())
        for record in manifest.read()
        if record["frame"] >= first
        for camera, entry in record["cameras"].items()
    )


def _recorded(job: Job, record: Record) -> RecordedSet:
    used = [camera for camera, entry in record["cameras"].items() if "error" not in entry]
    pictures = {
        name: spec.shown(used)
        for name, spec in job.pictures.items()
        if name in record["views"] or (record["views"] and spec.is_sphere and spec.shown(used))
    }
    time = record.get("timestamp_ns")
    return RecordedSet(record["frame"], label_of(record), record["status"], time, pictures)


def _origins(record: Record) -> dict[str, object]:
    return {
        camera: [entry.get(key) for key in ("source", "stamp", "timestamp_ns", "neighbors_stamp")]
        for camera, entry in record["cameras"].items()
    }
