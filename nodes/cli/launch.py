"""`rigpipe launch`: starts one host's nodes from a launch file."""

from pathlib import Path
from typing import Annotated

import typer

from .options import HostName


def launch(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The launch file.")],
    host: HostName = None,
) -> None:
    """Start one host's nodes as a launch file lays them out, and restart any that die.

    Run it on every host, in any order. It ends when the run is over.
    """
    from ..launch.file import Launch

    described = Launch.load(file)
    plan = described.plan_of(described.host(host))
    _ = plan.network.security  # a bad key gets one message here, not one from each node
    rig = None
    if plan.out or plan.cameras:  # a host of workers has no need of the rig file
        from rigpipe.rig.model import Rig
        from rigpipe.rig.sensors import sensor_names

        rig = Rig.load(described.rig, described.options.source, check_source=False)
        described.check_ingests(sensor_names(rig))
    raise typer.Exit(plan.run(rig, owns_run=len(described.hosts) == 1))
