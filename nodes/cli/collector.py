"""`rigpipe collector`: starts the node that matches frames, hands out tiles and writes views."""

from typing import Annotated

import typer

from ..launch.options import RunOptions
from ..launch.process import start_node
from ..wire.address import DEFAULT_COLLECTOR, Address
from .options import Insecure, KeyFile, Metrics, Out, Quiet, RigArgument, expand_options


@expand_options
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

    from ..launch.collector import run_collector
    from ..wire.keys import Security

    start_node("collector", quiet)
    address, security = Address.parse(listen), Security.of(key, insecure)
    job = Job(Rig.load(rig), options.settings())
    raise typer.Exit(run_collector(job, out, options, address, security, metrics))
