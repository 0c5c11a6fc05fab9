"""Reads what a recording stores before its first frame: its camera's name and its rig."""

import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

from mcap.opcode import Opcode

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_MESSAGE_BYTES
from rigpipe.core.settings import check_version
from rigpipe.sources.recording import scan
from rigpipe.sources.recording.parts import parts_of
from rigpipe.sources.recording.sidecar import FORMAT

METADATA_NAME = "rigpipe"


def recorded_camera(path: Path) -> str:
    """Returns the camera's name, or "" for a bag that rigpipe did not write."""
    return _described_part(Path(path))[1].get("camera", "")


def recorded_by_name(path: Path) -> bool:
    """Says whether the recorded frames are matched by their names, and not by time."""
    return _described_part(path)[1].get("match") == "name"


def recorded_rig_files(path: Path) -> dict[str, bytes]:
    """Returns the attached files, under names that are safe to join to a folder."""
    part, metadata = _described_part(Path(path))
    if not metadata:
        return {}
    files: dict[str, bytes] = {}
    for data in _leading_records(part, Opcode.ATTACHMENT):
        try:
            name, content = _attachment(data)
        except scan.CorruptError as error:
            raise InputError(f"{part}: its rig is damaged: {error}. Use the rig file.") from None
        files[name] = content
        check_rig_files(files, part)
    return files


def check_rig_files(files: Mapping[str, bytes], path: Path) -> None:
    """Refuses attachments that are too many or too large, or whose names leave their folder."""
    if sum(map(len, files.values())) > MAX_MESSAGE_BYTES // 2 or len(files) > 1024:
        raise InputError(
            f"{path}: the rig's files are too large to attach. "
            f"The limits are 1024 files and {MAX_MESSAGE_BYTES // 2} bytes."
        )
    for name in files:
        steps = name.split("/")
        inside = all(step not in ("", ".", "..") and len(step.encode()) < 256 for step in steps)
        plain = name.isprintable() and not set(name) & set("\\:") and len(name) < 1024
        folder_is_file = any("/".join(steps[:end]) in files for end in range(1, len(steps)))
        if not (plain and inside) or folder_is_file:
            raise InputError(
                f"{path}: the attached file {name!r:.100} has an unsafe name. "
                "Only plain relative names are allowed."
            )


def _described_part(path: Path) -> tuple[Path, dict[str, str]]:
    """Finds the first part with metadata, which is written after the rig's files."""
    for part in parts_of(path):
        for data in _leading_records(part, Opcode.METADATA):
            try:
                name, table = _metadata(data)
            except scan.CorruptError:
                continue
            if name == METADATA_NAME:
                version = table.get("format", "")[:9]
                check_version(int(version) if version.isdecimal() else 0, FORMAT, str(part))
                return part, table
    return path, {}


def _leading_records(path: Path, opcode: Opcode) -> Iterator[bytes]:
    with scan.opened(path) as file:
        try:
            for record in scan.file_records(file):
                if record.opcode in (Opcode.CHUNK, Opcode.MESSAGE):
                    return
                if record.opcode == opcode:
                    yield scan.ByteReader(file).read(record.start, record.length)
        except scan.CorruptError:
            return


def _metadata(data: bytes) -> tuple[str, dict[str, str]]:
    fields, table = scan.FieldReader(data), {}
    name, size = fields.string(), fields.number(4)
    end = fields.offset + size
    while fields.offset < end:
        key = fields.string()
        table[key] = fields.string()
    return name, table


def _attachment(data: bytes) -> tuple[str, bytes]:
    fields = scan.FieldReader(data)
    _times, name, _media_type = fields.take(16), fields.string(), fields.string()
    content = fields.take(fields.number(8))
    expected = zlib.crc32(memoryview(data)[: fields.offset])
    if fields.number(4) not in (0, expected):
        raise scan.CorruptError(f"the checksum of {name!r:.100} is wrong")
    return name, content
