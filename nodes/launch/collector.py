"""Sets up a collector's process: its socket, signals, progress line, metrics and monitor."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.geometry.views import Equirect, View
from rigpipe.pipeline.run_output import RunOutput
from rigpipe.rig.layers import RigViews
from rigpipe.rig.model import Rig

from ..collector.node import Collector
from ..telemetry.metrics import Metric, traffic_metrics
from ..telemetry.progress import Progress
from ..wire.address import Address
from ..wire.keys import Security, admitted_keys
from ..wire.sockets import Listener, Traffic
from .options import NetworkOptions, RunOptions
from .process import on_stop_signals

log = logging.getLogger(__name__)

_MAX_MESSAGE_BYTES = 128 * 2**20
_MAX_QUEUED = 10_000  # small ones: credit bounds the large
_LINGER_SECONDS = 2.0


def run_collector(
    rig: Rig, out: Path, options: RunOptions, listen: Address, network: NetworkOptions
) -> int:
    """Runs a collector until the run ends or a signal stops it. Returns the exit status."""
    progress, traffic, limits = Progress(), Traffic(), options.collector_options()
    security = network.security
    security.check(listen)
    monitor = Address.parse(options.monitor_address) if options.monitor else None
    if monitor:
        security.check_unencrypted(monitor, "The monitor")
    admitted = _admission(security)
    with ExitStack() as stack:
        # The tables are built before listening, since nobody could be answered meanwhile.
        with closing(options.open_output(rig, out, progress.print)) as output:
            listener = Listener(
                listen,
                security.key,
                admitted,
                traffic,
                max_bytes=_MAX_MESSAGE_BYTES,
                max_queued=_MAX_QUEUED,
            )
            stack.callback(listener.close, _LINGER_SECONDS)
            log.info("listening at %s", listener.address)
            collector = Collector(output, listener, admitted, traffic, limits)
            collector.on_status.append(progress.update)
            if monitor:
                _serve_monitor(collector, output, monitor, progress)
            network.serve_metrics(lambda: _metrics(collector, traffic))
            on_stop_signals(lambda number: collector.request_stop(number == signal.SIGINT))
            ended = collector.run()
        status = progress.summarize(collector.stats, out, output.summary(), ended)
        if ended:
            collector.dismiss()
    return status


def _admission(security: Security) -> Callable[[], frozenset[str]]:
    if (key := security.key) is None:
        return frozenset
    if key.public != key.collector:
        raise InputError(f"{key.path}: this is not a collector's key. Give it collector.key.")
    return lambda: admitted_keys(key.path.parent) | {key.public}


def _serve_monitor(
    collector: Collector, output: RunOutput, address: Address, progress: Progress
) -> None:
    from ..telemetry.monitor.monitor import Monitor

    job = output.job
    views, first = job.rig_views, next(iter(job.pictures.values()))
    axes = {c.name: job.rig.in_panorama(c).rig_from_camera[:, 2] for c in job.rig.cameras}
    if first.is_sphere:  # there are no views
        view, alpha = View(first.name, "", Equirect(first.size)), first.alpha(first.cameras)
        views = RigViews([view], {view.name: alpha}, {view.name: axes[first.cameras[0]]})
    monitor = Monitor((address.ip, address.port), views, axes, first.encoding.color)
    output.add_sink(monitor)
    collector.on_status.append(monitor.update)
    progress.print(f"The monitor is at {monitor.url}")


def _metrics(collector: Collector, traffic: Traffic) -> Iterator[Metric]:
    scheduler, status = collector.workers.scheduler, collector.status
    yield from traffic_metrics(**vars(traffic))
    for name, count in status.sets.items():
        yield Metric("sets_total", "Frame sets in the manifest", count, {"status": name})
    yield Metric("sets_per_second", "Sets written lately", status.rate)
    yield Metric("latency_seconds", "From the last set's arrival to its views", status.latency)
    yield Metric("queue_bytes", "Bytes of views under way", collector.driver.held_bytes)
    yield Metric("queued_tiles", "Tiles that no worker has yet", scheduler.queued)
    yield Metric("retries_total", "Tiles handed out again", scheduler.retries)
    yield Metric("workers", "Workers in the pool", sum(w.state != "lost" for w in status.workers))
    for camera in status.cameras:
        label = {"camera": camera.name}
        yield Metric("camera_up", "1 while its frames come", camera.state == "running", label)
        yield Metric("camera_frames_total", "Frames offered", camera.frames, label)
        yield Metric("camera_drops_total", "Sets that lack this camera", camera.drops, label)
        yield Metric("camera_skew_seconds", "After the last set's first camera", camera.skew, label)
        yield Metric("camera_clock_seconds", "Its host's clock's lead", camera.clock_offset, label)
