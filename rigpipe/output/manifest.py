"""Reads and writes manifest.jsonl, which has a line for every frame set."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from rigpipe.core.atomic import replacing
from rigpipe.core.errors import InputError
from rigpipe.output.layout import MANIFEST
from rigpipe.output.shot_names import is_shot_name
from rigpipe.raw.shot import Shot
from rigpipe.sync.sets import Label

FORMAT = 1
Record: TypeAlias = dict[str, Any]


class Manifest:
    def __init__(self, folder: Path) -> None:
        self.path = folder / MANIFEST
        self._highest, self._in_order = -1, True

    def read(self) -> Iterator[Record]:
        """Yields each frame's record once. A line that a crash cut short is skipped."""
        if not self.path.exists():
            return
        frames = set()
        with self.path.open("rb") as file:
            for line in file:
                record = _parse(line)
                if record and record["frame"] not in frames:
                    frames.add(record["frame"])
                    yield record

    def shots(self) -> dict[int, str]:
        """Returns the names of the sets whose stills are named after their shots, by number."""
        return {record["frame"]: record["name"] for record in self.read() if "name" in record}

    def rewrite(self, records: Iterable[Record]) -> None:
        self._highest, self._in_order = -1, True
        # Synced, or a power cut just after a resume would lose the earlier runs' lines.
        sync = self.path.exists() and self.path.stat().st_size > 0
        with replacing(self.path, sync) as draft, draft.open("wb") as file:
            file.writelines(map(self._line, records))

    def append(self, record: Record) -> None:
        with self.path.open("ab") as file:
            file.write(self._line(record))

    def sort(self) -> None:
        """Puts the sets that a resumed run made again back in frame order."""
        if not self._in_order:
            self.rewrite(sorted(self.read(), key=lambda record: record["frame"]))

    def _line(self, record: Record) -> bytes:
        self._in_order &= record["frame"] > self._highest
        self._highest = max(self._highest, record["frame"])
        text = json.dumps({**record, "format": FORMAT}, ensure_ascii=False)
        return text.encode(errors="replace") + b"\n"


def listed_neighbors(
    folder: Path, sensor_of: Mapping[str, str]
) -> dict[tuple[int, str], list[int]]:
    """Returns the sets that the run in `folder` borrowed from, by set and sensor."""
    listed: dict[tuple[int, str], list[int]] = {}
    for record in Manifest(folder).read():
        for camera, entry in record["cameras"].items():
            if camera in sensor_of and isinstance(numbers := entry.get("neighbors"), list):
                others = (n for n in numbers if type(n) is int and n != record["frame"])
                listed[record["frame"], sensor_of[camera]] = list(dict.fromkeys(others))
    if not listed:
        raise InputError(
            f"--neighbors-as {folder}: no {MANIFEST} there lists neighbours of this rig's "
            "cameras. Name the output folder of a run with --temporal."
        )
    return listed


def label_of(record: Record) -> Label:
    label: Label = record["name" if "name" in record else "frame"]
    return label


def shot_of(record: Record) -> Shot:
    return Shot.from_table(record.get("shot"))


def _parse(line: bytes) -> Record | None:
    try:
        record = json.loads(line)
    except ValueError:
        return None
    kinds = {"frame": int, "status": str, "views": list, "cameras": dict}
    valid = isinstance(record, dict) and all(isinstance(record.get(k), t) for k, t in kinds.items())
    valid = valid and all(isinstance(entry, dict) for entry in record["cameras"].values())
    return record if valid and is_shot_name(record.get("name", "0")) else None
