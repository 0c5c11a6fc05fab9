"""Serves stored frames, decoding several at once as the collector asks for them."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.raw.formats.decode import decoding_threads
from rigpipe.raw.frame import RawFrame
from rigpipe.rig.sensors import Sensor
from rigpipe.sources.base import Replay
from rigpipe.sources.noise_tracking import NoiseTrackedReplay

from ..wire.codec import clipped
from ..wire.messages import Frame, Hold, Message, Started, Welcome
from ..wire.shared_memory import BufferPool
from ..wire.sockets import Waker
from .store import FrameCounts, Store, announce


class StoredFrames(Store):
    def __init__(
        self, sensor: Sensor, max_bytes: int, pool: BufferPool, waker: Waker, dated: bool
    ) -> None:
        self._sensor, self._pool, self._waker = sensor, pool, waker
        self._plain = sensor.open_replay()
        sensor.check_replay(self._plain)
        self._tracked = NoiseTrackedReplay(self._plain, sensor.usable_mask)
        self._replay: Replay = self._tracked
        self.entries = self._plain.entries(dated)
        self.counts = FrameCounts()
        self._wanted: tuple[int, ...] = ()
        self._held: dict[int, RawFrame | str] = {}  # or what is wrong with it
        self._sent: set[int] = set()
        self._alone: frozenset[int] = frozenset()
        self._threads = decoding_threads(sensor.shape, max_bytes)
        self._decoder = ThreadPoolExecutor(self._threads, "decode")
        self._decoding: dict[int, tuple[Replay, Future[RawFrame | str]]] = {}

    def handle(self, message: Message) -> None:
        if isinstance(message, Welcome):
            replay = self._tracked if message.estimate_noise else self._plain
            self._replay, self._wanted, self._sent, self._held = replay, (), set(), {}
        elif isinstance(message, Hold):
            self._wanted = tuple(index for index in message.indexes if index < len(self.entries))
            self._held = {i: frame for i, frame in self._held.items() if i in self._wanted}
            self._alone = frozenset(message.alone)
            self._sent &= set(self._wanted)

    def events(self) -> Iterator[Message]:
        for index, (replay, future) in list(self._decoding.items()):
            if future.done():
                del self._decoding[index]
                if index in self._wanted and replay is self._replay:
                    self._held[index] = future.result()
        for index in self._wanted:
            if index in self._held and index not in self._sent:
                self._sent.add(index)
                yield self._announce(index)
        frames = (frame for frame in self._held.values() if isinstance(frame, RawFrame))
        self.counts.held_bytes = sum(frame.samples.nbytes for frame in frames)
        for index in self._wanted:
            if index in self._held or index in self._decoding:
                continue
            alone = self._decoding and not self._alone.isdisjoint([index, *self._decoding])
            if alone or len(self._decoding) == self._threads:
                break
            yield Started(number=index)
            future = self._decoder.submit(self._read, self._replay, index)
            future.add_done_callback(lambda _: self._waker.wake())
            self._decoding[index] = self._replay, future

    def samples(self, index: int) -> Array | None:
        frame = self._held.get(index)
        return frame.samples if isinstance(frame, RawFrame) else None

    def close(self) -> None:
        self._decoder.shutdown()
        self._plain.close()

    def _announce(self, index: int) -> Frame:
        frame = self._held[index]
        if isinstance(frame, RawFrame):
            self.counts.frames += 1
            return announce(index, frame)
        self.counts.drops += 1
        return Frame(index=index, problem=clipped(frame))

    def _read(self, replay: Replay, index: int) -> RawFrame | str:
        try:
            frame = self._sensor.accept_frame(replay.read(index))
        except InputError as error:
            return str(error)
        return replace(frame, samples=self._pool.adopt(frame.samples))
