"""`rigpipe worker`: starts a node that solves tiles."""

import os
from typing import Annotated

import typer

from ..launch.process import on_stop_signals, start_node
from ..telemetry.status import EXIT_INTERRUPTED
from ..wire.address import DEFAULT_COLLECTOR, Address
from .options import CollectorAddress, Insecure, KeyFile, Metrics, Quiet


def worker(
    collector: CollectorAddress = DEFAULT_COLLECTOR,
    memory: Annotated[
        int,
        typer.Option(min=1, metavar="MB", help="Room for tables. Beyond it, they are sent again."),
    ] = 512,
    key: KeyFile = None,
    insecure: Insecure = False,
    metrics: Metrics = None,
    quiet: Quiet = False,
) -> None:
    """Start a node that solves tiles, on one core, until the run is over.

    It needs no rig file and no shared disk, and may join or leave at any time.
    """
    from ..launch.process import serve_metrics
    from ..wire.keys import Security
    from ..worker.node import Worker

    start_node("worker", quiet)
    os.nice(3)  # on a busy machine, capture comes first
    security = Security.of(key, insecure)
    node = Worker(Address.parse(collector), security, memory * 2**20)
    serve_metrics(metrics, security, node.metrics)
    on_stop_signals(lambda _: node.stop())
    # Its solver may be in the middle of a tile that nobody wants, and it has nothing to save.
    os._exit(0 if node.run() else EXIT_INTERRUPTED)
