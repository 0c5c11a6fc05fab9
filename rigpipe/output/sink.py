"""Defines `Sink`, which stills, video, the stream, the monitor and subscribers all are."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from rigpipe.core.arrays import Array
from rigpipe.raw.shot import NO_SHOT, Shot
from rigpipe.sync.sets import Label, Status


@dataclass(frozen=True, eq=False)
class ViewSet:
    """Holds one set's views as (height, width, 3) RGB by name, less those that were not made."""

    frame: int
    status: Status
    timestamp_ns: int | None
    views: Mapping[str, Array]


class Picture(NamedTuple):
    """Holds a finished view or panorama, in the pixel format of its `PictureSpec`."""

    pixels: Array
    cameras: tuple[str, ...]  # that show in it
    shot: Shot = NO_SHOT


class PictureSet(NamedTuple):
    """Holds the pictures that were made of one set, by name. A dropped set has none."""

    frame: int
    label: Label
    status: Status
    timestamp_ns: int | None
    pictures: Mapping[str, Picture]

    @property
    def viewset(self) -> ViewSet:
        views = {name: picture.pixels for name, picture in self.pictures.items()}
        return ViewSet(self.frame, self.status, self.timestamp_ns, views)


class Sink(ABC):
    """Takes a run's pictures. Their arrays are used again, so it copies what it keeps."""

    prepares = False  # whether it has any use for `prepare`
    wanted: frozenset[str] = frozenset()  # the pictures whose pixels `write` reads

    def load(self) -> None:
        """Loads what the first set would otherwise wait for, on any thread."""
        return

    def prepare(self, label: Label, name: str, picture: Picture) -> None:
        """Does a picture's slow work before its set's turn, on any thread or in any process."""
        return

    @abstractmethod
    def write(self, made: PictureSet) -> None:
        """Takes every set, in order, on one thread."""

    def close(self) -> None:
        return


class RecordedSet(NamedTuple):
    """Holds what an earlier run's manifest says of a set, and how it stands to a replay's plan."""

    frame: int
    label: Label
    status: Status
    timestamp_ns: int | None
    pictures: Mapping[str, tuple[str, ...]]  # the cameras in each, by its name
    # Only a current set can be made again. An outdated one's number now has other raws, and a
    # renamed one's raws now have another name.
    state: Literal["current", "outdated", "renamed", "unplanned"] = "unplanned"


class FolderSink(Sink):
    """Is a sink whose files a later run goes on from. It loses none that it cannot make again."""

    @abstractmethod
    def resume_stored(self, recorded: Sequence[RecordedSet]) -> set[int]:
        """Gets ready for a replay. Returns the numbers of the sets that it need not be given."""

    @abstractmethod
    def resume_live(self, recorded: Iterable[RecordedSet]) -> tuple[int, dict[int, str]]:
        """Gets ready for more live sets, or raises InputError.

        Returns the first free number, and the recorded sets that it has lost, each with the reason.
        """
