"""Indexes the images of a bag, and chooses a camera's topic among them."""

import logging
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

from mcap.opcode import Opcode

from rigpipe.core.errors import InputError, NothingRecorded
from rigpipe.core.limits import MAX_FRAMES
from rigpipe.core.settings import suggest
from rigpipe.sources.base import Entry
from rigpipe.sources.recording import ros, scan, sidecar
from rigpipe.sources.recording.preamble import recorded_camera

_log = logging.getLogger(__name__)
_IMAGE_TYPES = (ros.IMAGE, "sensor_msgs/Image")
_MAX_NAMES_BYTES = 4096


@dataclass(frozen=True, slots=True)
class Location:
    """Says where a message's data lies: in a chunk, or else in the file itself."""

    path: Path
    chunk: scan.Chunk | None
    start: int
    length: int


@dataclass(frozen=True, slots=True)
class BagFrame:
    """Locates a frame in a bag, or stands for a damaged stretch that may have held some."""

    entry: Entry
    image: Location | None
    metadata: Location | None = None
    error: str = ""
    logged_ns: int = 0  # which a recording's image shares with its metadata
    recorded: bool = False  # by rigpipe, so that it is unusable without its metadata
    clock_offset_ns: int | None = None  # of its host, as the live run measured it


@dataclass
class _Topic:
    kind: str  # the type, or an image's encoding
    size: tuple[int, int] | None = None  # of its first Bayer image
    items: list[BagFrame] = field(default_factory=list)


