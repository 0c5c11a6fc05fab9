"""Sets a collector up with all that surrounds it, and runs it to the end."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.pipeline.destination import RunOutput
from rigpipe.pipeline.job import Job

from ..collector.node import Collector, CollectorOptions
from ..telemetry.metrics import Metric, traffic_metrics
from ..telemetry.progress import Progress
from ..telemetry.status import exit_status
from ..wire.address import Address
from ..wire.keys import Security, admitted_keys
from ..wire.sockets import Listener, Traffic
from .process import on_stop_signals, serve_metrics

log = logging.getLogger(__name__)

_MAX_MESSAGE_BYTES = 128 * 2**20
_MAX_QUEUED = 10_000  # small ones: credit bounds the large
_LINGER_SECONDS = 2.0


@dataclass(frozen=True)
class Surroundings:
    listen: Address
    security: Security
    monitor: str | None = None
    metrics: str | None = None


def run_collector(
    job: Job, out: Path, overwrite: bool, options: CollectorOptions, around: Surroundings
) -> int:
    """Returns the exit status."""
    security, progress, traffic = around.security, Progress(), Traffic()
    security.check(around.listen)
    if around.monitor:
        security.check_unencrypted(Address.parse(around.monitor), "The monitor")
    admitted = _admission(security)
    with ExitStack() as stack:
        with closing(RunOutput(job, out, overwrite)) as destination:
            job.prepare(progress.say)  # before listening, since nobody could be answered meanwhile
            listener = Listener(
                around.listen,
                security.key,
                admitted,
                traffic,
                max_bytes=_MAX_MESSAGE_BYTES,
                max_queued=_MAX_QUEUED,
            )
            stack.callback(listener.close, _LINGER_SECONDS)
            log.info("listening at %s", listener.address)
            collector = Collector(job, destination, listener, admitted, traffic, options)
            collector.on_status.append(progress.update)
            if around.monitor:
                _watch(collector, job, around.monitor, stack, progress)
            serve_metrics(around.metrics, security, lambda: _metrics(collector, traffic))
            on_stop_signals(lambda number: collector.request_stop(number == signal.SIGINT))
            ended = collector.run()
        sets = collector.tally.with_kept(destination.kept)
        progress.summarize(sets, destination.kept.total(), out, ended)
        if ended:
            collector.dismiss()
    return exit_status(ended, sets["failed"])


def _admission(security: Security) -> Callable[[], frozenset[str]]:
    if (key := security.key) is None:
        return frozenset
    if key.public != key.collector:
        raise InputError(f"{key.path}: this is not a collector's key. Give it collector.key.")
    return lambda: admitted_keys(key.path.parent) | {key.public}


def _watch(
    collector: Collector, job: Job, address: str, stack: ExitStack, progress: Progress
) -> None:
    from ..telemetry.monitor import Monitor

    color = job.settings.output.color
    monitor = stack.enter_context(Monitor(address, job.rig.views, job.alphas, job.axes, color))
    collector.on_status.append(monitor.update)
    collector.on_set.append(monitor.offer)
    progress.say(f"The monitor is at {monitor.url}")


def _metrics(collector: Collector, traffic: Traffic) -> Iterator[Metric]:
    dispatcher, status = collector.workers.dispatcher, collector.status
    yield from traffic_metrics(**vars(traffic))
    for name, count in status.sets.items():
        yield Metric("sets_total", "Frame sets in the manifest", count, {"status": name})
    yield Metric("sets_per_second", "Sets written lately", status.rate)
    yield Metric("latency_seconds", "From the last set's arrival to its views", status.latency)
    yield Metric("queue_bytes", "Bytes of views under way", collector.assembly.held_bytes)
    yield Metric("queued_tiles", "Tiles that no worker has yet", dispatcher.queued)
    yield Metric("retries_total", "Tiles handed out again", dispatcher.retries)
    yield Metric("workers", "Workers in the pool", sum(w.state != "lost" for w in status.workers))
    for camera in status.cameras:
        label = {"camera": camera.name}
        yield Metric("camera_up", "1 while its frames come", camera.state == "running", label)
        yield Metric("camera_frames_total", "Frames offered", camera.frames, label)
        yield Metric("camera_drops_total", "Sets that lack this camera", camera.drops, label)
        yield Metric("camera_skew_seconds", "After the last set's first camera", camera.skew, label)
