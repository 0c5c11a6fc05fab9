"""Finds signs that a file is still being written, though it has stopped growing."""

import os
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rigpipe.raw.frame import RawFrame


@dataclass(frozen=True)
class Contents:
    checksum: int
    zero_tail: int  # bytes of zeros at the end, as room set aside for a copy has


def contents_of(path: Path) -> Contents:
    checksum = zero_tail = 0
    with path.open("rb") as file:
        while data := file.read(2**20):
            checksum = zlib.crc32(data, checksum)
            written = len(data.rstrip(b"\0"))
            zero_tail = len(data) - written + (0 if written else zero_tail)
    return Contents(checksum, zero_tail)


def blank_samples(frame: RawFrame) -> int:
    """Counts the samples in rows of zeros, or in a run of zeros that ends the frame."""
    samples = frame.samples
    blank_rows = ~samples.any(axis=1)
    written = np.flatnonzero(~blank_rows)
    count = int(blank_rows.sum()) * int(samples.shape[1])
    if len(written):
        tail = int(np.argmax(samples[written[-1], ::-1] != 0))
        count += tail if tail >= 16 else 0  # a few zeros are only a dark corner
    return count


def open_for_writing(folder: Path) -> set[str]:
    """Returns the names in `folder` that a process has open for writing, as /proc shows."""
    real, names = os.path.realpath(folder), set()
    for process in filter(str.isdigit, _listing("/proc")):
        for descriptor in _listing(f"/proc/{process}/fd"):
            with suppress(OSError, IndexError, ValueError):
                parent, name = os.path.split(os.readlink(f"/proc/{process}/fd/{descriptor}"))
                if parent == real:
                    about = Path(f"/proc/{process}/fdinfo/{descriptor}").read_text()
                    if int(about.split("flags:")[1].split()[0], 8) & os.O_ACCMODE != os.O_RDONLY:
                        names.add(name)
    return names


def _listing(folder: str) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []
