"""What the collector needs of its ingests, be their frames stored or live."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from rigpipe.pipeline.destination import RunOutput
from rigpipe.pipeline.job import Job

from ..wire.messages import IngestHello, Message
from .tracker import SetTracker, Work


@dataclass(frozen=True)
class Pool:
    """The workers, as far as a feed cares."""

    window: int  # how many sets may be started
    ready: bool


@dataclass(frozen=True)
class FeedOptions:
    behind: str | None = None  # "drop" or "wait"; None for what suits the sources
    latency: float = 1.0
    pace: bool = False


class Feed(ABC):
    """Puts sets on the board. It is told the time, and sends through a function."""

    total: int | None = None

    def __init__(
        self,
        job: Job,
        board: SetTracker,
        destination: RunOutput,
        options: FeedOptions,
        send: Callable[[str, Message], None],
    ) -> None:
        self._job, self._board, self._destination = job, board, destination
        self._options, self._send = options, send
        self._sensors = {sensor.name: sensor for sensor in job.sensors}
        self.present: dict[str, IngestHello] = {}
        self.ended: set[str] = set()

    @property
    def absent(self) -> list[str]:
        return [name for name in self._sensors if name not in self.present]

    @abstractmethod
    def refusal(self, hello: IngestHello) -> str | None:
        """Why this ingest cannot take part, if it cannot."""

    @abstractmethod
    def join(self, hello: IngestHello, now: float) -> None: ...

    @abstractmethod
    def leave(self, sensor: str) -> None: ...

    @abstractmethod
    def handle(self, sensor: str, message: Message, now: float) -> None: ...

    @abstractmethod
    def advance(self, now: float, pool: Pool) -> None: ...

    @abstractmethod
    def holds(self, sensor: str, index: int) -> bool:
        """Whether a worker could fetch from this frame now."""

    @abstractmethod
    def settle(self, work: Work) -> None:
        """The set is in the manifest, so its frames may go."""

    @property
    @abstractmethod
    def exhausted(self) -> bool:
        """No more sets will be put on the board."""
