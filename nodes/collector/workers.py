"""The collector's dealings with workers: leases out, pixels back."""

import logging

import numpy as np

from rigpipe.pipeline.job import Job
from rigpipe.pipeline.render import RenderParams
from rigpipe.tiling.cache import TileEntry
from rigpipe.tiling.tile import pixel_count

from ..telemetry.stats import Tally
from ..wire.codec import BadMessage
from ..wire.messages import (
    MAX_CREDIT,
    Credit,
    Decline,
    Lease,
    Message,
    NeedTile,
    Result,
    Revoke,
    Started,
    TileData,
)
from .assembler import Assembly
from .feed import Feed
from .peers import Hub, Peer, loss_level
from .scheduler import Grant, Scheduler, Task
from .tracker import SetTracker, Work

log = logging.getLogger(__name__)


class Workers:
    def __init__(
        self, job: Job, hub: Hub, board: SetTracker, assembly: Assembly, tally: Tally
    ) -> None:
        self._job, self._hub, self._board = job, hub, board
        self._assembly, self._tally = assembly, tally
        self._cameras = list(job.geometry)
        self._recipes: dict[int, dict[str, RenderParams]] = {}
        self._solving: set[tuple[int, int]] = set()  # frame and camera of every task in hand
        self.dispatcher = Scheduler()
        self.tile_counts = {camera: len(each.tiles) for camera, each in job.geometry.items()}

    def join(self, peer: Peer) -> None:
        self.dispatcher.join(peer.route)
        self._tally.worker_joined(peer.name)
        log.info("worker %s joined", peer.name)

    def leave(self, peer: Peer, why: str, now: float) -> None:
        handed_on = self.dispatcher.leave(peer.route, now)
        if figures := self._tally.workers.get(peer.name):
            rejoined = any(other.name == peer.name for other in self._hub.peers.values())
            figures.lost, figures.last_error = not rejoined, why
            figures.drops += handed_on
        log.log(
            loss_level(why), "lost worker %s (%s): %d tiles go to others", peer.name, why, handed_on
        )

    def start(self, work: Work) -> None:
        if work.solving:
            self._recipes[work.frame] = self._job.balancer.render_params(work.outcome.infos)
        for camera, count in work.solving.items():
            number = self._cameras.index(camera)
            self._solving.add((work.frame, number))
            for tile in range(count):
                self.dispatcher.add(Task(work.frame, number, tile))

    def handle(self, peer: Peer, message: Message, now: float) -> None:
        if isinstance(message, Credit):
            self.dispatcher.ask(peer.route, message.count, MAX_CREDIT)
            return
        if not isinstance(message, Started | NeedTile | Result | Decline):
            raise BadMessage(f"a worker sent {type(message).__name__}")
        number = message.number if isinstance(message, Started) else message.lease
        if (grant := self.dispatcher.grant(peer.route, number)) is None:
            raise BadMessage("a worker named a lease that it does not hold")
        if isinstance(message, Started):
            grant.started = True
        elif isinstance(message, NeedTile):
            self._send_tables(peer, grant)
        elif isinstance(message, Result):
            self._take(peer, grant, message, now)
        else:
            self._take_back(peer, grant, message, now)

    def advance(self, feed: Feed, now: float) -> None:
        dispatcher = self.dispatcher
        while dispatcher.failed:
            task, reason = dispatcher.failed.pop()
            camera = self._cameras[task.camera]
            if work := self._board.active.get(task.frame):
                self._board.fail(work, camera, f'camera "{camera}": {reason}')
        self._forget_finished()
        while dispatcher.revoked:
            grant = dispatcher.revoked.pop()
            if peer := self._hub.peers.get(grant.worker):
                self._hub.send(peer, Revoke(lease=grant.number))
        for grant in dispatcher.assign(now, lambda task: feed.holds(*self._frame_of(task))):
            self._hub.send(self._hub.peers[grant.worker], self._lease(grant, feed))

    def recall(self, sensor: str) -> None:
        self.dispatcher.recall(
            lambda task: self._job.sensor_of[self._cameras[task.camera]] == sensor
        )

    def _forget_finished(self) -> None:
        """Cancels the tiles of cameras that failed, and of sets that were dropped."""
        active = self._board.active
        over = {
            (frame, camera)
            for frame, camera in self._solving
            if frame not in active or self._cameras[camera] not in active[frame].solving
        }
        if over:
            self._solving -= over
            self.dispatcher.cancel(lambda task: task[:2] in over)
            self._recipes = {
                frame: each for frame, each in self._recipes.items() if frame in active
            }

    def _tile(self, task: Task) -> TileEntry:
        return self._job.geometry[self._cameras[task.camera]].tiles[task.tile]

    def _frame_of(self, task: Task) -> tuple[str, int]:
        sensor = self._job.sensor_of[self._cameras[task.camera]]
        return sensor, self._board.active[task.frame].outcome.set.members[sensor].index

    def _lease(self, grant: Grant, feed: Feed) -> Lease:
        task, tile = grant.task, self._tile(grant.task)
        sensor, index = self._frame_of(task)
        return Lease.model_construct(
            lease=grant.number,
            tile=tile.digest,
            address=feed.present[sensor].address,
            key=feed.present[sensor].key,
            sensor=sensor,
            index=index,
            recipe=self._recipes[task.frame][self._cameras[task.camera]].within(tile.box),
        )

    def _send_tables(self, peer: Peer, grant: Grant) -> None:
        if grant.tables_sent:
            raise BadMessage("a worker asked twice for the same tables")
        grant.tables_sent, tile = True, self._tile(grant.task)
        data = self._job.geometry[self._cameras[grant.task.camera]].read(tile)
        self._hub.send(peer, TileData(tile=tile.digest, data=np.frombuffer(data, np.uint8)))

    def _take(self, peer: Peer, grant: Grant, result: Result, now: float) -> None:
        places, pixels = self._tile(grant.task).places, result.pixels
        if (pixels.shape, pixels.dtype) != (
            (pixel_count(places), 3),
            self._job.settings.output.dtype,
        ):
            self.dispatcher.decline(grant, now, "its worker sent the wrong pixels")
            raise BadMessage("a result does not fit its tile")
        figures = self._tally.workers[peer.name]
        figures.note(now, len(pixels))
        figures.latency = now - grant.since
        if (task := self.dispatcher.finish(grant, now)) is None:
            return
        work, camera = self._board.active.get(task.frame), self._cameras[task.camera]
        if work and camera in work.solving:
            self._assembly.paste(task.frame, camera, places, pixels)
            work.solving[camera] -= 1

    def _take_back(self, peer: Peer, grant: Grant, decline: Decline, now: float) -> None:
        figures = self._tally.workers[peer.name]
        figures.drops += grant.wanted
        if decline.reason and decline.reason != figures.last_error:
            figures.last_error = decline.reason
            log.warning("worker %s gave a tile back: %s", peer.name, decline.reason)
        self.dispatcher.decline(grant, now, decline.reason if decline.tile_at_fault else None)
