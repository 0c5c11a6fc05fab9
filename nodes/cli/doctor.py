"""`rigpipe doctor`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from rigpipe.errors import InputError

from ..process import EXIT_BAD_INPUT
from ..run_options import MethodName, RunOptions
from .options import HostName


def doctor(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A rig file or a launch file.", show_default=False),
    ],
    host: HostName = None,
    rate: Annotated[
        float | None,
        typer.Option(
            metavar="SETS", help="Estimate the cores and bandwidth for this many a second."
        ),
    ] = None,
    method: MethodName = "fast",
) -> None:
    """Check a rig or a launch file before a run, or find out why a run is waiting.

    Looks at the files, this machine's sources and keys, and, if the collector is up, at who can be
    reached and how far their clocks differ. It captures nothing. A launch file sets its own method.
    """
    from rigpipe.rig.model import Rig

    from ..doctor.checkup import check_launch, check_rig, is_launch_file
    from ..doctor.findings import Findings
    from ..launch_file import Launch

    if rate is not None and not 0 < rate < math.inf:
        raise InputError(f"--rate {rate:g} is no frame rate. Give a number above 0.")
    findings = Findings()
    if is_launch_file(file):
        check_launch(Launch.load(file), host, rate, findings)
    else:
        check_rig(Rig.load(file), RunOptions(method=method), None, rate, findings)
    raise typer.Exit(EXIT_BAD_INPUT if findings.faults else 0)
