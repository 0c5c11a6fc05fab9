"""Handles the collector's workers: sends them leases and tables, and takes their pixels."""

import logging

import numpy as np

from rigpipe.pipeline.job import Job
from rigpipe.pipeline.tasks import Task
from rigpipe.tiling.tile import pixel_count

from ..telemetry.stats import RunStats
from ..wire import messages
from ..wire.codec import BadMessage
from .assembler import Assembler
from .feed import Feed
from .peers import Peer, Peers, loss_level
from .scheduler import Assignment, Scheduler
from .tracker import SetTracker, TrackedSet

log = logging.getLogger(__name__)


class WorkerHandler:
    def __init__(
        self, job: Job, peers: Peers, tracker: SetTracker, assembler: Assembler, stats: RunStats
    ) -> None:
        self._job, self._peers, self._tracker = job, peers, tracker
        self._assembler, self._stats = assembler, stats
        self._solving: set[tuple[int, str]] = set()  # the frame and camera of every open task
        self.scheduler = Scheduler()

    def join(self, peer: Peer) -> None:
        self.scheduler.join(peer.route)
        self._stats.worker_joined(peer.name)
        log.info("worker %s joined", peer.name)

    def leave(self, peer: Peer, why: str, now: float) -> None:
        requeued = self.scheduler.leave(peer.route, now)
        if stats := self._stats.workers.get(peer.name):
            rejoined = any(other.name == peer.name for other in self._peers.by_route.values())
            stats.lost, stats.last_error = not rejoined, why
            stats.drops += requeued
        log.log(
            loss_level(why), "lost worker %s (%s): %d tiles go to others", peer.name, why, requeued
        )

    def start(self, tracked: TrackedSet) -> None:
        """Queues the views of a set that has just started. `advance` starts its seams."""
        self._add(self._job.view_tasks(tracked.result))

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
        """Acts on the scheduler's failures and revocations, and sends new leases."""
        scheduler = self.scheduler
        while scheduler.failed:
            task, reason = scheduler.failed.pop()
            if tracked := self._tracker.active.get(task.frame):
                self._tracker.fail(tracked, task.camera, f'camera "{task.camera}": {reason}')
        self._cancel_unwanted()
        for tracked in self._tracker.active.values():
            if (
                tracked.solving
                and (cameras := self._job.joined_cameras(tracked.solving)) != tracked.joined
            ):
                self._start_seams(tracked, cameras)
        while scheduler.revoked:
            assignment = scheduler.revoked.pop()
            if peer := self._peers.by_route.get(assignment.worker):
                self._peers.send(peer, messages.Revoke(lease=assignment.number))
        for assignment in scheduler.assign(now, feed.can_serve):
            self._peers.send(self._peers.by_route[assignment.worker], _lease(assignment, feed))

    def recall(self, sensor: str) -> None:
        """Takes back the tasks that need samples from a sensor whose ingest has gone."""
        self.scheduler.recall(lambda task: any(each.sensor == sensor for each in task.inputs))

    def _add(self, tasks: list[Task]) -> None:
        for task in tasks:
            self._solving.add((task.frame, task.camera))
            self.scheduler.add(task)

    def _start_seams(self, tracked: TrackedSet, cameras: tuple[str, ...]) -> None:
        """Starts a set's seams, or starts them again without a camera that has failed."""
        job, frame = self._job, tracked.frame
        if tracked.joined:
            self.scheduler.cancel(
                lambda t: t.frame == frame and (t.kind != "view" or t.camera in job.shifted)
            )
            tracked.solving |= {c: job.tile_counts[c] for c in job.shifted.intersection(cameras)}
        if job.panorama:
            self._assembler.start_panorama(frame, job.shown_cameras(cameras))
        self._add(tasks := job.seam_tasks(tracked.result, cameras))
        tracked.joined, tracked.seams, tracked.joined_tasks = cameras, {}, len(tasks)
        if not tasks:
            self._start_joined(tracked)

    def _start_joined(self, tracked: TrackedSet) -> None:
        seams = [tracked.seams.pop(number) for number in range(len(tracked.seams))]
        self._add(tasks := self._job.joined_tasks(tracked.result, tracked.joined, seams))
        tracked.joined_tasks = sum(task.kind == "region" for task in tasks)

    def _cancel_unwanted(self) -> None:
        """Cancels the tiles of cameras that failed, and of sets that were dropped."""
        active = self._tracker.active
        over = {(f, c) for f, c in self._solving if f not in active or c not in active[f].solving}
        if over:
            self._solving -= over
            self.scheduler.cancel(lambda task: (task.frame, task.camera) in over)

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
        pixels, kind = result.pixels, assignment.task.kind
        fits = (pixels.shape, pixels.dtype.name) == self._job.result_type(assignment.task)
        if not fits or (kind == "seam" and not (np.abs(pixels) < 100).all()):
            self.scheduler.decline(assignment, now, "its worker sent the wrong pixels")
            raise BadMessage("a result does not fit its tile")
        stats = self._stats.workers[peer.name]
        stats.record(now, pixel_count(assignment.task.placements))
        stats.latency = now - assignment.since
        if (task := self.scheduler.finish(assignment, now)) is None:
            return
        tracked, camera = self._tracker.active.get(task.frame), task.camera
        if not tracked or camera not in tracked.solving:
            return
        if kind == "seam":
            tracked.seams[task.number] = pixels
            if len(tracked.seams) == tracked.joined_tasks:
                self._start_joined(tracked)
            return
        self._assembler.paste(task, pixels)
        if kind == "view":
            tracked.solving[camera] -= 1
        else:
            tracked.joined_tasks -= 1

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
        )
        for each in assignment.task.inputs
    )
    return messages.Lease.model_construct(
        lease=assignment.number, kind=assignment.task.kind, inputs=tuple(inputs)
    )
