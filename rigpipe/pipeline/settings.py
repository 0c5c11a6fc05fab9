"""Defines the settings that decide what a run makes, and checks them against a rig."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.geometry.views import View
from rigpipe.output import layout
from rigpipe.output.options import OutputOptions
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor, sensors_of
from rigpipe.sources.live.watch import WatchSpec
from rigpipe.sources.stored.files import FilesSpec


@dataclass(frozen=True)
class RunSettings:
    output: OutputOptions
    method: str = "fast"
    noise: float | None = None  # a standard deviation; None for each frame's own model
    denoise: float = 1.0
    frames: slice = field(default_factory=lambda: slice(0, None))
    parallax: bool = True  # of the panorama
    layer_parallax: bool = False
    temporal: int = 0  # how many other frames each borrows from
    neighbors_as: Path | None = None  # an output folder, whose manifest says which those are
    cut_highlights: bool = False  # as release 12ce3b5 did, for the folders that it began


def check_run(rig: Rig, settings: RunSettings) -> list[Sensor]:
    """Returns the rig's sensors, or raises InputError if the run cannot be made."""
    settings.output.check(rig.views)
    sensors = sensors_of(rig)
    live = [sensor for sensor in sensors if sensor.source.live]
    if stored := [sensor for sensor in sensors if live and sensor not in live]:
        stored[0].check_source()
        raise InputError(
            f'{rig.path}: camera "{live[0].name}" is live, and camera "{stored[0].name}" is '
            "stored. Give all cameras live sources, or all stored ones."
        )
    for sensor in sensors:
        sensor.check_source()
    if live and settings.frames.start:
        raise InputError("--frames: a live run has no range. Give a count.")
    if settings.neighbors_as is not None and live:
        raise InputError("--neighbors-as is for a replay. Give a live run --temporal.")
    return sensors


def check_names_spare_sources(
    sensors: Sequence[Sensor], views: Sequence[View], settings: RunSettings, out: Path
) -> None:
    """Refuses to name stills after shots in the shots' own folder, as they may replace some."""
    if settings.output.name_by != "shot":
        return
    written = {(out / name).resolve() for name in (layout.PANORAMA, *(v.name for v in views))}
    for source in (sensor.source for sensor in sensors):
        paths = source.paths if isinstance(source, FilesSpec) else ()
        for path in [source.folder] if isinstance(source, WatchSpec) else paths:
            if (folder := (path if path.is_dir() else path.parent).resolve()) in written:
                raise InputError(
                    f"{folder} holds the shots, and stills that are named after them could "
                    "replace them or their JPEGs. Choose another --out."
                )
