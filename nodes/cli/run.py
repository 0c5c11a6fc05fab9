"""`rigpipe run`: makes a rig's views on this machine, or on a Dask cluster."""

from pathlib import Path
from typing import Annotated

import typer

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_WORKERS

from ..launch.options import NetworkOptions, RunOptions
from ..wire.address import Address
from .options import Out, Record, RigArgument, expand_options


@expand_options
def run(
    rig: RigArgument,
    out: Out,
    options: RunOptions,
    network: NetworkOptions,
    workers: Annotated[
        int | None,
        typer.Option(
            min=0, max=MAX_WORKERS, metavar="N", help="Worker processes.", show_default="one a core"
        ),
    ] = None,
    record: Record = None,
    dask: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS|local",
            help="Replay on a Dask cluster that shares this machine's files.",
        ),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Let subscribers and more workers join there, such as tcp://127.0.0.1:7360.",
            rich_help_panel="Network",
        ),
    ] = None,
) -> None:
    """Make a rig's views, from its raws, its recording or its live cameras.

    Starts an ingest for each camera, a pool of workers and a collector on this machine. Ctrl-C
    ends a live run, and pauses a replay: the same command goes on from there.
    """
    from ..launch.host import HostPlan, default_workers, run_here

    if workers == 0 and listen is None:
        raise InputError("--workers 0 leaves the work to others, who need --listen to join.")
    count = default_workers() if workers is None else workers
    if dask is not None:
        flags = {"record": record, "listen": listen, "key": network.key, "metrics": network.metrics}
        switches = {"monitor": options.monitor, "pace": options.pace}
        if given := [name for name, value in (flags | switches).items() if value]:
            raise InputError(f"--{given[0]} does not go with --dask. Leave out one of them.")
        raise typer.Exit(_run_on_dask(rig, out, options, dask, count))

    plan = HostPlan(rig, Address(), options, network, out, workers=count, record=record, quiet=True)
    raise typer.Exit(run_here(plan, listen))


def _run_on_dask(rig: Path, out: Path, options: RunOptions, address: str, workers: int) -> int:
    import importlib.util

    if importlib.util.find_spec("distributed") is None:
        raise InputError("--dask needs Dask distributed. Install rigpipe's dask extra.")
    from ..dask.client import run_on_dask

    settings = options.settings()
    return run_on_dask(rig, options.source, out, settings, options.open_output, address, workers)
