"""Stores a frame's metadata and shading, which a ROS image lacks, as JSON on side topics.

JSON's numbers read back as the very floats that were written.
"""

import base64
import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.core.settings import check_version
from rigpipe.raw.frame import RawFrame, Shading
from rigpipe.raw.shading import check_shading
from rigpipe.sources.checks import info_table

FORMAT = 1
IMAGE_TOPIC = "/image_raw"
INFO_TOPIC = "/frame_info"
SHADING_TOPIC = "/shading"


@dataclass(frozen=True)
class FrameMetadata:
    """Holds one frame_info message. `shading_id` is the hash of a shading message."""

    name: str
    timestamp_ns: int
    info: dict[str, Any]
    shading_id: str | None
    taken_ns: int | None
    clock_offset_ns: int | None  # by which its host's clock was ahead of the collector's
    shot: object  # beside `info`, in which the first readers of this format refuse unknown keys


def write_metadata(
    frame: RawFrame, timestamp_ns: int, shading_id: str | None, clock_offset_ns: int | None
) -> str:
    metadata = FrameMetadata(
        frame.name,
        timestamp_ns,
        info_table(frame.info),
        shading_id,
        frame.taken_ns,
        clock_offset_ns,
        frame.info.shot.to_table(),
    )
    return _to_json({"format": FORMAT, **vars(metadata)})


def read_metadata(text: str) -> FrameMetadata:
    match {"taken_ns": None, "clock_offset_ns": None, "shot": None} | _from_json(text):
        case {
            "name": str(name),
            "timestamp_ns": int(timestamp_ns),
            "info": dict(info),
            "shading_id": str() | None as shading_id,
            "taken_ns": int() | None as taken,
            "clock_offset_ns": int() | None as offset,
            "shot": shot,
        } if max(abs(timestamp_ns) + abs(offset or 0), abs(taken or 0)) < 2**63:
            return FrameMetadata(name, timestamp_ns, info, shading_id, taken, offset, shot)
    raise InputError("its frame_info is damaged.")


def write_shading(shading: Shading) -> str:
    gains = base64.b64encode(shading.gains.astype("<f4").tobytes()).decode()
    grid = {"shape": shading.gains.shape, "origin": shading.origin, "step": shading.step}
    return _to_json({"format": FORMAT, **grid, "gains": gains})


def read_shading(text: str) -> Shading:
    table = _from_json(text)
    try:
        gains = np.frombuffer(base64.b64decode(table["gains"]), "<f4").reshape(table["shape"])
        shading = Shading(gains.astype(np.float32), tuple(table["origin"]), tuple(table["step"]))
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError("its shading is damaged.") from None
    check_shading(shading, "its shading")
    return shading


def shading_id_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _to_json(table: dict[str, Any]) -> str:
    return json.dumps(table, separators=(",", ":"), default=lambda value: value.tolist())


def _from_json(text: str) -> dict[str, Any]:
    try:
        table = json.loads(text)
    except (ValueError, RecursionError):
        table = None
    if not isinstance(table, dict) or not isinstance(table.get("format"), int):
        raise InputError("the data beside the image is damaged.")
    check_version(table["format"], FORMAT, "the recording")
    return table
