"""Defines frame sets, the cameras' frames of one moment, and records what became of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self, TypeAlias

from rigpipe.raw.frame import FrameInfo
from rigpipe.raw.shot import NO_SHOT, Shot
from rigpipe.rig.sensors import Sensor
from rigpipe.sources.base import Entry
from rigpipe.sync.neighbors import Neighbor, stamp_of

Label: TypeAlias = int | str  # what a set's stills are named by: its number, or its shot's name
Status: TypeAlias = Literal["complete", "partial", "dropped", "failed"]


@dataclass(frozen=True, slots=True)
class FrameRef:
    index: int  # what its ingest knows it by
    name: str = ""
    timestamp_ns: int | None = None  # with the camera's time_offset added
    stamp: str = ""  # changes when a stored frame's file does
    taken_ns: int | None = None  # as its raw states, with nothing added

    @classmethod
    def of(cls, sensor: Sensor, index: int, entry: Entry) -> Self:
        time = None if entry.timestamp_ns is None else entry.timestamp_ns + sensor.offset_ns
        return cls(index, entry.name, time, entry.stamp, entry.taken_ns)


@dataclass(frozen=True)
class FrameSet:
    """Holds the frames of one moment. `frame` is the set's number in the output."""

    frame: int
    members: Mapping[str, FrameRef]  # by sensor; one that missed the set is absent
    warning: str | None = None  # that its raws' times are of different moments
    name: str | None = None  # of its stills, where they are named after their shots
    neighbors: Mapping[str, Sequence[Neighbor]] = field(default_factory=dict)  # planned, by sensor

    @property
    def label(self) -> Label:
        return self.name or self.frame

    @property
    def timestamp_ns(self) -> int | None:
        return min(self._timestamps(), default=None)

    @property
    def skew_ns(self) -> int | None:
        times = self._timestamps()
        return max(times) - min(times) if times else None

    def _timestamps(self) -> list[int]:
        return [m.timestamp_ns for m in self.members.values() if m.timestamp_ns is not None]


@dataclass
class SetResult:
    """Records what happens to a set in the pipeline, and ends as its line in the manifest."""

    set: FrameSet
    sensor_of: Mapping[str, str]  # by camera
    infos: dict[str, FrameInfo] = field(default_factory=dict)  # by sensor
    borrowed: dict[str, dict[Neighbor, FrameInfo]] = field(default_factory=dict)  # likewise
    errors: dict[str, str] = field(default_factory=dict)  # by camera: not read, or not rendered
    lost: dict[str, str] = field(default_factory=dict)  # by camera: frames that never came whole
    shots: dict[str, Shot] = field(default_factory=dict)  # by camera, once they are worked out
    written: list[str] = field(default_factory=list)  # cameras
    dropped: str | None = None
    latency: float | None = None

    @property
    def status(self) -> Status:
        if self.dropped:
            return "dropped"
        if self.errors or not self.written:
            return "failed"
        return "complete" if len(self.written) == len(self.sensor_of) else "partial"

    @property
    def usable_cameras(self) -> list[str]:
        """The cameras whose frame was decoded and has not failed since."""
        return [c for c, s in self.sensor_of.items() if s in self.infos and c not in self.errors]

    def cameras_of(self, sensor: str) -> list[str]:
        return [camera for camera, its in self.sensor_of.items() if its == sensor]

    def record(self, views: Sequence[str], shot: Shot = NO_SHOT) -> dict[str, Any]:
        """Returns the set's manifest line, given the names of the views that were written."""
        missing = [c for c, sensor in self.sensor_of.items() if sensor not in self.set.members]
        reasons = [*self.errors.values(), *self.lost.values()]
        reasons += [f'camera "{camera}" has no frame in this set' for camera in missing]
        skew = self.set.skew_ns
        return {
            "frame": self.set.frame,
            **({"name": self.set.name} if self.set.name else {}),
            "status": self.status,
            "reason": self.dropped or "; ".join(dict.fromkeys(reasons)) or None,
            **({"warning": self.set.warning} if self.set.warning else {}),
            "timestamp_ns": self.set.timestamp_ns,
            "skew_ms": None if skew is None else skew / 1e6,
            "latency_ms": None if self.latency is None else round(self.latency * 1e3, 1),
            **({"shot": shot.to_table()} if shot != NO_SHOT else {}),
            "views": list(views),
            "missing": missing,
            "cameras": {c: self._camera(c) for c in self.sensor_of if c not in missing},
        }

    def _camera(self, camera: str) -> dict[str, Any]:
        sensor = self.sensor_of[camera]
        ref, info = self.set.members[sensor], self.infos.get(sensor)
        keys = {
            "index": ref.index,
            "source": ref.name or None,
            "stamp": ref.stamp or None,
            "timestamp_ns": ref.timestamp_ns,
            "taken_ns": ref.taken_ns,
            "noise": {"shot": info.noise.shot, "read": info.noise.read}
            if info and info.noise
            else None,
            "neighbors": [each.frame for each in self.borrowed.get(sensor, ())] or None,
            "neighbors_stamp": stamp_of(self.set.neighbors.get(sensor, ())),
            "error": self.errors.get(camera) or self.lost.get(camera),
        }
        return {key: value for key, value in keys.items() if value is not None}
