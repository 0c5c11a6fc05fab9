"""Writes an MCAP file one whole chunk at a time, so that it can be finished on a full disk.

The `mcap` library's writer cannot take back a failed write, and copies each image several times.
"""

import os
import struct
import time
import zlib
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

from rigpipe.sources.recording.ros import DEFINITIONS, Bytes
from rigpipe.sources.recording.scan import CHUNK_HEAD, MAGIC, MESSAGE_HEAD, RECORD_HEAD

Message: TypeAlias = tuple[int, Sequence[Bytes]]  # channel, and its data in pieces


def _packed(*items: Any) -> bytes:
    builder: Any = RecordBuilder()
    for item in items:
        item.write(builder)
    return bytes(builder.end())


def _record_head(opcode: int, pieces: Iterable[Bytes]) -> bytes:
    return RECORD_HEAD.pack(opcode, sum(map(len, pieces)))


class McapWriter:
    """Writes to `descriptor`, and owns it. Channels are numbered from 1 in `topics`' order."""

    def __init__(self, descriptor: int, topics: Mapping[str, str]) -> None:
        self.descriptor = descriptor
        self._end = 0
        kinds = {kind: number for number, kind in enumerate(DEFINITIONS, 1)}
        self._schemas = [
            records.Schema(number, DEFINITIONS[kind].encode(), "ros2msg", kind)
            for kind, number in kinds.items()
        ]
        self._channels = [
            records.Channel(number, topic, "cdr", {"offered_qos_profiles": ""}, kinds[kind])
            for number, (topic, kind) in enumerate(topics.items(), 1)
        ]
        self._attachments: list[records.AttachmentIndex] = []
        self._metadata: list[records.MetadataIndex] = []
        # What the summary needs of each chunk, packed, since a long run has very many.
        self._index = bytearray()
        self._index_starts, self._starts, self._times = array("Q"), array("Q"), array("Q")
        self._contents: list[tuple[int, ...]] = []

    @property
    def chunks(self) -> int:
        return len(self._starts)

    def start(self, files: Mapping[str, bytes], name: str, metadata: dict[str, str]) -> None:
        """Writes the header, the attached `files`, and a metadata record called `name`."""
        header = records.Header("ros2", "rigpipe")
        self._append([MAGIC, _packed(header, *self._schemas, *self._channels)])
        now, media_type = time.time_ns(), "application/octet-stream"
        for file, data in files.items():
            packed = _packed(records.Attachment(now, now, file, media_type, data))
            self._attachments.append(
                records.AttachmentIndex(
                    self._end, len(packed), now, now, len(data), file, media_type
                )
            )
            self._append([packed])
        packed = _packed(records.Metadata(name, metadata))
        self._metadata.append(records.MetadataIndex(self._end, len(packed), name))
        self._append([packed])

    def add_chunk(self, time_ns: int, messages: Sequence[Message]) -> None:
        """Writes a chunk, which then outlives the process. If this raises, it is not counted."""
        body: list[Bytes] = []
        places = defaultdict(list)
        for channel, data in messages:
            places[channel].append((time_ns, sum(map(len, body))))
            pieces = [MESSAGE_HEAD.pack(channel, self.chunks, time_ns, time_ns), *data]
            body += [_record_head(Opcode.MESSAGE, pieces), *pieces]
        crc, size = 0, sum(map(len, body))
        for piece in body:
            crc = zlib.crc32(piece, crc)
        # Uncompressed: sensor noise hardly packs, and capture has no time to spare.
        body.insert(0, CHUNK_HEAD.pack(time_ns, time_ns, size, crc) + struct.pack("<IQ", 0, size))
        body.insert(0, _record_head(Opcode.CHUNK, body))
        start, length = self._end, sum(map(len, body))
        offsets, indexes = {}, b""
        for channel, found in places.items():
            offsets[channel] = start + length + len(indexes)
            indexes += _packed(records.MessageIndex(channel, found))
        self._append([*body, indexes])
        self._starts.append(start)
        self._times.append(time_ns)
        self._index_starts.append(len(self._index))
        self._contents.append(tuple(channel for channel, _ in messages))
        self._index += _packed(
            records.ChunkIndex(
                chunk_start_offset=start,
                chunk_length=length,
                compression="",
                compressed_size=size,
                uncompressed_size=size,
                message_start_time=time_ns,
                message_end_time=time_ns,
                message_index_offsets=offsets,
                message_index_length=len(indexes),
            )
        )

    def finish(self) -> None:
        """Writes the summary, over the last chunks if the disk is full, and closes the file."""
        try:
            trailer = self._trailer(self.chunks, self._end)
            try:
                self._append(trailer)
            except OSError:
                self._end_within_file(sum(map(len, trailer)))
            os.ftruncate(self.descriptor, self._end)
            os.fsync(self.descriptor)
        finally:
            self.close()

    def close(self) -> None:
        os.close(self.descriptor)

    def _end_within_file(self, needed: int) -> None:
        """Writes over the last chunks. Room that was freed first, another writer would take."""
        room, kept = os.fstat(self.descriptor).st_size, self.chunks
        while kept and self._end + needed > room:
            kept -= 1
            self._end = self._starts[kept]
        self._append(self._trailer(kept, self._end))
        del self._starts[kept:]

    def _trailer(self, chunks: int, offset: int) -> list[Bytes]:
        """Builds the summary and footer that end the file at `offset`, after `chunks` chunks."""
        counts = Counter(channel for channels in self._contents[:chunks] for channel in channels)
        index_end = self._index_starts[chunks] if chunks < self.chunks else len(self._index)
        statistics = records.Statistics(
            message_count=counts.total(),
            schema_count=len(self._schemas),
            channel_count=len(self._channels),
            attachment_count=len(self._attachments),
            metadata_count=len(self._metadata),
            chunk_count=chunks,
            message_start_time=min(self._times[:chunks], default=0),
            message_end_time=max(self._times[:chunks], default=0),
            channel_message_counts={each.id: counts[each.id] for each in self._channels},
        )
        groups = {
            Opcode.SCHEMA: _packed(*self._schemas),
            Opcode.CHANNEL: _packed(*self._channels),
            Opcode.STATISTICS: _packed(statistics),
            Opcode.CHUNK_INDEX: bytes(self._index[:index_end]),
            Opcode.ATTACHMENT_INDEX: _packed(*self._attachments),
            Opcode.METADATA_INDEX: _packed(*self._metadata),
        }
        data_end = _packed(records.DataEnd(0))
        start = offset = offset + len(data_end)
        offsets = []
        for opcode, group in groups.items():
            if group:
                offsets.append(records.SummaryOffset(opcode, offset, len(group)))
                offset += len(group)
        # The footer's last field is the checksum of all that comes between the data and itself.
        summary = (
            b"".join(groups.values()) + _packed(*offsets, records.Footer(start, offset, 0))[:-4]
        )
        return [data_end, summary, struct.pack("<I", zlib.crc32(summary)), MAGIC]

    def _append(self, pieces: Sequence[Bytes]) -> None:
        offset = self._end
        for piece in pieces:
            left = memoryview(piece)
            while left:
                written = os.pwrite(self.descriptor, left, offset)
                left, offset = left[written:], offset + written
        self._end = offset
