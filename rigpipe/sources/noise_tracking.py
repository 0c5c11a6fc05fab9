"""Keeps the noise model steady over a sequence, so that the denoising does not flicker."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TypeAlias

from rigpipe.core.arrays import Array, Mask
from rigpipe.core.errors import InputError
from rigpipe.raw.frame import NoiseModel, RawFrame
from rigpipe.raw.sensor.noise import (
    MAX_BLOCKS,
    Measurement,
    block_corners,
    explains,
    measure_blocks,
)
from rigpipe.sources.base import Entry, Replay

UsableMask: TypeAlias = Callable[[tuple[int, int]], Mask | None]

# Ratios of standard deviations.
_ALIKE = 1.1
_CHANGED = 1.22
_INVISIBLE = 2e-4  # differences in noise below this share of the range do not count
_ISO_CHANGED = 1.2

_CHECK_FRAMES, _CHECK_NS = 15, 500_000_000
_OPENING_FRAMES = 4
_KEY_INTERVAL = 16
_MAX_CACHED = 4096
_ROUGH_BLOCKS, _GLANCE_BLOCKS = 256, 768


@dataclass(frozen=True)
class _NoiseReading:
    measured: Measurement
    iso: float | None

    def fits(self, other: "_NoiseReading", tolerance: float) -> bool:
        """Whether the other's model would do for this frame, at the levels that this one has."""
        if _iso_changed(self.iso, other.iso):
            return False
        gaps = [
            math.log(_deviation(self, level) / _deviation(other, level))
            for level in self.measured.levels
        ]
        return math.sqrt(sum(gap**2 for gap in gaps) / len(gaps)) <= math.log(tolerance)


def _deviation(reading: _NoiseReading, level: float) -> float:
    model = reading.measured.model
    return math.sqrt(model.shot * level + model.read + _INVISIBLE**2)


def _iso_changed(a: float | None, b: float | None) -> bool:
    return bool(a and b and max(a / b, b / a) > _ISO_CHANGED)


class _NoiseMeter:
    """Measures a sensor's frames, always at the same blocks."""

    def __init__(self, usable: UsableMask) -> None:
        @lru_cache(maxsize=2)
        def corners(shape: tuple[int, int]) -> dict[int, Array]:
            mask, counts = usable(shape), (MAX_BLOCKS, _ROUGH_BLOCKS, _GLANCE_BLOCKS)
            return {count: block_corners(shape, mask, count) for count in counts}

        self._corners = corners

    def read(self, frame: RawFrame, blocks: int = MAX_BLOCKS) -> _NoiseReading | None:
        measured = measure_blocks(frame, self._corners(frame.samples.shape)[blocks])
        return _NoiseReading(measured, frame.info.iso) if measured else None

    def confirms(self, reading: _NoiseReading, frame: RawFrame) -> bool:
        """Whether it is plain without measuring that the frame has this noise."""
        corners = self._corners(frame.samples.shape)[_GLANCE_BLOCKS]
        same_iso = not _iso_changed(frame.info.iso, reading.iso)
        return same_iso and explains(reading.measured.model, frame, corners, _ALIKE)


def _with_noise(frame: RawFrame, reading: _NoiseReading | None) -> RawFrame:
    noise = reading.measured.model if reading else NoiseModel()
    return replace(frame, info=replace(frame.info, noise=noise))


