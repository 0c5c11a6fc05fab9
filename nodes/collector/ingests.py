"""Handles the collector's ingests: which may join, and what each one reports."""

import logging
from collections.abc import Callable

from rigpipe.core.errors import InputError
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.run_output import RunOutput
from rigpipe.rig.portable import fingerprint

from ..telemetry.stats import RunStats
from ..wire.address import Address
from ..wire.messages import Admit, Frame, IngestHello, IngestReport, Message, SourceWarning, Welcome
from .feed import CollectorOptions, Feed
from .live import LiveFeed
from .peers import Peer, Peers, loss_level
from .stored import StoredFeed
from .tracker import SetTracker

log = logging.getLogger(__name__)

_RECENT_SECONDS = 1.0


class IngestHandler:
    """Admits one ingest for each sensor, and passes their messages to the feed."""

    def __init__(
        self,
        job: Job,
        peers: Peers,
        tracker: SetTracker,
        output: RunOutput,
        options: CollectorOptions,
        stats: RunStats,
        welcome: Welcome,
        admitted: Callable[[], frozenset[str]],
    ) -> None:
        self._peers, self._stats, self._welcome, self._admitted = peers, stats, welcome, admitted
        self._sensors = {sensor.name: sensor for sensor in job.sensors}
        self._feed_arguments = job, tracker, output, options, self._send
        self._by_sensor: dict[str, Peer] = {}
        self._keys: frozenset[str] = frozenset()
        self.rig = fingerprint(job.rig)
        # Only an ingest knows whether a stream is a pipe or a file, so the first one decides.
        self.feed: Feed | None = None

    @property
    def absent(self) -> list[str]:
        return [name for name in self._sensors if name not in self._by_sensor]

    def current(self, hello: IngestHello) -> Peer | None:
        """Returns the connection that this ingest would replace."""
        return self._by_sensor.get(hello.sensor)

    def refusal(self, hello: IngestHello, now: float) -> str | None:
        if hello.rig != self.rig or hello.sensor not in self._sensors:
            return "it has another rig. Give every machine the same rig and calibration files."
        try:
            Address.parse(hello.address)
            self._sensors[hello.sensor].check_size(hello.size, "its ingest's frame")
        except InputError as error:
            return str(error)
        if (current := self.current(hello)) and self.feed:
            other = self.feed.present[hello.sensor].session != hello.session
            if (
                other
                and now - current.last_seen < _RECENT_SECONDS
                and self._peers.heartbeat(current)
            ):
                return f'camera "{hello.sensor}" already has an ingest. Stop that one first.'
        return self._feed_for(hello).refusal(hello)

    def join(self, route: bytes, hello: IngestHello, now: float) -> None:
        self.feed = feed = self._feed_for(hello)
        self.send_keys()
        peer = self._by_sensor[hello.sensor] = self._peers.admit(route, "ingest", hello.sensor, now)
        self._peers.send(peer, self._welcome.model_copy(update={"blocking": feed.blocking}))
        self._peers.send(peer, Admit(keys=tuple(self._keys)))
        feed.join(hello, now)
        log.info('the ingest of camera "%s" joined from %s', hello.sensor, hello.address)

    def leave(self, peer: Peer, why: str) -> None:
        assert self.feed is not None
        del self._by_sensor[peer.name]
        if peer.name not in self.feed.ended:
            log.log(loss_level(why), 'lost the ingest of camera "%s": %s', peer.name, why)
            self._note_error(peer.name, f"lost its ingest: {why}")
        self.feed.leave(peer.name)

    def handle(self, peer: Peer, message: Message, now: float) -> None:
        assert self.feed is not None
        if isinstance(message, SourceWarning):
            self._note_error(peer.name, message.text)
        elif isinstance(message, Frame):
            for camera in self._sensors[peer.name].cameras:
                self._stats.cameras[camera.name].record(now)
        self.feed.handle(peer.name, message, now)

    def send_keys(self) -> None:
        """Tells the ingests of any change in the admitted keys, so that they admit the same."""
        if (keys := self._admitted()) != self._keys:
            self._keys = keys
            for peer in self._by_sensor.values():
                self._peers.send(peer, Admit(keys=tuple(keys)))

    def state_of(self, sensor: str, now: float) -> str:
        last_seen, feed = self._stats.cameras[sensor].last_seen, self.feed
        if feed and sensor in feed.ended:
            return "ended"
        if last_seen is None:
            return "waiting"
        if sensor not in self._by_sensor:
            return "lost"
        return "silent" if feed and feed.is_silent(now - last_seen) else "running"

    def clock_offset(self, sensor: str) -> float | None:
        return self._by_sensor[sensor].clock_offset if sensor in self._by_sensor else None

    def reports(self) -> tuple[IngestReport, ...]:
        present = self.feed.present if self.feed else {}
        return tuple(
            IngestReport(sensor=name, address=present[name].address, clock_offset=peer.clock_offset)
            for name, peer in self._by_sensor.items()
        )

    def _feed_for(self, hello: IngestHello) -> Feed:
        """Chooses the feed. Nothing else in the collector asks whether a run is live."""
        return self.feed or (LiveFeed if hello.live else StoredFeed)(*self._feed_arguments)

    def _send(self, sensor: str, message: Message) -> None:
        if sensor in self._by_sensor:
            self._peers.send(self._by_sensor[sensor], message)

    def _note_error(self, sensor: str, text: str) -> None:
        for camera in self._sensors[sensor].cameras:
            self._stats.cameras[camera.name].last_error = text
