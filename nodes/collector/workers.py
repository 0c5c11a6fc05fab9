"""Handles the collector's workers: sends them leases and tables, and takes their pixels."""

import logging
import weakref
from collections import deque

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.pipeline.job import Job
from rigpipe.render.identity import rendering_id
from rigpipe.tiling.tile import pixel_count

from ..telemetry.stats import RunStats
from ..wire import messages
from ..wire.codec import BadMessage
from ..wire.shared_memory import PeerMemory
from .feed import Feed
from .peers import Peer, Peers, loss_level
from .scheduler import Assignment, Scheduler
from .tracker import SetTracker

log = logging.getLogger(__name__)

_MAX_MAPPED_BYTES = 32 * 2**20


class WorkerHandler:
    def __init__(self, job: Job, peers: Peers, tracker: SetTracker, stats: RunStats) -> None:
        self._peers, self._tracker, self._stats = peers, tracker, stats
        self._method = job.settings.render.method
        self.scheduler = Scheduler()
        self._memory = PeerMemory("pixels", _MAX_MAPPED_BYTES)
        self._taken = deque[tuple[Peer, int]]()  # shared results that nothing refers to any more

    def refusal(self, hello: messages.WorkerHello) -> str | None:
        """Returns why this worker cannot take part, if its pixels could differ from the others'."""
        if hello.renderings.get(self._method) == rendering_id(self._method):
            return None
        return (
            f"its weights or its code for --method {self._method} are not the collector's. "
            "Install the same rigpipe on every machine."
        )

    def join(self, peer: Peer) -> None:
        self.scheduler.join(peer.route)
        self._stats.worker_joined(peer.name)
        log.info("worker %s joined", peer.name)

    def leave(self, peer: Peer, why: str, now: float) -> None:
        self._memory.clear()
        requeued = self.scheduler.leave(peer.route, now)
        if stats := self._stats.workers.get(peer.name):
            rejoined = any(other.name == peer.name for other in self._peers.by_route.values())
            stats.lost, stats.last_error = not rejoined, why
            stats.drops += requeued
        log.log(
            loss_level(why), "lost worker %s (%s): %d tiles go to others", peer.name, why, requeued
        )

    def handle(self, peer: Peer, message: messages.Message, now: float) -> None:
        if isinstance(message, messages.Credit):
            self.scheduler.add_credit(peer.route, message.count, messages.MAX_CREDIT)
            return
        if not isinstance(
            message, messages.Started | messages.NeedTile | messages.Result | messages.Decline
        ):
            raise BadMessage(f"a worker sent {type(message).__name__}")
        number = message.number if isinstance(message, messages.Started) else message.lease
        if (assignment := self.scheduler.assignment(peer.route, number)) is None:
            raise BadMessage("a worker named a lease that it does not hold")
        if isinstance(message, messages.Started):
            assignment.started = True
        elif isinstance(message, messages.NeedTile):
            self._send_tables(peer, assignment, message.tile)
        elif isinstance(message, messages.Result):
            self._on_result(peer, assignment, message, now)
        else:
            self._on_decline(peer, assignment, message, now)

    def advance(self, feed: Feed, now: float) -> None:
        """Takes back the leases that are no longer wanted, and sends new ones."""
        scheduler = self.scheduler
        while self._taken:
            owner, number = self._taken.popleft()
            self._peers.send(owner, messages.Taken(lease=number))
        while scheduler.revoked:
            assignment = scheduler.revoked.pop()
            if peer := self._peers.by_route.get(assignment.worker):
                self._peers.send(peer, messages.Revoke(lease=assignment.number))
        for assignment in scheduler.assign(now, feed.can_serve):
            self._peers.send(self._peers.by_route[assignment.worker], _lease(assignment, feed))

    def recall(self, sensor: str) -> None:
        """Takes back the tasks that need samples from a sensor whose ingest has gone."""
        self.scheduler.recall(lambda task: any(each.sensor == sensor for each in task.inputs))

    def _send_tables(self, peer: Peer, assignment: Assignment, digest: bytes) -> None:
        wanted = next((each for each in assignment.task.inputs if each.tile.digest == digest), None)
        if wanted is None or digest in assignment.tables_sent:
            raise BadMessage("a worker asked for tables that it has had, or has no use for")
        assignment.tables_sent.add(digest)
        data = wanted.tile.read()
        self._peers.send(peer, messages.TileData(tile=digest, data=np.frombuffer(data, np.uint8)))

    def _on_result(
        self, peer: Peer, assignment: Assignment, result: messages.Result, now: float
    ) -> None:
        pixels = result.pixels
        if result.shared and (pixels := self._map(peer, result.lease, result.shared)) is None:
            self._peers.send(peer, messages.Taken(lease=result.lease, unreadable=True))
            return
        if pixels is None or not assignment.task.fits(pixels):
            self.scheduler.decline(assignment, now, "its worker sent the wrong pixels")
            raise BadMessage("a result does not fit its tile")
        stats = self._stats.workers[peer.name]
        stats.record(now, pixel_count(assignment.task.placements))
        stats.latency = now - assignment.since
        task = self.scheduler.finish(assignment, now)
        if task and (work := self._tracker.work_of(task.frame)):
            work.accept(task, pixels)

    def _map(self, peer: Peer, lease: int, shared: messages.SharedArray) -> Array | None:
        """Maps a result. Its worker leaves it alone until the array and its views are gone."""
        if (mapped := self._memory.open(shared)) is None or not mapped.is_current:
            return None
        weakref.finalize(mapped.array.base, self._taken.append, (peer, lease)).atexit = False
        return mapped.array

    def _on_decline(
        self, peer: Peer, assignment: Assignment, decline: messages.Decline, now: float
    ) -> None:
        stats = self._stats.workers[peer.name]
        stats.drops += assignment.wanted
        if decline.reason and decline.reason != stats.last_error:
            stats.last_error = decline.reason
            log.warning("worker %s gave a tile back: %s", peer.name, decline.reason)
        self.scheduler.decline(assignment, now, decline.reason if decline.tile_at_fault else None)


def _lease(assignment: Assignment, feed: Feed) -> messages.Lease:
    inputs = (
        messages.LeaseInput.model_construct(
            tile=each.tile.digest,
            address=feed.present[each.sensor].address,
            key=feed.present[each.sensor].key,
            sensor=each.sensor,
            index=each.index,
            params=each.params,
            neighbors=tuple(each.neighbors.items()),
        )
        for each in assignment.task.inputs
    )
    task = assignment.task
    return messages.Lease.model_construct(
        lease=assignment.number, kind=task.kind, inputs=tuple(inputs), params=task.params
    )
