"""Keeps a camera's raw frames on disk, without holding up its capture."""

import errno
import threading
import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.raw.frame import RawFrame, Shading
from rigpipe.sources.recording import ros, sidecar
from rigpipe.sources.recording.parts import create_next_part
from rigpipe.sources.recording.preamble import METADATA_NAME, check_rig_files
from rigpipe.sources.recording.syncer import Syncer
from rigpipe.sources.recording.writer import McapWriter, Message

QUEUE_BYTES = 256 * 2**20
_MAX_WAIT_SECONDS = 0.5  # that capture may wait in all, until the queue is next empty
_FULL_DISK = (errno.ENOSPC, errno.EDQUOT)
_IMAGE, _INFO, _SHADING = 1, 2, 3


class Recorder:
    """Writes frames on its own thread to `path` or, if that exists, to its next numbered part.

    `by_name` records that the frames are matched by their names, for replay to do the same.
    With `wait`, for sources that can be held up, `add` waits for a slow disk.
    """

    def __init__(
        self,
        path: Path,
        camera_name: str,
        rig_files: Mapping[str, bytes],
        *,
        by_name: bool = False,
        wait: bool = False,
    ) -> None:
        self._camera, self._wait = camera_name, wait
        self._changed = threading.Condition()
        self._queue: deque[tuple[RawFrame, int | None]] = deque()
        self._queued_bytes = 0
        self._wait_budget = _MAX_WAIT_SECONDS
        self._closing = False
        self._cause: str | None = None
        self._shading: tuple[Shading, str] | None = None
        self.path, self._writer = _begin(Path(path), camera_name, rig_files, by_name)
        self._syncer = Syncer(
            self.path,
            self._writer.descriptor,
            lambda: self.frames,
            lambda error: self._stop(_describe(error)),
        )
        self._thread = threading.Thread(target=self._write_all, name="recorder", daemon=True)
        self._thread.start()

    @property
    def frames(self) -> int:
        """Counts the frames that are in the file."""
        return self._writer.chunks

    @property
    def error(self) -> str | None:
        """Says why recording has stopped early, if it has."""
        if self._cause is None:
            return None
        return f"{self.path}: recording stopped: {self._cause} What was written can be replayed."

    def add(self, frame: RawFrame, clock_offset_ns: int | None = None) -> None:
        """Queues `frame`, whose samples must not change from now on. Does nothing once stopped."""
        size = frame.samples.nbytes

        def ready() -> bool:
            return self._stopped or not self._queue or self._queued_bytes + size <= QUEUE_BYTES

        with self._changed:
            if not ready():
                started = time.monotonic()
                if not self._changed.wait_for(ready, None if self._wait else self._wait_budget):
                    self._stop("the disk cannot keep up. Use a faster one, or lower the rate.")
                self._wait_budget -= time.monotonic() - started
            if not self._stopped:
                self._queue.append((frame, clock_offset_ns))
                self._queued_bytes += size
                self._changed.notify_all()

    def close(self) -> None:
        """Writes what is still queued, and finishes the file."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()

    @property
    def _stopped(self) -> bool:
        return self._closing or self._cause is not None

    def _stop(self, cause: str) -> None:
        with self._changed:
            self._cause = self._cause or cause
            self._changed.notify_all()

    def _write_all(self) -> None:
        for step in (self._write_queued, self._syncer.close, self._writer.finish):
            try:
                step()
            except Exception as error:  # on this thread, anything else would go unseen
                self._stop(_describe(error))
        self._queue.clear()

    def _write_queued(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._stopped)
                if not self._queue:
                    return
            self._write(*self._queue[0])
            with self._changed:
                self._queued_bytes -= self._queue.popleft()[0].samples.nbytes
                if not self._queue:
                    self._wait_budget = _MAX_WAIT_SECONDS
                self._changed.notify_all()

    def _write(self, frame: RawFrame, clock_offset_ns: int | None) -> None:
        stamp = time.time_ns() if frame.timestamp_ns is None else int(frame.timestamp_ns)
        messages: list[Message] = []
        shading_id = None
        if shading := frame.info.shading:
            if not (self._shading and _same_shading(self._shading[0], shading)):
                text = sidecar.write_shading(shading)
                self._shading = shading, sidecar.shading_id_of(text)
                messages.append((_SHADING, [ros.encode_string(text)]))
            shading_id = self._shading[1]
        text = sidecar.write_metadata(frame, stamp, shading_id, clock_offset_ns)
        messages.append((_INFO, [ros.encode_string(text)]))
        ros_time = max(stamp, 0)
        image = ros.encode_image(frame.samples, frame.info.cfa, ros_time, self._camera)
        self._writer.add_chunk(ros_time, [*messages, (_IMAGE, image)])


def _begin(
    path: Path, camera: str, rig_files: Mapping[str, bytes], by_name: bool
) -> tuple[Path, McapWriter]:
    check_rig_files(rig_files, path)
    namespace = ros.namespace_of(camera)
    topics = {
        namespace + sidecar.IMAGE_TOPIC: ros.IMAGE,
        namespace + sidecar.INFO_TOPIC: ros.STRING,
        namespace + sidecar.SHADING_TOPIC: ros.STRING,
    }
    match = "name" if by_name else "time"
    metadata = {"format": str(sidecar.FORMAT), "camera": camera, "match": match}
    try:
        part, descriptor = create_next_part(path)
        writer = McapWriter(descriptor, topics)
        try:
            writer.start(rig_files, METADATA_NAME, metadata)
        except OSError:
            writer.close()
            part.unlink()
            raise
    except OSError as error:
        raise InputError(f"{path}: cannot record: {_describe(error)}") from None
    return part, writer


def _same_shading(one: Shading, other: Shading) -> bool:
    grids_agree = np.array_equal([one.origin, one.step], [other.origin, other.step])
    return one is other or (grids_agree and np.array_equal(one.gains, other.gains))


def _describe(error: Exception) -> str:
    if not isinstance(error, OSError):
        return f"a frame could not be stored ({error!r})."
    if error.errno in _FULL_DISK:
        return "the disk is full. Make room, or record to another disk."
    if error.errno == errno.EFBIG:
        return "the disk is full, or takes no larger file (FAT32 stops at 4 GB). Use another disk."
    return f"{error.strerror}. Record to another folder."
