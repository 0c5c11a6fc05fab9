"""`rigpipe collector`, `ingest` and `worker`: each starts one node."""

import logging
import os
from contextlib import ExitStack
from typing import Annotated

import typer

from ..launch.options import NetworkOptions, RunOptions, SourceFlag
from ..launch.process import on_stop_signals, start_node
from ..telemetry.status import EXIT_INTERRUPTED, exit_status
from ..wire.address import DEFAULT_COLLECTOR, Address
from .errors import status_of
from .options import CollectorAddress, Out, Quiet, Record, RigArgument, expand_options

log = logging.getLogger(__name__)


@expand_options
def collector(
    rig: RigArgument,
    out: Out,
    options: RunOptions,
    network: NetworkOptions,
    listen: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS", help="Where the other nodes join: tcp://HOST:PORT or ipc://PATH."
        ),
    ] = DEFAULT_COLLECTOR,
    quiet: Quiet = False,
) -> None:
    """Start the node that matches frames, hands out tiles and writes the views.

    Ingests and workers join it in any order. With --key, it admits the nodes whose .pub files lie
    beside that key. Stopped and started again, it resumes.
    """
    from rigpipe.rig.model import Rig

    from ..launch.collector import run_collector

    start_node("collector", quiet)
    if options.source is not None:
        log.info("the ingests read the shots: each needs --source too, as a launch file gives it")
    address, loaded = Address.parse(listen), Rig.load(rig, options.source, check_source=False)
    raise typer.Exit(run_collector(loaded, out, options, address, network))


@expand_options
def ingest(
    rig: RigArgument,
    network: NetworkOptions,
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
    source: SourceFlag = None,
    record: Record = None,
    memory: Annotated[
        int, typer.Option(min=1, metavar="MB", help="Room for frames being decoded, or live ones.")
    ] = 512,
    wait_for_pool: Annotated[
        bool,
        typer.Option("--wait-for-pool", help="Start a live capture only once a worker is ready."),
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Start the node that reads one camera's frames and serves them to the workers.

    Cameras that share a source, such as two circles in one frame, share one ingest.
    """
    from rigpipe.rig.model import Rig
    from rigpipe.rig.sensors import sensor_named

    from ..ingest.node import Ingest, IngestOptions

    loaded = Rig.load(rig, source, check_source=not quiet)  # `run` has checked it for its nodes
    sensor = sensor_named(loaded, camera)
    start_node(f"ingest {sensor.name}", quiet)
    options = IngestOptions(
        Address.parse(collector),
        network.security,
        None if listen is None else Address.parse(listen),
        record,
        memory * 2**20,
        wait_for_pool,
    )
    with ExitStack() as stack:
        node = Ingest(loaded, sensor, options, stack)
        network.serve_metrics(node.metrics)
        on_stop_signals(lambda _: node.stop())
        ended = node.run()
    raise typer.Exit(exit_status(ended, node.recording_failed))


@expand_options
def worker(
    network: NetworkOptions,
    collector: CollectorAddress = DEFAULT_COLLECTOR,
    memory: Annotated[
        int,
        typer.Option(min=1, metavar="MB", help="Room for tables. Beyond it, they are sent again."),
    ] = 512,
    quiet: Quiet = False,
) -> None:
    """Start a node that solves tiles, on one core, until the run is over.

    It needs no rig file and no shared disk, and may join or leave at any time.
    """
    from ..worker.node import Worker, prepare_to_solve

    start_node("worker", quiet)
    prepare_to_solve()
    node = Worker(Address.parse(collector), network.security, memory * 2**20)

    def run() -> int:
        network.serve_metrics(node.metrics)
        on_stop_signals(lambda _: node.stop())
        return 0 if node.run() else EXIT_INTERRUPTED

    # It has nothing to save, and Python's shutdown would crash a solver that is inside LLVM.
    os._exit(status_of(run))
