"""Goes through a rig file, or one host's part in a launch file."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from rigpipe.files.settings import read_toml
from rigpipe.pipeline.job import Job
from rigpipe.rig.model import Rig
from rigpipe.rig.portable import fingerprint
from rigpipe.rig.sensors import sensor_names, sensors_of

from ..launch_file import Launch
from ..run_options import RunOptions
from .capacity import estimate
from .findings import Findings
from .network import check_collector, check_keys


def is_launch_file(path: Path) -> bool:
    return path.is_file() and path.suffix != ".mcap" and "host" in read_toml(path)


def check_rig(
    rig: Rig,
    options: RunOptions,
    cameras: Collection[str] | None,
    rate: float | None,
    findings: Findings,
) -> None:
    """Only the sources of `cameras` are looked at, where those are given."""
    findings.fine(f"{rig.path} has {len(rig.cameras)} cameras and {len(rig.views)} views")
    findings.note(f"its lenses take in {_coverage(rig):.0%} of the sphere")
    for sensor in sensors_of(rig):
        if cameras is None or any(camera.name in cameras for camera in sensor.cameras):
            with findings.checking():
                found = sensor.source.check()
                sensor.check_source()
                findings.fine(f'camera "{sensor.name}": {found}')
    with findings.checking():
        job = Job(rig, options.settings())
        if rate is not None:
            estimate(job, rate, findings)


def check_launch(
    launch: Launch, host_name: str | None, rate: float | None, findings: Findings
) -> None:
    host = launch.host(host_name)
    findings.fine(f'{launch.path} has {len(launch.hosts)} hosts, and this is "{host.name}"')
    rig = None
    if host.collector or host.ingest or rate is not None:
        with findings.checking():
            rig = Rig.load(launch.rig)
            launch.check_ingests(sensor_names(rig))
            check_rig(rig, launch.options, host.ingest, rate, findings)
    with findings.checking():
        security = check_keys(launch, host, findings)
        ours = fingerprint(rig) if rig else None
        check_collector(launch.address, security, ours, host.collector, findings)


def _coverage(rig: Rig) -> float:
    rays = np.random.default_rng(0).normal(size=(20_000, 3))
    seen = np.zeros(len(rays), bool)
    for camera in rig.cameras:
        pixels, size = camera.project(rays), camera.lens.size or (np.inf, np.inf)
        seen |= ((pixels >= -0.5) & (pixels <= np.array(size) - 0.5)).all(axis=1)
    return float(seen.mean())
