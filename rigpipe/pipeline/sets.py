"""Frame sets, and what became of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rigpipe.output.viewset import Status
from rigpipe.raw.frame import FrameInfo


@dataclass(frozen=True, slots=True)
class FrameRef:
    """One sensor's frame in a set."""

    index: int  # what its ingest knows it by
    name: str = ""
    timestamp_ns: int | None = None  # with the camera's time_offset added
    stamp: str = ""  # changes when a stored frame's file does


@dataclass(frozen=True)
class FrameSet:
    frame: int
    members: Mapping[str, FrameRef]  # by sensor; one that missed the set is absent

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
    """Fills up as a set goes through the pipeline, and ends as its line in the manifest."""

    set: FrameSet
    sensor_of: Mapping[str, str]  # by camera
    infos: dict[str, FrameInfo] = field(default_factory=dict)  # by sensor
    errors: dict[str, str] = field(default_factory=dict)  # by camera: frames that were spoilt
    lost: dict[str, str] = field(default_factory=dict)  # by camera: frames that never came whole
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

    def cameras_of(self, sensor: str) -> list[str]:
        return [camera for camera, its in self.sensor_of.items() if its == sensor]

    def record(self, views: Sequence[str]) -> dict[str, Any]:
        missing = [c for c, sensor in self.sensor_of.items() if sensor not in self.set.members]
        troubles = [*self.errors.values(), *self.lost.values()]
        troubles += [f'camera "{camera}" has no frame in this set' for camera in missing]
        skew = self.set.skew_ns
        return {
            "frame": self.set.frame,
            "status": self.status,
            "reason": self.dropped or "; ".join(dict.fromkeys(troubles)) or None,
            "timestamp_ns": self.set.timestamp_ns,
            "skew_ms": None if skew is None else skew / 1e6,
            "latency_ms": None if self.latency is None else round(self.latency * 1e3, 1),
            "views": list(views),
            "missing": missing,
            "cameras": {c: self._camera(c) for c in self.sensor_of if c not in missing},
        }

    def _camera(self, camera: str) -> dict[str, Any]:
        sensor = self.sensor_of[camera]
        member, info = self.set.members[sensor], self.infos.get(sensor)
        keys = {
            "index": member.index,
            "source": member.name or None,
            "stamp": member.stamp or None,
            "timestamp_ns": member.timestamp_ns,
            "noise": {"shot": info.noise.shot, "read": info.noise.read}
            if info and info.noise
            else None,
            "error": self.errors.get(camera) or self.lost.get(camera),
        }
        return {key: value for key, value in keys.items() if value is not None}