class Catalog:
    """Collects the topics and frames of a bag's files. `wanted` names a topic, if one is chosen."""

    def __init__(self, wanted: str | None) -> None:
        self._wanted = wanted and "/" + wanted.lstrip("/")
        self._topics: dict[str, _Topic] = {}
        self._damaged: list[BagFrame] = []
        self._metadata: dict[tuple[str, int], deque[BagFrame]] = defaultdict(deque)
        self.shadings: dict[str, Location] = {}
        self._types: dict[int, str] = {}
        self._channels: dict[int, tuple[str, str]] = {}
        self._from_rigpipe = False
        self._last_ns = self._messages = 0

    def read(self, paths: Sequence[Path]) -> Iterator[None]:
        """Scans the files, yielding after each record so that a caller can stop early."""
        for path in paths:
            self._types, self._channels, self._from_rigpipe = {}, {}, bool(recorded_camera(path))
            messages_before, damaged_before = self._messages, len(self._damaged)
            with scan.opened(path) as file:
                finished = scan.is_finished(file)
                try:
                    for record in scan.file_records(file):
                        self._read_outer(path, file, record)
                        yield
                except scan.CorruptError as error:
                    if finished:
                        self._add_damage(path, f"{error}, and what follows cannot be found")
                if not finished:
                    _log.warning("%s was cut short. The frames that are whole are used.", path)
                elif len(self._damaged) == damaged_before:
                    found, stated = self._messages - messages_before, scan.stated_messages(file)
                    if found < stated:
                        self._add_damage(path, f"only {found} of its {stated} messages are there")

    def first_size(self) -> tuple[int, int] | None:
        return next((topic.size for topic in self._topics.values() if topic.size), None)

    def items(self, name: str) -> list[BagFrame]:
        """Returns the chosen topic's frames: a recording's as written, another bag's by time."""
        topic = self._choose(name)
        items = [self._with_metadata(topic, item) for item in self._topics[topic].items]
        if self._damaged or not all(item.recorded for item in items):
            items = sorted(items + self._damaged, key=lambda item: item.entry.timestamp_ns or 0)
        return list(_on_collectors_clock(items))

    def _read_outer(self, path: Path, file: BinaryIO, record: scan.Record) -> None:
        reader = scan.ByteReader(file)
        try:
            if record.opcode != Opcode.CHUNK:
                self._read_inner(path, None, reader, record)
                return
            chunk = scan.Chunk.of(record, reader)
            self._last_ns, inside = chunk.first_ns, chunk.open(file)
            for inner in scan.records(inside, 0, chunk.size):
                self._read_inner(path, chunk, inside, inner)
        except scan.CorruptError as error:
            self._add_damage(path, f"at byte {record.start}, {error}")

    def _read_inner(
        self, path: Path, chunk: scan.Chunk | None, reader: scan.ByteReader, record: scan.Record
    ) -> None:
        if record.opcode in (Opcode.SCHEMA, Opcode.CHANNEL):
            fields = reader.fields(record, _MAX_NAMES_BYTES)
            number = fields.number(2)
            if record.opcode == Opcode.SCHEMA:
                self._types[number] = fields.string()
                return
            kind = self._types.get(fields.number(2), "no type")
            topic, encoding = "/" + fields.string().lstrip("/"), fields.string()
            kind = kind if encoding == "cdr" else f"{kind} in {encoding}, not ROS 2's CDR"
            self._channels[number] = topic, kind
            self._topics.setdefault(topic, _Topic("empty" if kind in _IMAGE_TYPES else kind))
        elif record.opcode == Opcode.MESSAGE:
            size = scan.MESSAGE_HEAD.size
            if record.length < size:
                raise scan.CorruptError("a message is cut short")
            channel, _, logged, _ = scan.MESSAGE_HEAD.unpack(reader.read(record.start, size))
            if channel not in self._channels:
                raise scan.CorruptError("a message belongs to no topic")
            self._last_ns = logged
            self._messages += 1
            topic, kind = self._channels[channel]
            location = Location(path, chunk, record.start + size, record.length - size)
            if kind in _IMAGE_TYPES:
                self._read_image(topic, reader, location, logged)
            elif kind == ros.STRING and topic.endswith((sidecar.INFO_TOPIC, sidecar.SHADING_TOPIC)):
                message = reader.read(location.start, location.length)
                self._read_sidecar(topic, message, location, logged)

    def _read_image(
        self, name: str, reader: scan.ByteReader, location: Location, logged: int
    ) -> None:
        topic, wanted = self._topics[name], self._wanted in (None, name)
        if not wanted and topic.kind != "empty":
            return
        start, stamp = reader.read(location.start, min(location.length, ros.HEAD_BYTES)), 0
        try:
            head = ros.decode_head(start)
        except InputError as error:
            topic.kind = topic.kind if topic.size else str(error).rstrip(".")
        else:
            stamp = head.stamp_ns
            if topic.size is None:
                topic.kind = head.encoding
                topic.size = (head.width, head.height) if head.bayer and wanted else None
        if wanted:
            entry = Entry("", stamp or logged)
            item = BagFrame(entry, location, logged_ns=logged, recorded=self._from_rigpipe)
            _append(topic.items, item, location.path)

    def _read_sidecar(self, topic: str, message: bytes, location: Location, logged: int) -> None:
        camera, _, _ = topic.rpartition("/")
        if self._wanted not in (None, camera + sidecar.IMAGE_TOPIC):
            return
        with suppress(InputError):  # the frames that needed it say so when they are read
            text = ros.decode_string(message)
            if topic.endswith(sidecar.SHADING_TOPIC):
                self.shadings[sidecar.shading_id_of(text)] = location
            else:
                metadata = sidecar.read_metadata(text)
                entry = Entry(metadata.name, metadata.timestamp_ns, taken_ns=metadata.taken_ns)
                about = BagFrame(entry, None, location, clock_offset_ns=metadata.clock_offset_ns)
                self._metadata[camera + sidecar.IMAGE_TOPIC, logged].append(about)

    def _with_metadata(self, topic: str, item: BagFrame) -> BagFrame:
        if waiting := self._metadata.get((topic, item.logged_ns)):
            about = waiting.popleft()
            return replace(
                about, image=item.image, logged_ns=item.logged_ns, recorded=item.recorded
            )
        return item

    def _add_damage(self, path: Path, cause: str) -> None:
        error = f"{path}: damaged: {cause}. Copy it again, or try mcap recover."
        _append(self._damaged, BagFrame(Entry("", self._last_ns), None, error=error), path)

    def _choose(self, name: str) -> str:
        usable = [topic for topic, about in self._topics.items() if about.size]
        if len(usable) == 1:
            return usable[0]
        kinds = [f"{topic} ({about.kind:.80})" for topic, about in self._topics.items()]
        kinds.sort(key=lambda text: "(bayer" not in text)
        listed = ", ".join(kinds[:24]) + (", ..." if len(kinds) > 24 else "")
        if usable:
            raise InputError(
                f"{name}: has several Bayer topics. Choose one, as in "
                f'{{ bag = "...", topic = "{usable[0]}" }}. Its topics are {listed}.'
            )
        if self._damaged:
            raise InputError(self._damaged[0].error)
        if not self._messages:
            kind = NothingRecorded if self._from_rigpipe else InputError
            raise kind(f"{name}: holds no frames. Record it again.")
        if self._wanted and self._wanted not in self._topics:
            hint = suggest(self._wanted, self._topics)
            close = f" {hint}" if hint.startswith("Did you mean") else ""
            raise InputError(f'{name}: has no topic "{self._wanted}".{close} It has {listed}.')
        raise InputError(
            f"{name}: {self._wanted or 'the bag'} has no Bayer images. Record a "
            f"{ros.IMAGE} topic with an encoding such as bayer_rggb8. It has {listed}."
        )


def _on_collectors_clock(items: Sequence[BagFrame]) -> Iterator[BagFrame]:
    """Corrects timestamps as the live run did. Frames from before it joined get the first lead."""
    offset = next((item.clock_offset_ns for item in items if item.clock_offset_ns is not None), 0)
    for item in items:
        offset = offset if item.clock_offset_ns is None else item.clock_offset_ns
        time = (item.entry.timestamp_ns or 0) - offset
        yield replace(item, entry=replace(item.entry, timestamp_ns=time)) if offset else item


def _append(items: list[BagFrame], item: BagFrame, path: Path) -> None:
    if len(items) >= MAX_FRAMES:
        raise InputError(f"{path}: has over {MAX_FRAMES} frames, the limit. Replay it in parts.")
    items.append(item)


def first_size(paths: Sequence[Path], topic: str | None) -> tuple[int, int] | None:
    """Returns the (width, height) of the first Bayer image, reading no further than that."""
    catalog = Catalog(topic)
    return next(filter(None, (catalog.first_size() for _ in catalog.read(paths))), None)
