"""Defines `SourceSpec`, the interface of every kind of source before it is opened."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from rigpipe.core.errors import InputError
from rigpipe.raw.formats.file_format import FileFormat
from rigpipe.raw.formats.packing import Layout
from rigpipe.raw.frame import RawFrame
from rigpipe.sources.base import Entry, Replay, Source

_MAX_TRIED = 8


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise ValueError("should hold no NUL character")
    return text


Argument = Annotated[str, AfterValidator(_without_nul)]
Name = Annotated[str, Field(min_length=1, max_length=4096), AfterValidator(_without_nul)]
Seconds = Annotated[float, Field(gt=0, le=86_400, strict=True)]


@dataclass(frozen=True, kw_only=True)
class SourceSpec(ABC):
    """Describes a rig file's `source`, checked but not opened. Equal specs name one source."""

    where: str = field(default="source", compare=False)  # starts each error message
    layout: Layout | None = None  # of headerless frames
    file_format: FileFormat = field(default_factory=FileFormat)  # of files that have a header

    @property
    def sensor_keys(self) -> Layout | FileFormat:
        return self.layout or self.file_format

    def read_file(self, path: Path) -> RawFrame:
        """Reads one file of one frame as this source reads its own. Raises InputError."""
        return self.sensor_keys.read(path)

    @property
    def live(self) -> bool:
        return True

    @property
    def by_name(self) -> bool:
        """Whether cameras' frames are matched by the numbers in their names, and not by time."""
        return False

    @property
    def host_timed(self) -> bool:
        """Whether a live source's timestamps are by the clock of the host that reads it."""
        return True

    @property
    def size(self) -> tuple[int, int] | None:
        """(width, height), where the rig file states it."""
        return self.layout.size if self.layout else None

    @abstractmethod
    def describe(self) -> str:
        """Names the source in a few words, for logs."""

    def check(self) -> str:
        """Says what is there, or raises InputError. Captures nothing and discovers nothing."""
        if self.live:
            return self.describe()
        with closing(self.open_replay()) as replay:
            count, (frame, error) = len(replay.entries()), first_usable(replay)
        height, width = frame.samples.shape
        frames = "1 frame" if count == 1 else f"{count} frames"
        but = f", but {error}" if error else ""
        return f"{frames} of {width}x{height} {frame.info.cfa} in {self.describe()}{but}"

    def probe_size(self) -> tuple[int, int] | None:
        """Returns (width, height), as stated or as the first readable stored frame has it."""
        return self.size

    def backlog(self) -> Sequence[Entry]:
        """Lists the frames that a live source has waiting before it is opened."""
        return []

    def open_replay(self) -> Replay:
        raise self.error(f"{self.describe()} is live. Record it first, then replay the recording.")

    def open_live(self) -> Source:
        raise self.error(f"{self.describe()} is not a live source. Replay it instead.")

    def error(self, message: str) -> InputError:
        return InputError(f"{self.where}: {message}")

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Starts the message of any InputError in the block with the rig file and camera."""
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.where}: {error}") from None


def first_usable(
    replay: Replay, check: Callable[[RawFrame], RawFrame] = lambda frame: frame
) -> tuple[RawFrame, InputError | None]:
    """Returns the first frame that reads and passes `check`, and the first error before it.

    Raises that error if none of the first few frames is usable.
    """
    errors: list[InputError] = []
    for index in range(min(len(replay.entries()), _MAX_TRIED)):
        try:
            return check(replay.read(index)), errors[0] if errors else None
        except InputError as error:
            errors.append(error)
    raise errors[0]


class ListedReplay:
    """Is the base of replays that list their frames when opened. On its own, it has none."""

    _entries: Sequence[Entry] = ()

    def entries(self, dated: bool = False) -> Sequence[Entry]:
        return self._entries

    def read(self, index: int) -> RawFrame:
        raise IndexError(index)

    def close(self) -> None:
        pass


def retry_delay(last: float, worked: bool) -> float:
    """Returns the seconds to wait for a camera: doubling while attempts fail, from 0.25 to 5."""
    return 0.25 if worked else min(max(2 * last, 0.25), 5.0)
