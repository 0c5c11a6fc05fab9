"""What every kind of source can say about itself before it is opened."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from rigpipe.core.errors import InputError
from rigpipe.raw.packing import Layout
from rigpipe.sources.base import Replay, Source

_MAX_TRIED = 8


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise ValueError("should hold no NUL character")
    return text


Argument = Annotated[str, AfterValidator(_without_nul)]
Name = Annotated[str, Field(min_length=1, max_length=4096), AfterValidator(_without_nul)]
Seconds = Annotated[float, Field(gt=0, le=86_400, strict=True)]


def locate(name: str, folder: Path) -> Path:
    """The path that a rig file in `folder` means by `name`. Looks at no file."""
    return folder.absolute() / os.path.expanduser(name)


@dataclass(frozen=True, kw_only=True)
class SourceSpec(ABC):
    """A rig file's `source`, checked but not opened. Equal specs name the same source."""

    where: str = field(default="source", compare=False)  # starts each error message
    layout: Layout | None = None

    @property
    def live(self) -> bool:
        return True

    @property
    def by_name(self) -> bool:
        """Whether cameras' frames are matched by the numbers in their names, and not by time."""
        return False

    @property
    def reads_stdin(self) -> bool:
        """Whether whoever starts this source's process must hand standard input on to it."""
        return False

    @property
    def size(self) -> tuple[int, int] | None:
        """(width, height), where the rig file states it."""
        return self.layout.size if self.layout else None

    @abstractmethod
    def describe(self) -> str:
        """A few words for logs."""

    @abstractmethod
    def check(self) -> str:
        """Says what is there, or raises InputError. Captures nothing and discovers nothing."""

    def probe_size(self) -> tuple[int, int] | None:
        """(width, height), as stated or as the first readable stored frame has it."""
        return self.size

    def open_replay(self) -> Replay:
        raise self.error(f"{self.describe()} is live. Record it first, then replay the recording.")

    def open_live(self) -> Source:
        raise self.error(f"{self.describe()} is not a live source. Replay it instead.")

    def error(self, message: str) -> InputError:
        return InputError(f"{self.where}: {message}")

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.where}: {error}") from None


def describe_replay(replay: Replay, name: str) -> str:
    """Counts the frames, reads until one is good, and closes `replay`."""
    count, errors = len(replay.entries()), []
    with closing(replay):
        for index in range(min(count, _MAX_TRIED)):
            try:
                frame = replay.read(index)
            except InputError as error:
                errors.append(error)
                continue
            height, width = frame.samples.shape
            frames = "1 frame" if count == 1 else f"{count} frames"
            but = f", but {errors[0]}" if errors else ""
            return f"{frames} of {width}x{height} {frame.info.cfa} in {name}{but}"
    raise errors[0]
