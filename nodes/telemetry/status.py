"""Defines a run's status, for the progress line, metrics and monitor, and its exit status."""

from dataclasses import dataclass
from typing import Literal

EXIT_FAILED_FRAMES, EXIT_BAD_INPUT, EXIT_CRASH, EXIT_INTERRUPTED = 1, 2, 70, 130


@dataclass(frozen=True)
class CameraStatus:
    name: str
    # waiting: no frame yet. silent: its frames stopped. lost: its ingest is gone.
    state: Literal["waiting", "running", "silent", "lost", "ended"]
    rate: float  # frames a second
    latency: float | None  # seconds from a frame's arrival to its views being written
    skew: float | None  # seconds after the earliest camera of the last set
    frames: int
    drops: int  # sets that came out without this camera's views
    last_error: str | None
    clock_offset: float | None = None  # seconds that its host's clock is ahead of the collector's


@dataclass(frozen=True)
class WorkerStatus:
    name: str
    state: Literal["working", "idle", "lost"]
    rate: float  # output pixels a second
    latency: float | None  # seconds from handing out a tile to getting it back
    tiles: int
    drops: int  # tiles that were handed on to another worker
    last_error: str | None


@dataclass(frozen=True)
class RunStatus:
    """Describes the whole run at one moment. The monitor serves it as JSON."""

    sets: dict[str, int]  # by status: complete, partial, dropped, failed
    total: int | None  # None for a live run
    rate: float  # sets a second
    latency: float | None
    waiting_for: str | None
    cameras: tuple[CameraStatus, ...]
    workers: tuple[WorkerStatus, ...]


def exit_status(ended: bool, failed: int) -> int:
    return EXIT_INTERRUPTED if not ended else EXIT_FAILED_FRAMES if failed else 0
