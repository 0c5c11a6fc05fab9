"""Sets up a collector's process: its socket, signals, progress line, metrics and monitor."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.geometry.coverage import RigViews
from rigpipe.geometry.views import Equirect, View
from rigpipe.output import layout
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.run_output import RunOutput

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
    job: Job, out: Path, options: RunOptions, listen: Address, network: NetworkOptions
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
        with ExitStack() as outputs:
            stream = options.open_stream(job, outputs)
            output = outputs.enter_context(closing(RunOutput(job, out, options.overwrite)))
            job.prepare(progress.print)  # before listening: nobody could be answered meanwhile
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
            collector = Collector(job, output, listener, admitted, traffic, limits)
            collector.on_status.append(progress.update)
            collector.on_set += [stream] if stream else []
            if monitor:
                _serve_monitor(collector, job, monitor, stack, progress)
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
    collector: Collector, job: Job, address: Address, stack: ExitStack, progress: Progress
) -> None:
    from ..telemetry.monitor.monitor import Monitor

    views, color = job.rig_views, job.settings.output.color
    axes = {c.name: job.rig.in_panorama(c).rig_from_camera[:, 2] for c in job.rig.cameras}
    if (panorama := job.panorama) and not job.views:
        view, color = View(layout.PANORAMA, "", Equirect(panorama.size)), panorama.color
        alpha = panorama.alpha(panorama.cameras)
        views = RigViews([view], {view.name: alpha}, {view.name: axes[panorama.cameras[0]]})
    monitor = Monitor((address.ip, address.port), views, axes, color)
    stack.callback(monitor.close)
    collector.on_status.append(monitor.update)
    collector.on_set.append(monitor.offer)
    progress.print(f"The monitor is at {monitor.url}")


def _metrics(collector: Collector, traffic: Traffic) -> Iterator[Metric]:
    scheduler, status = collector.workers.scheduler, collector.status
    yield from traffic_metrics(**vars(traffic))
    for name, count in status.sets.items():
        yield Metric("sets_total", "Frame sets in the manifest", count, {"status": name})
    yield Metric("sets_per_second", "Sets written lately", status.rate)
    yield Metric("latency_seconds", "From the last set's arrival to its views", status.latency)
    yield Metric("queue_bytes", "Bytes of views under way", collector.assembler.held_bytes)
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
