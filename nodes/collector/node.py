"""Runs the collector's event loop: messages in, tasks out, finished sets to disk."""

import logging
import time
from collections.abc import Callable
from functools import partial

from rigpipe.pipeline.job import Job
from rigpipe.pipeline.run_output import RunOutput
from rigpipe.pipeline.set_work import SetWork
from rigpipe.render.kinds import task_class

from ..telemetry.stats import RunStats
from ..telemetry.status import RunStatus
from ..wire import messages
from ..wire.codec import BadMessage
from ..wire.sockets import Listener, Traffic, Waker
from .driver import SetDriver
from .feed import CollectorOptions, Pool
from .ingests import IngestHandler
from .peers import Peer, Peers
from .subscribers import SubscriberSink
from .tracker import SetTracker, TrackedSet
from .workers import WorkerHandler

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.02
_REPORT_SECONDS = 0.25
_MAX_SETS = 256


class Collector:
    """Ties the feed, the tracker, the scheduler and the writers together, on one thread."""

    def __init__(
        self,
        output: RunOutput,
        listener: Listener,
        admitted: Callable[[], frozenset[str]],
        traffic: Traffic,
        options: CollectorOptions,
    ) -> None:
        self._job, self._options = (job := output.job), options
        self._traffic, self._waker, self._tracker = traffic, Waker(), SetTracker()
        self._peers = peers = Peers(listener, options.timeout)
        self.stats = RunStats(list(job.sensor_of), output.kept)
        self.workers = WorkerHandler(job, peers, self._tracker, self.stats)
        self.driver = SetDriver(output, self._tracker, self.workers.scheduler, self._waker)
        self._subscribers = SubscriberSink(peers, job.set_bytes)
        output.add_sink(self._subscribers)
        self._welcome = _welcome(job, options.timeout)
        self._ingests = IngestHandler(
            job, peers, self._tracker, output, options, self.stats, self._welcome, admitted
        )
        # Measuring, if the job has any, and solving, and writing.
        self._phases = 2 + any(task_class(kind).measures for kind in job.stages)
        self._tasks_in_a_set = max(1, sum(stage.task_count for stage in job.stages.values()))
        self._stop_requests: list[bool] = []
        self._stopping = self._end_run = False
        self.on_status: list[Callable[[RunStatus], None]] = []
        self.status = self._status(time.monotonic())  # the latest, for any thread to read

    def request_stop(self, end_run: bool) -> None:
        """Stops the run, from a signal handler. Unless `end_run`, the other nodes stay."""
        self._stop_requests.append(end_run)
        self._waker.wake()

    def run(self) -> bool:
        """Runs the loop. Returns True if the run is over, and False if it is to be resumed."""
        report_at = 0.0
        try:
            while (ended := self._step(now := time.monotonic())) is None:
                if now >= report_at:
                    report_at = now + _REPORT_SECONDS
                    self._report(now)
                self._waker.wait([self._peers.listener.socket], _POLL_SECONDS)
        finally:
            self.driver.close()
        return ended

    def dismiss(self) -> None:
        """Tells every node that the run is over."""
        for route, _, _ in self._peers.receive(time.monotonic()):
            if route not in self._peers.by_route:
                self._peers.listener.send(route, messages.Finish())
        for peer in self._peers.by_route.values():
            self._peers.send(peer, messages.Finish())

    def _status(self, now: float) -> RunStatus:
        stats, feed, sensor_of = self.stats, self._ingests.feed, self._job.sensor_of
        holding = self.workers.scheduler.holding
        working = {
            p.name for p in self._peers.by_route.values() if p.role == "worker" and holding(p.route)
        }
        return RunStatus(
            stats.sets,
            feed.total if feed else None,
            stats.rate.per_second(now),
            stats.latency,
            self._waiting_for(now),
            tuple(
                stats.camera_status(
                    c, self._ingests.state_of(s, now), self._ingests.clock_offset(s), now
                )
                for c, s in sensor_of.items()
            ),
            tuple(stats.worker_status(name, name in working, now) for name in stats.workers),
        )

    def _step(self, now: float) -> bool | None:
        """Does all that is due. Returns what `run` should, or None to go on."""
        for route, peer, message in self._peers.receive(now):
            try:
                if peer is None:
                    self._admit(route, message, now)
                else:
                    self._handle(peer, message, now)
            except BadMessage as error:
                self._traffic.note_bad(error)
        for peer, why in self._peers.lost(now):
            self._disconnect(peer, why, now)
        self.driver.collect()
        feed, tracker = self._ingests.feed, self._tracker
        self._handle_stop_requests(now)
        if self._stopping and (feed is None or feed.paused):
            return None if self.driver.busy else False
        if feed is None:
            return None
        pool = self._pool()
        feed.advance(now, pool)
        tracker.start(pool.window if pool.ready else 0, self._start)
        self.driver.advance(now, self._written)
        self.workers.advance(feed, now)
        if not feed.exhausted or tracker.open:
            return None
        return self._end_run or not self._stopping

    def _handle_stop_requests(self, now: float) -> None:
        while self._stop_requests:
            first, self._end_run = not self._stopping, self._stop_requests.pop(0)
            self._stopping = True
            if feed := self._ingests.feed:
                feed.stop(now, drain=first and self._end_run)

    def _pool(self) -> Pool:
        capacity = self.workers.scheduler.capacity
        to_keep_busy = self._phases + capacity // self._tasks_in_a_set
        within_memory = self._options.memory // self._job.set_bytes
        return Pool(max(2, min(to_keep_busy, within_memory, _MAX_SETS)), ready=capacity > 0)

    def _admit(self, route: bytes, message: messages.Message, now: float) -> None:
        peers, ingests = self._peers, self._ingests
        if isinstance(message, messages.WorkerHello):
            self._admit_worker(route, message, now)
        elif isinstance(message, messages.IngestHello):
            self._admit_ingest(route, message, now)
        elif isinstance(message, messages.SubscriberHello):
            self._admit_subscriber(route, message, now)
        elif isinstance(message, messages.Probe):
            workers = sum(peer.role == "worker" for peer in peers.by_route.values())
            report = messages.ProbeReply(
                time_ns=time.time_ns(), rig=ingests.rig, workers=workers, ingests=ingests.reports()
            )
            peers.listener.send(route, report)
        else:
            peers.listener.send(route, messages.Rejoin())

    def _admit_worker(self, route: bytes, hello: messages.WorkerHello, now: float) -> None:
        if reason := self.workers.refusal(hello):
            log.warning("turned away worker %s: %s", hello.name, reason)
            self._peers.refuse(route, reason)
            return
        self._ingests.send_keys()
        peer = self._peers.admit(route, "worker", hello.name, now)
        self._peers.send(peer, self._welcome)
        self.workers.join(peer)

    def _admit_ingest(self, route: bytes, hello: messages.IngestHello, now: float) -> None:
        if reason := self._ingests.refusal(hello, now):
            log.warning('turned away an ingest for camera "%s": %s', hello.sensor, reason)
            self._peers.refuse(route, reason)
            return
        if current := self._ingests.current(hello):
            self._peers.forget(current)
            self._disconnect(current, "a new connection took its place", now)
        self._ingests.join(route, hello, now)

    def _admit_subscriber(self, route: bytes, hello: messages.SubscriberHello, now: float) -> None:
        names = list(self._job.pictures)
        if unknown := [name for name in hello.views or () if name not in names]:
            reason = (
                f'no view is named "{unknown[0][:200]}". Choose from {", ".join(names)[:1500]}.'
            )
            self._peers.refuse(route, reason)
            return
        peer = self._peers.admit(route, "subscriber", "", now)
        self._peers.send(peer, self._welcome)
        self._subscribers.join(peer, frozenset(hello.views or self._job.listed_names(names)))

    def _handle(self, peer: Peer, message: messages.Message, now: float) -> None:
        hellos = messages.WorkerHello | messages.IngestHello | messages.SubscriberHello
        if isinstance(message, hellos):
            raise BadMessage("a second hello")
        if peer.role == "worker":
            self.workers.handle(peer, message, now)
        elif peer.role == "ingest":
            self._ingests.handle(peer, message, now)
        elif isinstance(message, messages.Credit):
            self._subscribers.add_credit(peer, message.count)

    def _disconnect(self, peer: Peer, why: str, now: float) -> None:
        if peer.role == "worker":
            self.workers.leave(peer, why, now)
        elif peer.role == "ingest":
            self._ingests.leave(peer, why)
            self.workers.recall(peer.name)
        else:
            self._subscribers.leave(peer)

    def _start(self, tracked: TrackedSet) -> SetWork:
        assert self._ingests.feed is not None
        self._ingests.feed.start(tracked)
        return self.driver.work_for(tracked)

    def _written(self, tracked: TrackedSet) -> None:
        assert self._ingests.feed is not None
        self._tracker.commit(tracked)
        self._ingests.feed.commit(tracked)
        self.stats.committed(tracked.result, time.monotonic())
        self._subscribers.publish()

    def _waiting_for(self, now: float) -> str | None:
        ingests = self._ingests
        ended = ingests.feed.ended if ingests.feed else set()
        wanted = [f'the ingest of camera "{name}"' for name in ingests.absent if name not in ended]
        if not self.workers.scheduler.capacity:
            wanted.append("a worker")
        if ingests.feed and not wanted:
            late = ingests.feed.awaited_cameras(partial(ingests.state_of, now=now))
            wanted = [f'frames from camera "{name}"' for name in late]
        return ", ".join(wanted) or None

    def _report(self, now: float) -> None:
        self.status = self._status(now)
        for callback in self.on_status:
            callback(self.status)


def _welcome(job: Job, timeout: float) -> messages.Welcome:
    return messages.Welcome.model_validate(
        {
            "timeout": timeout,
            "method": job.settings.render.method,
            "paper": dict(job.rig.paper),
            "pixel_formats": job.pixel_formats,
            "aberration": any(camera.aberration for camera in job.rig.cameras),
            "blocking": False,
            "estimate_noise": job.settings.render.noise is None,
            "neighbors": job.settings.temporal or int(job.neighbor_rule is not None),
        }
    )
