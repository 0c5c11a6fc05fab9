"""What a recording says about itself before its first frame: its camera and its rig."""

import zlib
from collections.abc import Collection, Iterator
from pathlib import Path

from mcap.opcode import Opcode

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_MESSAGE_BYTES
from rigpipe.core.settings import check_version
from rigpipe.sources.recording import scan
from rigpipe.sources.recording.notes import FORMAT
from rigpipe.sources.recording.parts import parts_of

METADATA_NAME = "rigpipe"


def recorded_camera(path: Path) -> str:
    """The camera's name, or "" in a bag that rigpipe did not write."""
    return _described_part(Path(path))[1].get("camera", "")


def recorded_by_name(path: Path) -> bool:
    return _described_part(path)[1].get("match") == "name"


def recorded_rig_files(path: Path) -> dict[str, bytes]:
    """The attached files, under names that are safe to join to a folder."""
    part, metadata = _described_part(Path(path))
    if not metadata:
        return {}
    files: dict[str, bytes] = {}
    for data in _leading(part, Opcode.ATTACHMENT):
        try:
            name, content = _attachment(data)
        except scan.Damage as damage:
            raise InputError(f"{part}: its rig is damaged: {damage}. Use the rig file.") from None
        files[name] = content
        check_rig_files(files.keys(), sum(map(len, files.values())), part)
    return files


def check_rig_files(names: Collection[str], size: int, path: Path) -> None:
    if size > MAX_MESSAGE_BYTES // 2 or len(names) > 1024:
        raise InputError(
            f"{path}: the rig's files are too large to attach. "
            f"The limits are 1024 files and {MAX_MESSAGE_BYTES // 2} bytes."
        )
    for name in names:
        steps = name.split("/")
        inside = all(step not in ("", ".", "..") and len(step.encode()) < 256 for step in steps)
        plain = name.isprintable() and not set(name) & set("\\:") and len(name) < 1024
        folder_is_file = any("/".join(steps[:end]) in names for end in range(1, len(steps)))
        if not (plain and inside) or folder_is_file:
            raise InputError(
                f"{path}: the attached file {name!r:.100} has an unsafe name. "
                "Only plain relative names are allowed."
            )


def _described_part(path: Path) -> tuple[Path, dict[str, str]]:
    """The first part that got as far as its metadata, which is written after the rig's files."""
    for part in parts_of(path):
        for data in _leading(part, Opcode.METADATA):
            try:
                name, table = _metadata(data)
            except scan.Damage:
                continue
            if name == METADATA_NAME:
                version = table.get("format", "")[:9]
                check_version(int(version) if version.isdecimal() else 0, FORMAT, str(part))
                return part, table
    return path, {}


def _leading(path: Path, opcode: Opcode) -> Iterator[bytes]:
    with scan.opened(path) as file:
        try:
            for record in scan.file_records(file):
                if record.opcode in (Opcode.CHUNK, Opcode.MESSAGE):
                    return
                if record.opcode == opcode:
                    yield scan.Span(file).read(record.start, record.length)
        except scan.Damage:
            return


def _metadata(data: bytes) -> tuple[str, dict[str, str]]:
    fields, table = scan.Fields(data), {}
    name, size = fields.string(), fields.number(4)
    end = fields.place + size
    while fields.place < end:
        key = fields.string()
        table[key] = fields.string()
    return name, table


def _attachment(data: bytes) -> tuple[str, bytes]:
    fields = scan.Fields(data)
    _times, name, _media_type = fields.take(16), fields.string(), fields.string()
    content = fields.take(fields.number(8))
    expected = zlib.crc32(memoryview(data)[: fields.place])
    if fields.number(4) not in (0, expected):
        raise scan.Damage(f"the checksum of {name!r:.100} is wrong")
    return name, content
