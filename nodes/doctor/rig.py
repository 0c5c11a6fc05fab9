"""Checks a rig's coverage, sources and settings."""

from collections.abc import Collection

import numpy as np

from rigpipe.output.manifest import listed_neighbors
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.settings import RunSettings
from rigpipe.rig.blank_views import blank_view_warnings
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensor_names, sensors_of

from .findings import Findings
from .rate import check_rate


def check_rig(
    rig: Rig,
    settings: RunSettings,
    cameras: Collection[str] | None,
    rate: float | None,
    findings: Findings,
) -> None:
    """Checks a rig. Only the sources of `cameras` are opened, where those are given."""
    findings.ok(f"{rig.path} has {len(rig.cameras)} cameras and {len(rig.views)} views")
    findings.note(f"its lenses take in {_coverage(rig):.0%} of the sphere")
    for warning in dict.fromkeys(text for camera in rig.cameras for text in camera.warnings):
        findings.warn(warning)
    for warning in blank_view_warnings(rig):
        findings.warn(warning)
    for sensor in sensors_of(rig):
        if cameras is None or any(camera.name in cameras for camera in sensor.cameras):
            with findings.checking():
                found = sensor.source.check()
                sensor.check_source()
                findings.ok(f'camera "{sensor.name}": {found}')
    with findings.checking():
        settings.check_views(rig)
        if folder := settings.neighbors_as:
            listed_neighbors(folder, sensor_names(rig))
        if rate is not None:
            check_rate(Job(rig, settings, findings.note), rate, findings)


def _coverage(rig: Rig) -> float:
    rays = np.random.default_rng(0).normal(size=(20_000, 3))
    seen = np.zeros(len(rays), bool)
    for camera in rig.cameras:
        pixels, size = camera.project(rays), camera.lens.size or (np.inf, np.inf)
        seen |= ((pixels >= -0.5) & (pixels <= np.array(size) - 0.5)).all(axis=1)
    return float(seen.mean())
