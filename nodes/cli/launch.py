"""`rigpipe launch`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import HostName


def launch(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The launch file.", show_default=False)
    ],
    host: HostName = None,
) -> None:
    """Start one host's nodes as a launch file lays them out, and restart any that die.

    Run it on every host, in any order. It ends when the run is over.
    """
    from ..launch.file import Launch
    from ..launch.supervisor import Supervisor
    from ..wire.keys import Security

    plan = Launch.load(file)
    share = plan.share_of(plan.host(host))
    Security.of(share.key, share.insecure)
    if share.out or share.cameras:  # a host of workers has no need of the rig file
        from rigpipe.rig.model import Rig
        from rigpipe.rig.sensors import sensor_names

        plan.check_ingests(sensor_names(Rig.load(plan.rig)))
    raise typer.Exit(Supervisor(share.nodes(), owns_run=len(plan.hosts) == 1).run())
