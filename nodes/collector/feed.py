"""Defines `Feed`, which hides from the collector whether its frames are live or stored."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from rigpipe.pipeline.job import Job
from rigpipe.pipeline.run_output import RunOutput
from rigpipe.render.task import AnyTask

from ..wire.messages import IngestHello, Message
from .tracker import SetTracker, TrackedSet


@dataclass(frozen=True)
class Pool:
    """Tells a feed the state of the pool of workers."""

    window: int  # how many sets may be started
    ready: bool


@dataclass(frozen=True)
class CollectorOptions:
    """Holds the collector's limits, and what it does when the pool falls behind."""

    behind: str | None = None  # "drop" or "wait"; None for what suits the sources
    latency: float = 1.0  # seconds that a live set may queue
    pace: bool = False
    timeout: float = 10.0  # seconds that a node may be silent
    memory: int = 512 * 2**20  # for the views of sets under way; two sets always fit


class Feed(ABC):
    """Turns ingests' messages into sets for the tracker. It has no socket or clock."""

    total: int | None = None  # sets in the whole run, where that is known
    blocking = False  # an ingest with a full buffer waits, and drops nothing
    paused = False  # the run is to end now, and be resumed later

    def __init__(
        self,
        job: Job,
        tracker: SetTracker,
        output: RunOutput,
        options: CollectorOptions,
        send: Callable[[str, Message], None],
    ) -> None:
        self._job, self._tracker, self._output = job, tracker, output
        self._options, self._send = options, send
        self._sensors = {sensor.name: sensor for sensor in job.sensors}
        self.present: dict[str, IngestHello] = {}
        self.ended: set[str] = set()

    def can_serve(self, task: AnyTask) -> bool:
        """Whether a worker could fetch all of a task's inputs now."""
        return all(self.holds(each.sensor, n) for each in task.inputs for n in each.indexes)

    def is_silent(self, seconds: float) -> bool:
        """Whether a camera has fallen silent, when its last frame came so long ago."""
        return False

    def awaited_cameras(self, state_of: Callable[[str], str]) -> list[str]:
        """Lists the sensors whose frames are overdue, for the progress line."""
        return []

    def start(self, tracked: TrackedSet) -> None:
        """Chooses a live set's neighbours, as it starts. A replay's are planned."""
        return

    def commit(self, tracked: TrackedSet) -> None:
        """Frees a live set's frames, once it is in the manifest. A replay's go in `advance`."""
        return

    @abstractmethod
    def refusal(self, hello: IngestHello) -> str | None:
        """Returns why this ingest cannot take part, if it cannot."""

    @abstractmethod
    def stop(self, now: float, drain: bool) -> None:
        """Handles a stop signal. With `drain`, frames that cannot be had again are finished."""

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

    @property
    @abstractmethod
    def exhausted(self) -> bool:
        """Whether the last set has been given to the tracker."""
