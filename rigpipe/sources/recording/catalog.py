"""Lists the images of a bag, and chooses the topic that a camera means."""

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
from rigpipe.sources.recording import notes, ros, scan
from rigpipe.sources.recording.preamble import recorded_camera

_log = logging.getLogger(__name__)
_IMAGE_TYPES = (ros.IMAGE, "sensor_msgs/Image")
_LONGEST_NAMES = 4096


@dataclass(frozen=True, slots=True)
class Place:
    """Where a message's data lies: in a chunk, or else in the file itself."""

    path: Path
    chunk: scan.Chunk | None
    start: int
    length: int


@dataclass(frozen=True, slots=True)
class Item:
    """A frame in a bag, or a damaged stretch that may have held some."""

    entry: Entry
    image: Place | None
    note: Place | None = None
    trouble: str = ""
    logged_ns: int = 0  # which a recording's image shares with its note
    recorded: bool = False  # by rigpipe, so that it is unusable without its note


@dataclass
class _Topic:
    kind: str  # the type, or an image's encoding
    size: tuple[int, int] | None = None  # of its first Bayer image
    items: list[Item] = field(default_factory=list)


class Catalog:
    def __init__(self, wanted: str | None) -> None:
        self._wanted = wanted and "/" + wanted.lstrip("/")
        self._topics: dict[str, _Topic] = {}
        self._damaged: list[Item] = []
        self._notes: dict[tuple[str, int], deque[tuple[Entry, Place]]] = defaultdict(deque)
        self.shadings: dict[str, Place] = {}
        self._types: dict[int, str] = {}
        self._channels: dict[int, tuple[str, str]] = {}
        self._ours = False
        self._last_ns = self._messages = 0

    def read(self, paths: Sequence[Path]) -> Iterator[None]:
        """Pauses after each record, so that a caller can stop once it knows enough."""
        for path in paths:
            self._types, self._channels, self._ours = {}, {}, bool(recorded_camera(path))
            messages_before, damaged_before = self._messages, len(self._damaged)
            with scan.opened(path) as file:
                finished = scan.is_finished(file)
                try:
                    for record in scan.file_records(file):
                        self._read_outer(path, file, record)
                        yield
                except scan.Damage as damage:
                    if finished:
                        self._note_damage(path, f"{damage}, and what follows cannot be found")
                if not finished:
                    _log.warning("%s was cut short. The frames that are whole are used.", path)
                elif len(self._damaged) == damaged_before:
                    found = self._messages - messages_before
                    self._check_count(path, found, scan.stated_messages(file))

    def first_size(self) -> tuple[int, int] | None:
        return next((topic.size for topic in self._topics.values() if topic.size), None)

    def items(self, name: str) -> list[Item]:
        """The chosen topic's frames: a recording's as they came, and any other bag's by time."""
        topic = self._choose(name)
        items = [self._with_note(topic, item) for item in self._topics[topic].items]
        if all(item.recorded for item in items) and not self._damaged:
            return items
        return sorted(items + self._damaged, key=lambda item: item.entry.timestamp_ns or 0)

    def _read_outer(self, path: Path, file: BinaryIO, record: scan.Record) -> None:
        span = scan.Span(file)
        try:
            if record.opcode != Opcode.CHUNK:
                self._read_inner(path, None, span, record)
                return
            chunk = scan.Chunk.of(record, span)
            self._last_ns, inside = chunk.first_ns, chunk.open(file)
            for inner in scan.records(inside, 0, chunk.size):
                self._read_inner(path, chunk, inside, inner)
        except scan.Damage as damage:
            self._note_damage(path, f"at byte {record.start}, {damage}")

    def _read_inner(
        self, path: Path, chunk: scan.Chunk | None, span: scan.Span, record: scan.Record
    ) -> None:
        if record.opcode in (Opcode.SCHEMA, Opcode.CHANNEL):
            fields = scan.Fields(span.read(record.start, min(record.length, _LONGEST_NAMES)))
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
                raise scan.Damage("a message is cut short")
            channel, _, logged, _ = scan.MESSAGE_HEAD.unpack(span.read(record.start, size))
            if channel not in self._channels:
                raise scan.Damage("a message belongs to no topic")
            self._last_ns = logged
            self._messages += 1
            topic, kind = self._channels[channel]
            place = Place(path, chunk, record.start + size, record.length - size)
            if kind in _IMAGE_TYPES:
                self._read_image(topic, span, place, logged)
            elif kind == ros.STRING and topic.endswith((notes.INFO_TOPIC, notes.SHADING_TOPIC)):
                self._read_side(topic, span.read(place.start, place.length), place, logged)

    def _read_image(self, name: str, span: scan.Span, place: Place, logged: int) -> None:
        topic, wanted = self._topics[name], self._wanted in (None, name)
        if not wanted and topic.kind != "empty":
            return
        start, stamp = span.read(place.start, min(place.length, ros.HEAD_BYTES)), 0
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
            item = Item(Entry("", stamp or logged), place, logged_ns=logged, recorded=self._ours)
            _append(topic.items, item, place.path)

    def _read_side(self, topic: str, message: bytes, place: Place, logged: int) -> None:
        camera, _, _ = topic.rpartition("/")
        if self._wanted not in (None, camera + notes.IMAGE_TOPIC):
            return
        with suppress(InputError):  # the frames that needed it say so when they are read
            text = ros.decode_string(message)
            if topic.endswith(notes.SHADING_TOPIC):
                self.shadings[notes.shading_id_of(text)] = place
            else:
                note = notes.read_note(text)
                entry = Entry(note.name, note.timestamp_ns)
                self._notes[camera + notes.IMAGE_TOPIC, logged].append((entry, place))

    def _with_note(self, topic: str, item: Item) -> Item:
        if waiting := self._notes.get((topic, item.logged_ns)):
            entry, place = waiting.popleft()
            return replace(item, entry=entry, note=place)
        return item

    def _check_count(self, path: Path, found: int, stated: int) -> None:
        if found < stated:
            self._note_damage(path, f"only {found} of its {stated} messages are there")

    def _note_damage(self, path: Path, cause: str) -> None:
        trouble = f"{path}: damaged: {cause}. Copy it again, or try mcap recover."
        _append(self._damaged, Item(Entry("", self._last_ns), None, trouble=trouble), path)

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
            raise InputError(self._damaged[0].trouble)
        if not self._messages:
            kind = NothingRecorded if self._ours else InputError
            raise kind(f"{name}: holds no frames. Record it again.")
        if self._wanted and self._wanted not in self._topics:
            hint = suggest(self._wanted, self._topics)
            close = f" {hint}" if hint.startswith("Did you mean") else ""
            raise InputError(f'{name}: has no topic "{self._wanted}".{close} It has {listed}.')
        raise InputError(
            f"{name}: {self._wanted or 'the bag'} has no Bayer images. Record a "
            f"{ros.IMAGE} topic with an encoding such as bayer_rggb8. It has {listed}."
        )


def _append(items: list[Item], item: Item, path: Path) -> None:
    if len(items) >= MAX_FRAMES:
        raise InputError(f"{path}: has over {MAX_FRAMES} frames, the limit. Replay it in parts.")
    items.append(item)


def first_size(paths: Sequence[Path], topic: str | None) -> tuple[int, int] | None:
    """The (width, height) of the first Bayer image, reading no further than that."""
    catalog = Catalog(topic)
    return next(filter(None, (catalog.first_size() for _ in catalog.read(paths))), None)
