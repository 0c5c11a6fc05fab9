"""`rigpipe doctor`: checks a rig or a launch file, and a running collector."""

import math
from pathlib import Path
from typing import Annotated

import typer

from rigpipe.core.errors import InputError
from rigpipe.core.settings import read_toml
from rigpipe.rig.model import Rig
from rigpipe.rig.portable import fingerprint
from rigpipe.rig.recorded import is_recording
from rigpipe.rig.sensors import sensor_names

from ..doctor.findings import Findings
from ..doctor.network import check_collector, check_keys
from ..doctor.rig import check_rig
from ..launch.file import Launch
from ..launch.options import MethodFlag, RunOptions
from ..telemetry.status import EXIT_BAD_INPUT
from ..wire.keys import Security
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
    method: MethodFlag = "fast",
) -> None:
    """Check a rig or a launch file before a run, or find out why a run is waiting.

    Looks at the files, this machine's sources and keys, and, if the collector is up, at who can be
    reached and how far their clocks differ. It captures nothing. A launch file sets its own method.
    """
    if rate is not None and not 0 < rate < math.inf:
        raise InputError(f"--rate {rate:g} is no frame rate. Give a number above 0.")
    findings = Findings()
    if not is_recording(file) and "host" in read_toml(file):
        _check_launch(Launch.load(file), host, rate, findings)
    else:
        check_rig(Rig.load(file), RunOptions(method=method).settings(), None, rate, findings)
    raise typer.Exit(EXIT_BAD_INPUT if findings.faults else 0)


def _check_launch(
    launch: Launch, host_name: str | None, rate: float | None, findings: Findings
) -> None:
    host = launch.host(host_name)
    findings.ok(f'{launch.path} has {len(launch.hosts)} hosts, and this is "{host.name}"')
    rig = None
    if host.collector or host.ingest or rate is not None:
        with findings.checking():
            rig = Rig.load(launch.rig)
            launch.check_ingests(sensor_names(rig))
            check_rig(rig, launch.options.settings(), host.ingest, rate, findings)
    with findings.checking():
        security = Security.of(launch.key_of(host), launch.insecure)
        others = [other.name for other in launch.hosts if not other.collector]
        check_keys(launch.address, security, others if host.collector else None, findings)
        is_ours = fingerprint(rig) if rig else None
        check_collector(launch.address, security, is_ours, host.collector, findings)
