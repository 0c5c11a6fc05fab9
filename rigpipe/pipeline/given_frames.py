"""Checks the frames and arrays that a program gives to `Renderer`, and fills in what they lack."""

import logging
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.pipeline.job import Job
from rigpipe.raw.formats.levels import as_integers
from rigpipe.raw.frame import FrameInfo, RawFrame
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor, sensors_of
from rigpipe.sources.base import Replay
from rigpipe.sources.checks import checked_frame
from rigpipe.sources.noise_tracking import NoiseTracker
from rigpipe.sources.spec import SourceSpec, first_usable

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class _NoSource(SourceSpec):
    camera: str  # so that no two cameras share one

    def describe(self) -> str:
        return "no source"

    def open_replay(self) -> Replay:
        raise self.error("it has no source. Add one, or give its frames to render().")


def sensors_in_hand(rig: Rig) -> list[Sensor]:
    """Lists the rig's sensors. A camera with no source counts as one of its own."""
    cameras = (
        replace(
            c, source=c.source or _NoSource(where=f'{rig.path}: camera "{c.name}"', camera=c.name)
        )
        for c in rig.cameras
    )
    return sensors_of(replace(rig, cameras=tuple(cameras)))


class GivenFrames:
    """Takes one set after another. Like a live camera's, their noise models are kept steady."""

    def __init__(self, job: Job) -> None:
        self._job, self._sensors = job, {sensor.name: sensor for sensor in job.sensors}
        self._noise = {sensor.name: NoiseTracker(sensor.usable_mask) for sensor in job.sensors}
        self._stated: dict[str, FrameInfo | None] = {}

    def accept(self, frames: Mapping[str, RawFrame | ArrayLike]) -> dict[str, RawFrame]:
        """Returns copies that are ready to render, by sensor. Raises InputError."""
        if not isinstance(frames, Mapping) or not frames:
            name = self._job.rig.cameras[0].name
            raise InputError(f'render() takes the frames by camera, such as {{"{name}": frame}}.')
        given: dict[str, RawFrame | ArrayLike] = {}
        for camera, frame in frames.items():
            sensor = self._job.sensor_of[self._job.rig.camera(camera).name]
            if given.setdefault(sensor, frame) is not frame:
                raise InputError(
                    f'camera "{camera}" shares a frame with camera "{sensor}". Give it only once.'
                )
        checked = {name: self._checked(self._sensors[name], each) for name, each in given.items()}
        if self._job.settings.render.noise is not None:
            return checked
        return {name: self._noise[name].follow(frame) for name, frame in checked.items()}

    def _checked(self, sensor: Sensor, given: RawFrame | ArrayLike) -> RawFrame:
        where = f'camera "{sensor.name}"'
        frame = given if isinstance(given, RawFrame) else self._of_array(sensor, np.asarray(given))
        samples = frame.samples
        if isinstance(samples, np.ndarray) and samples.dtype.kind == "f" and samples.ndim == 2:
            # Its levels and its size are checked first, since the scaling relies on them.
            frame = checked_frame(replace(frame, samples=np.zeros(samples.shape, np.uint8)), where)
            samples, info = as_integers(samples, frame.info)
            frame = replace(frame, samples=samples, info=info)
        return sensor.accept_frame(checked_frame(frame, where))

    def _of_array(self, sensor: Sensor, samples: Array) -> RawFrame:
        """Reads an array as the sensor's own frames are read. Floats have black 0 and white 1."""
        if samples.ndim != 2 or samples.dtype.kind not in "fu":
            raise InputError(
                f'camera "{sensor.name}": its array is {samples.dtype} of shape {samples.shape}. '
                "Give the Bayer mosaic as uint8, uint16 or floats of shape (height, width)."
            )
        white = 1.0 if samples.dtype.kind == "f" else float(np.iinfo(samples.dtype).max)
        info = FrameInfo("RGGB", (0.0, 0.0, 0.0, 0.0), white)
        if sensor.name not in self._stated:
            self._stated[sensor.name] = _stated_info(sensor)
            if self._stated[sensor.name] is None:
                log.warning(
                    'camera "%s" has no source that tells how to read its arrays, so they are '
                    "taken as RGGB from 0 to %g. Give a RawFrame to say otherwise.",
                    sensor.name,
                    white,
                )
        if stated := self._stated[sensor.name]:
            is_float = samples.dtype.kind == "f"
            info = replace(stated, black=info.black, white=white) if is_float else stated
        return RawFrame(samples, info)


def _stated_info(sensor: Sensor) -> FrameInfo | None:
    """Returns the pattern, levels and colour of a sensor's first stored frame, or of its layout."""
    if layout := sensor.source.layout:
        return layout.info
    with suppress(InputError), closing(sensor.source.open_replay()) as replay:
        return first_usable(replay)[0].info
    return None
