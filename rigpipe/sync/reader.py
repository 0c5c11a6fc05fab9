"""Reads whole sets of stored frames, in a process that can reach every sensor's files."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

from rigpipe.core.errors import InputError
from rigpipe.raw.frame import RawFrame
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor
from rigpipe.sources.noise_tracking import NoiseTrackedReplay
from rigpipe.sync.neighbors import NeighborRule
from rigpipe.sync.plan import plan_sets
from rigpipe.sync.sets import FrameSet, SetResult

Frames: TypeAlias = Mapping[tuple[str, int], RawFrame]  # by sensor and index


class SetReader:
    def __init__(self, sensors: Sequence[Sensor], track_noise: bool = False) -> None:
        self._sensors = {sensor.name: sensor for sensor in sensors}
        self._sensor_of = {c.name: sensor.name for sensor in sensors for c in sensor.cameras}
        self._replays = {sensor.name: sensor.open_replay() for sensor in sensors}
        for s in sensors if track_noise else ():
            self._replays[s.name] = NoiseTrackedReplay(self._replays[s.name], s.usable_mask)
        self._held: Frames = {}

    def plan(
        self, rig: Rig, frames: slice, neighbors: NeighborRule | None = None
    ) -> list[FrameSet]:
        dated = len(self._replays) > 1
        entries = {name: replay.entries(dated) for name, replay in self._replays.items()}
        return plan_sets(rig, list(self._sensors.values()), entries, frames, neighbors)

    def read(self, frame_set: FrameSet) -> tuple[SetResult, Frames]:
        """Decodes a set's frames and their neighbours. Cameras with no usable frame fail."""
        result, frames = SetResult(frame_set, self._sensor_of), {}
        for sensor, ref in frame_set.members.items():
            try:
                listed = self._replays[sensor].entries()[ref.index : ref.index + 1]
                if [entry.name for entry in listed] != [ref.name]:
                    raise InputError(f"{ref.name}: the files changed during the run. Run it again.")
                frames[sensor, ref.index] = own = self._frame(sensor, ref.index)
            except InputError as error:
                result.errors |= dict.fromkeys(result.cameras_of(sensor), str(error))
                continue
            result.infos[sensor] = own.info
            for neighbor in frame_set.neighbors.get(sensor, ()):
                with suppress(InputError):  # its own set reports it
                    frames[sensor, neighbor.position] = other = self._frame(
                        sensor, neighbor.position
                    )
                    result.borrowed.setdefault(sensor, {})[neighbor] = other.info
        self._held = frames if frame_set.neighbors else {}  # the next set will need most of them
        return result, frames

    def close(self) -> None:
        for replay in self._replays.values():
            replay.close()

    def _frame(self, sensor: str, index: int) -> RawFrame:
        held = self._held.get((sensor, index))
        return held or self._sensors[sensor].accept_frame(self._replays[sensor].read(index))
