"""The collector's loop."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from rigpipe.output.viewset import ViewSet
from rigpipe.pipeline.destination import RunOutput
from rigpipe.pipeline.job import Job

from ..telemetry.stats import Tally
from ..telemetry.status import RunStatus
from ..wire import messages
from ..wire.codec import BadMessage
from ..wire.sockets import Listener, Traffic, Waker
from .assembler import Assembly
from .feed import FeedOptions, Pool
from .ingests import Ingests
from .live import LiveFeed
from .peers import Hub, Peer
from .subscribers import Subscribers
from .tracker import SetTracker, Work
from .workers import Workers

log = logging.getLogger(__name__)

_TURN_SECONDS = 0.02
_REPORT_SECONDS = 0.25
_DRAIN_SECONDS = 5.0
_MAX_SETS = 256


@dataclass(frozen=True)
class CollectorOptions:
    feed: FeedOptions
    timeout: float = 10.0
    memory: int = 512 * 2**20  # for the views of sets under way; two sets always fit


class Collector:
    def __init__(
        self,
        job: Job,
        destination: RunOutput,
        listener: Listener,
        admitted: Callable[[], frozenset[str]],
        traffic: Traffic,
        options: CollectorOptions,
    ) -> None:
        self._job, self._destination, self._options = job, destination, options
        self._traffic, self._doorbell, self._board = traffic, Waker(), SetTracker()
        self._hub = hub = Hub(listener, options.timeout)
        self.tally = Tally(list(job.sensor_of))
        self.assembly = Assembly(job, destination, self._doorbell)
        self.workers = Workers(job, hub, self._board, self.assembly, self.tally)
        self._subscribers = Subscribers(hub, job.set_bytes)
        self._welcome = _welcome(job, options.timeout)
        self._ingests = Ingests(
            job, hub, self._board, destination, options.feed, self.tally, self._welcome, admitted
        )
        self._requests: list[bool] = []
        self._stopping, self._end_run, self._stop_by = False, False, math.inf
        self.on_status: list[Callable[[RunStatus], None]] = []
        self.on_set: list[Callable[[ViewSet], None]] = []  # called on the writing thread
        self.status = self._status(time.monotonic())  # the latest, for any thread to read

    def request_stop(self, end_run: bool) -> None:
        """For signal handlers. Unless `end_run`, the other nodes wait for a new collector."""
        self._requests.append(end_run)
        self._doorbell.ring()

    def run(self) -> bool:
        """True if the run came to its end, and false if it was left for later."""
        report_at = 0.0
        try:
            while (ended := self._turn(now := time.monotonic())) is None:
                if now >= report_at:
                    report_at = now + _REPORT_SECONDS
                    self._report(now)
                self._doorbell.wait([self._hub.listener.socket], _TURN_SECONDS)
        finally:
            self.assembly.close()
        return ended

    def dismiss(self) -> None:
        """Tells every node that the run is over."""
        for route, _, _ in self._hub.receive(time.monotonic()):
            if route not in self._hub.peers:
                self._hub.listener.send(route, messages.Finish())
        for peer in self._hub.peers.values():
            self._hub.send(peer, messages.Finish())

    def _status(self, now: float) -> RunStatus:
        tally, feed, sensor_of = self.tally, self._ingests.feed, self._job.sensor_of
        holding = self.workers.dispatcher.holding
        working = {
            p.name for p in self._hub.peers.values() if p.role == "worker" and holding(p.route)
        }
        return RunStatus(
            tally.with_kept(self._destination.kept),
            feed.total if feed else None,
            tally.rate.per_second(now),
            tally.latency,
            self._waiting_for(now),
            tuple(
                tally.camera_status(c, self._ingests.state_of(s, now), now)
                for c, s in sensor_of.items()
            ),
            tuple(tally.worker_status(name, name in working, now) for name in tally.workers),
        )

    def _turn(self, now: float) -> bool | None:
        for route, peer, message in self._hub.receive(now):
            try:
                if peer is None:
                    self._greet(route, message, now)
                else:
                    self._hear(peer, message, now)
            except BadMessage as error:
                self._traffic.note_bad(error)
        for peer, why in self._hub.lost(now):
            self._part_with(peer, why, now)
        self.assembly.collect()
        feed, board = self._ingests.feed, self._board
        self._heed_requests(now)
        if self._stopping and not isinstance(feed, LiveFeed):
            return None if self.assembly.busy else False
        if feed is None:
            return None
        pool = self._pool()
        feed.advance(now, pool)
        for work in board.start(pool.window if pool.ready else 0, self.workers.tile_counts):
            self.workers.start(work)
        self.workers.advance(feed, now)
        for work in board.active.values():
            for camera in board.solved(work):
                self.assembly.write_camera(work.frame, camera, partial(board.written, work, camera))
        for work in board.finished():
            work.outcome.latency = now - work.arrival if work.outcome.written else None
            self.assembly.write_set(work.outcome, self._look, partial(self._settle, work))
        if not feed.exhausted or board.open:
            return None
        return self._end_run or not self._stopping

    def _heed_requests(self, now: float) -> None:
        feed = self._ingests.feed
        while self._requests:
            again, self._end_run = self._stopping, self._requests.pop(0)
            self._stopping, self._stop_by = True, now
            if isinstance(feed, LiveFeed) and self._end_run and not again:
                log.warning("Finishing the sets that were captured. Ctrl-C again drops them.")
                self._stop_by = math.inf if feed.blocking else now + _DRAIN_SECONDS
                feed.stop()
        if now >= self._stop_by and isinstance(feed, LiveFeed):
            feed.give_up("the run was stopped", now)

    def _pool(self) -> Pool:
        capacity = self.workers.dispatcher.capacity
        to_keep_busy = 2 + capacity // max(1, sum(self.workers.tile_counts.values()))
        fitting = self._options.memory // self._job.set_bytes
        return Pool(max(2, min(to_keep_busy, fitting, _MAX_SETS)), ready=capacity > 0)

    def _greet(self, route: bytes, message: messages.Message, now: float) -> None:
        hub, ingests = self._hub, self._ingests
        if isinstance(message, messages.WorkerHello):
            ingests.share_keys()
            peer = hub.admit(route, "worker", message.name, now)
            hub.send(peer, self._welcome)
            self.workers.join(peer)
        elif isinstance(message, messages.IngestHello):
            self._greet_ingest(route, message, now)
        elif isinstance(message, messages.SubscriberHello):
            self._greet_subscriber(route, message, now)
        elif isinstance(message, messages.Probe):
            workers = sum(peer.role == "worker" for peer in hub.peers.values())
            report = messages.Report(
                time_ns=time.time_ns(), rig=ingests.rig, workers=workers, ingests=ingests.reports()
            )
            hub.listener.send(route, report)
        else:
            hub.listener.send(route, messages.Rejoin())

    def _greet_ingest(self, route: bytes, hello: messages.IngestHello, now: float) -> None:
        if reason := self._ingests.refusal(hello, now):
            log.warning('turned away an ingest for camera "%s": %s', hello.sensor, reason)
            self._hub.refuse(route, reason)
            return
        if rival := self._ingests.rival(hello):
            self._hub.forget(rival)
            self._part_with(rival, "a new connection took its place", now)
        self._ingests.join(route, hello, now)

    def _greet_subscriber(self, route: bytes, hello: messages.SubscriberHello, now: float) -> None:
        names = [view.name for view in self._job.rig.views]
        if unknown := [name for name in hello.views or () if name not in names]:
            reason = (
                f'no view is named "{unknown[0][:200]}". Choose from {", ".join(names)[:1500]}.'
            )
            self._hub.refuse(route, reason)
            return
        peer = self._hub.admit(route, "subscriber", "", now)
        self._hub.send(peer, self._welcome)
        self._subscribers.join(peer, frozenset(hello.views or names))

    def _hear(self, peer: Peer, message: messages.Message, now: float) -> None:
        hellos = messages.WorkerHello | messages.IngestHello | messages.SubscriberHello
        if isinstance(message, hellos):
            raise BadMessage("a second hello")
        if peer.role == "worker":
            self.workers.handle(peer, message, now)
        elif peer.role == "ingest":
            self._ingests.handle(peer, message, now)
        elif isinstance(message, messages.Credit):
            self._subscribers.ask(peer, message.count)

    def _part_with(self, peer: Peer, why: str, now: float) -> None:
        if peer.role == "worker":
            self.workers.leave(peer, why, now)
        elif peer.role == "ingest":
            self._ingests.leave(peer, why)
            self.workers.recall(peer.name)
        else:
            self._subscribers.leave(peer)

    def _look(self, viewset: ViewSet) -> ViewSet | None:
        for watcher in self.on_set:
            watcher(viewset)
        return self._subscribers.copy(viewset)

    def _settle(self, work: Work, copy: ViewSet | None) -> None:
        assert self._ingests.feed is not None
        self._board.settle(work)
        self._ingests.feed.settle(work)
        self.tally.settled(work.outcome, time.monotonic())
        if copy:
            self._subscribers.publish(copy)

    def _waiting_for(self, now: float) -> str | None:
        ingests = self._ingests
        ended = ingests.feed.ended if ingests.feed else set()
        wanted = [f'the ingest of camera "{name}"' for name in ingests.absent if name not in ended]
        if not self.workers.dispatcher.capacity:
            wanted.append("a worker")
        if isinstance(ingests.feed, LiveFeed) and not wanted:
            states = {name: ingests.state_of(name, now) for name in ingests.feed.present}
            quiet = [name for name, state in states.items() if state in ("waiting", "silent")]
            wanted = [f'frames from camera "{name}"' for name in quiet]
        return ", ".join(wanted) or None

    def _report(self, now: float) -> None:
        self.status = self._status(now)
        for watcher in self.on_status:
            watcher(self.status)


def _welcome(job: Job, timeout: float) -> messages.Welcome:
    settings = job.settings
    return messages.Welcome.model_validate(
        {
            "timeout": timeout,
            "method": settings.method,
            "paper": dict(job.rig.paper) if settings.method == "paper" else {},
            "color": settings.output.color,
            "dtype": settings.output.dtype.name,
            "blocking": False,
            "estimate_noise": settings.noise is None,
        }
    )
