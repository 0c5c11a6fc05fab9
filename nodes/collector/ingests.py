"""The collector's dealings with ingests: who may join, and what each one reports."""

import logging
from collections.abc import Callable

from rigpipe.core.errors import InputError
from rigpipe.pipeline.destination import RunOutput
from rigpipe.pipeline.job import Job
from rigpipe.rig.portable import fingerprint

from ..telemetry.stats import Tally
from ..wire.address import Address
from ..wire.messages import Admit, Frame, IngestHello, IngestReport, Message, Trouble, Welcome
from .feed import Feed, FeedOptions
from .live import LiveFeed
from .peers import Hub, Peer, loss_level
from .stored import StoredFeed
from .tracker import SetTracker

log = logging.getLogger(__name__)

_RECENTLY = 1.0


class Ingests:
    def __init__(
        self,
        job: Job,
        hub: Hub,
        board: SetTracker,
        destination: RunOutput,
        options: FeedOptions,
        tally: Tally,
        welcome: Welcome,
        admitted: Callable[[], frozenset[str]],
    ) -> None:
        self._hub, self._tally, self._welcome, self._admitted = hub, tally, welcome, admitted
        self._sensors = {sensor.name: sensor for sensor in job.sensors}
        self._feed_arguments = job, board, destination, options, self._send
        self._peers: dict[str, Peer] = {}
        self._keys: frozenset[str] = frozenset()
        self.rig = fingerprint(job.rig)
        # Only an ingest knows whether a stream is a pipe or a file, so the first one decides.
        self.feed: Feed | None = None

    @property
    def absent(self) -> list[str]:
        return [name for name in self._sensors if name not in self._peers]

    def rival(self, hello: IngestHello) -> Peer | None:
        """The connection that this ingest would replace."""
        return self._peers.get(hello.sensor)

    def refusal(self, hello: IngestHello, now: float) -> str | None:
        if hello.rig != self.rig or hello.sensor not in self._sensors:
            return "it has another rig. Give every machine the same rig and calibration files."
        try:
            Address.parse(hello.address)
            self._sensors[hello.sensor].check_size(hello.size, "its ingest's frame")
        except InputError as error:
            return str(error)
        if (rival := self.rival(hello)) and self.feed:
            other = self.feed.present[hello.sensor].session != hello.session
            if other and now - rival.heard < _RECENTLY and self._hub.beat(rival):
                return f'camera "{hello.sensor}" already has an ingest. Stop that one first.'
        return self._feed_for(hello).refusal(hello)

    def join(self, route: bytes, hello: IngestHello, now: float) -> None:
        self.feed = feed = self._feed_for(hello)
        self.share_keys()
        peer = self._peers[hello.sensor] = self._hub.admit(route, "ingest", hello.sensor, now)
        blocking = isinstance(feed, LiveFeed) and feed.blocking
        self._hub.send(peer, self._welcome.model_copy(update={"blocking": blocking}))
        self._hub.send(peer, Admit(keys=tuple(self._keys)))
        feed.join(hello, now)
        log.info('the ingest of camera "%s" joined from %s', hello.sensor, hello.address)

    def leave(self, peer: Peer, why: str) -> None:
        assert self.feed is not None
        del self._peers[peer.name]
        if peer.name not in self.feed.ended:
            log.log(loss_level(why), 'lost the ingest of camera "%s": %s', peer.name, why)
            self._note_error(peer.name, f"lost its ingest: {why}")
        self.feed.leave(peer.name)

    def handle(self, peer: Peer, message: Message, now: float) -> None:
        assert self.feed is not None
        if isinstance(message, Trouble):
            self._note_error(peer.name, message.text)
        elif isinstance(message, Frame):
            for camera in self._sensors[peer.name].cameras:
                self._tally.cameras[camera.name].note(now)
        self.feed.handle(peer.name, message, now)

    def share_keys(self) -> None:
        """Ingests admit whom the collector admits."""
        if (keys := self._admitted()) != self._keys:
            self._keys = keys
            for peer in self._peers.values():
                self._hub.send(peer, Admit(keys=tuple(keys)))

    def state_of(self, sensor: str, now: float) -> str:
        heard, feed = self._tally.cameras[sensor].heard, self.feed
        if feed and sensor in feed.ended:
            return "ended"
        if heard is None:
            return "waiting"
        if sensor not in self._peers:
            return "lost"
        if isinstance(feed, LiveFeed) and feed.period and now - heard > max(1.0, 3 * feed.period):
            return "silent"
        return "running"

    def reports(self) -> tuple[IngestReport, ...]:
        present = self.feed.present if self.feed else {}
        return tuple(
            IngestReport(sensor=name, address=present[name].address, clock_offset=peer.clock_offset)
            for name, peer in self._peers.items()
        )

    def _feed_for(self, hello: IngestHello) -> Feed:
        return self.feed or (StoredFeed if hello.listing else LiveFeed)(*self._feed_arguments)

    def _send(self, sensor: str, message: Message) -> None:
        if sensor in self._peers:
            self._hub.send(self._peers[sensor], message)

    def _note_error(self, sensor: str, text: str) -> None:
        for camera in self._sensors[sensor].cameras:
            self._tally.cameras[camera.name].last_error = text