class NoiseTracker:
    """Fills in one live camera's noise model. `usable` gives the mask for a (height, width).

    It measures every 15th frame, or every half second if that is sooner. It takes a new model at
    once when the ISO changes, and otherwise when two frames in a row call for it.
    """

    def __init__(self, usable: UsableMask) -> None:
        self._meter = _NoiseMeter(usable)
        self._current: _NoiseReading | None = None
        self._unconfirmed = False
        self._frames_since = 0
        self._checked_ns: int | None = None
        self._checked_iso: float | None = None

    def follow(self, frame: RawFrame) -> RawFrame:
        if frame.info.noise is not None:
            return frame
        self._frames_since += 1
        if self._due(frame):
            self._frames_since = 0
            self._checked_ns, self._checked_iso = frame.timestamp_ns, frame.info.iso
            self._update(self._meter.read(frame))
        return _with_noise(frame, self._current)

    def _due(self, frame: RawFrame) -> bool:
        now, then = frame.timestamp_ns, self._checked_ns
        return (
            self._current is None
            or self._unconfirmed
            or self._frames_since >= _CHECK_FRAMES
            or (now is not None and then is not None and abs(now - then) >= _CHECK_NS)
            or _iso_changed(frame.info.iso, self._checked_iso)
        )

    def _update(self, reading: _NoiseReading | None) -> None:
        was_unconfirmed, self._unconfirmed = self._unconfirmed, False
        if reading is None:
            return
        if self._current is None or _iso_changed(reading.iso, self._current.iso):
            self._current = reading
        elif not reading.fits(self._current, _CHANGED):
            self._unconfirmed = not was_unconfirmed
            self._current = reading if was_unconfirmed else self._current


class NoiseTrackedReplay:
    """Fills in stored frames' noise models, as a pure function of the files and the index.

    A frame takes the model of the first usable frame if that fits it. If not, bisection finds the
    frame where its kind of noise began, so that all frames after a change share one model too. Only
    earlier frames are consulted, and the cache of their measurements only saves time.
    """

    def __init__(self, replay: Replay, usable: UsableMask) -> None:
        self._replay = replay
        self._meter = _NoiseMeter(usable)
        self._readings: OrderedDict[tuple[int, int], _NoiseReading | None] = OrderedDict()
        self._lock = threading.Lock()

    def entries(self, dated: bool = False) -> Sequence[Entry]:
        return self._replay.entries(dated)

    def read(self, index: int) -> RawFrame:
        frame = self._replay.read(index)
        if frame.info.noise is not None:
            return frame
        own = partial(self._reading, index, frame)
        opening = (self._reading(early) for early in range(min(index, _OPENING_FRAMES)))
        anchor = next(filter(None, opening), None)
        # A glance or a rough look settles most frames, at a fraction of a measurement's cost.
        if anchor and self._meter.confirms(anchor, frame):
            return _with_noise(frame, anchor)
        if (rough := own(_ROUGH_BLOCKS)) and anchor and rough.fits(anchor, _ALIKE):
            return _with_noise(frame, anchor)
        return _with_noise(frame, self._choose(index, own(), anchor))

    def close(self) -> None:
        self._replay.close()

    def _choose(
        self, index: int, own: _NoiseReading | None, anchor: _NoiseReading | None
    ) -> _NoiseReading | None:
        if own is None or (anchor and own.fits(anchor, _ALIKE)):
            return anchor
        # Frames near the threshold would flip at random, so one of them decides for its group.
        key_index = index - index % _KEY_INTERVAL
        if self._is_like(key_index, own):
            index, own = key_index, self._reading(key_index) or own
        if anchor and own.fits(anchor, _CHANGED):
            return anchor
        return self._onset(index, own)

    def _onset(self, index: int, own: _NoiseReading) -> _NoiseReading:
        before = 0
        while index - before > 1:
            # The roundest index between the two, so that different frames ask for the same ones.
            shift = (before ^ (index - 1)).bit_length() - 1
            middle = (index - 1) >> shift << shift
            if self._is_like(middle, own):
                index = middle
            else:
                before = middle
        return self._reading(index) or own

    def _is_like(self, index: int, own: _NoiseReading) -> bool:
        rough = self._reading(index, None, _ROUGH_BLOCKS)
        return bool(rough and own.fits(rough, _ALIKE))

    def _reading(
        self, index: int, frame: RawFrame | None = None, blocks: int = MAX_BLOCKS
    ) -> _NoiseReading | None:
        with self._lock:  # throughout, or each decoding thread would measure the first frame
            if (index, blocks) in self._readings:
                self._readings.move_to_end((index, blocks))
                return self._readings[index, blocks]
            try:
                reading = self._meter.read(frame or self._replay.read(index), blocks)
            except InputError:
                reading = None
            self._readings[index, blocks] = reading
            if len(self._readings) > _MAX_CACHED:
                self._readings.popitem(last=False)
            return reading
