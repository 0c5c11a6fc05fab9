"""`rigpipe ingest`: starts the node that reads one sensor's frames."""

from contextlib import ExitStack
from typing import Annotated

import typer

from ..launch.process import on_stop_signals, start_node
from ..telemetry.status import exit_status
from ..wire.address import DEFAULT_COLLECTOR, Address
from .options import CollectorAddress, Insecure, KeyFile, Metrics, Quiet, Record, RigArgument


def ingest(
    rig: RigArgument,
    camera: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Whose frames to read. A rig with one source needs none."
        ),
    ] = None,
    collector: CollectorAddress = DEFAULT_COLLECTOR,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Where workers fetch samples.",
            show_default="a free port, facing the collector",
        ),
    ] = None,
    record: Record = None,
    memory: Annotated[
        int, typer.Option(min=1, metavar="MB", help="Room for live frames that await the pool.")
    ] = 512,
    wait_for_pool: Annotated[
        bool,
        typer.Option("--wait-for-pool", help="Start a live capture only once a worker is ready."),
    ] = False,
    key: KeyFile = None,
    insecure: Insecure = False,
    metrics: Metrics = None,
    quiet: Quiet = False,
) -> None:
    """Start the node that reads one camera's frames and serves them to the workers.

    Cameras that share a source, such as two circles in one frame, share one ingest.
    """
    from rigpipe.rig.model import Rig
    from rigpipe.rig.sensors import sensor_named

    from ..ingest.node import Ingest, IngestOptions
    from ..launch.process import serve_metrics
    from ..wire.keys import Security

    loaded = Rig.load(rig)
    sensor = sensor_named(loaded, camera)
    start_node(f"ingest {sensor.name}", quiet)
    options = IngestOptions(
        Address.parse(collector),
        Security.of(key, insecure),
        None if listen is None else Address.parse(listen),
        record,
        memory * 2**20,
        wait_for_pool,
    )
    with ExitStack() as stack:
        node = Ingest(loaded, sensor, options, stack)
        serve_metrics(metrics, options.security, node.metrics)
        on_stop_signals(lambda _: node.stop())
        ended = node.run()
    raise typer.Exit(exit_status(ended, node.recording_failed))
