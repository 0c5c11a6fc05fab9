"""`rigpipe collector`."""

from typing import Annotated

import typer

from ..launch.options import RunOptions
from ..launch.process import keep_freed_memory
from ..telemetry.log import start_logging
from ..wire.address import DEFAULT_COLLECTOR, Address
from .options import Insecure, KeyFile, Metrics, Out, Quiet, RigArgument, spread


@spread
def collector(
    rig: RigArgument,
    out: Out,
    options: RunOptions,
    listen: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS", help="Where the other nodes join: tcp://HOST:PORT or ipc://PATH."
        ),
    ] = DEFAULT_COLLECTOR,
    key: KeyFile = None,
    insecure: Insecure = False,
    metrics: Metrics = None,
    quiet: Quiet = False,
) -> None:
    """Start the node that matches frames, hands out tiles and writes the views.

    Ingests and workers join it in any order. With --key, it admits the nodes whose .pub files lie
    beside that key. Stopped and started again, it resumes.
    """
    from rigpipe.pipeline.job import Job
    from rigpipe.rig.model import Rig

    from ..launch.collector import Surroundings, run_collector
    from ..wire.keys import Security

    start_logging("collector", quiet)
    keep_freed_memory()
    monitor = options.monitor_address if options.monitor else None
    around = Surroundings(Address.parse(listen), Security.of(key, insecure), monitor, metrics)
    job = Job(Rig.load(rig), options.settings())
    raise typer.Exit(
        run_collector(job, out, options.overwrite, options.collector_options(), around)
    )
