"""`rigpipe doctor`: checks a rig or a launch file, and a running collector."""

import math
from pathlib import Path
from typing import Annotated

import typer

from rigpipe.core.errors import InputError

from ..doctor.findings import Findings
from ..launch.options import MethodFlag, RunOptions, SourceFlag
from ..telemetry.log import mute_rig_warnings
from .options import HostName


def doctor(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A rig file or a launch file.")],
    host: HostName = None,
    rate: Annotated[
        float | None,
        typer.Option(
            metavar="SETS",
            help="Estimate the cores and bandwidth for this many a second, and find the method "
            "and the panorama's size that this machine can keep up with.",
        ),
    ] = None,
    method: MethodFlag = "fast",
    source: SourceFlag = None,
) -> None:
    """Check a rig or a launch file before a run, or find out why a run is waiting.

    Looks at the files, this machine's sources and keys, and, if the collector is up, at who can be
    reached and how far their clocks differ. It captures nothing. A launch file sets its own method
    and source.
    """
    from rigpipe.core.settings import read_toml
    from rigpipe.rig.model import Rig
    from rigpipe.rig.portable import fingerprint
    from rigpipe.rig.recorded import is_recording
    from rigpipe.rig.sensors import sensor_names

    from ..doctor.network import check_collector, check_security
    from ..doctor.rig import check_rig
    from ..launch.file import Launch

    if rate is not None and not 0 < rate < math.inf:
        raise InputError(f"--rate {rate:g} is no frame rate. Give a number above 0.")
    findings = Findings()
    mute_rig_warnings()  # they are among the findings
    if is_recording(file) or "host" not in read_toml(file):
        check_rig(
            Rig.load(file, source), RunOptions(method=method).settings(), None, rate, findings
        )
        raise typer.Exit(findings.exit_status)
    launch, rig = Launch.load(file), None
    this = launch.host(host)
    findings.ok(f'{launch.path} has {len(launch.hosts)} hosts, and this is "{this.name}"')
    if this.collector or this.ingest or rate is not None:
        with findings.checking():
            rig = Rig.load(launch.rig, launch.options.source, check_source=bool(this.ingest))
            launch.check_ingests(sensor_names(rig))
            check_rig(rig, launch.options.settings(), this.ingest, rate, findings)
    with findings.checking():
        security = launch.plan_of(this).network.security
        others = [other.name for other in launch.hosts if not other.collector]
        check_security(launch.address, security, others if this.collector else None, findings)
        ours = fingerprint(rig) if rig else None
        check_collector(launch.address, security, ours, this.collector, findings)
    raise typer.Exit(findings.exit_status)
