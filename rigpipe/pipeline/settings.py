"""Defines the settings that decide what a run makes, and checks them against a rig."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, cast

from rigpipe.core.errors import InputError, check_range
from rigpipe.core.limits import MAX_NEIGHBORS
from rigpipe.output import layout
from rigpipe.output.options import OutputOptions
from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.base import Color, PixelFormat
from rigpipe.render.settings import RenderSettings
from rigpipe.rig.model import Rig
from rigpipe.rig.panorama_size import parse_size, size_text
from rigpipe.rig.sensors import Sensor, sensors_of
from rigpipe.sources.live.watch import WatchSpec
from rigpipe.sources.stored.files import FilesSpec


@dataclass(frozen=True)
class RunSettings:
    render: RenderSettings
    output: OutputOptions
    frames: slice = field(default_factory=lambda: slice(0, None))
    temporal: int = 0  # how many other frames each borrows from
    neighbors_as: Path | None = None  # an output folder, whose manifest says which those are

    @classmethod
    def of(
        cls,
        *,
        method: str = "fast",
        noise: str | float = "auto",
        denoise: float = 1.0,
        temporal: int = 0,
        neighbors_as: Path | None = None,
        color: Color | None = None,
        tone: str | None = None,
        format: str = "png",
        panorama: bool = False,
        only_panorama: bool = False,
        size: str | tuple[int, int] | None = None,
        parallax: bool | None = None,
        layer_parallax: bool = False,
        name_by: str = "number",
        place: bool | None = None,
        frames: str | int | None = None,
        rate: float = 30.0,
    ) -> Self:
        """Takes options as `rigpipe run` does. Raises InputError for a value out of range."""
        color = color or ("linear" if format == "exr" else "srgb")
        output = OutputOptions(format, color, rate, name_by, place is not False)
        pixels = cast(PixelFormat, output.dtype.name)
        sphere = yuv.FORMAT if output.is_video else pixels
        render = RenderSettings(
            None if only_panorama else pixels,
            sphere if panorama or only_panorama or size is not None else None,
            method,
            _sigma(noise),
            check_range("--denoise", denoise, 0, 10),
            color,
            tone or "filmic",
            parallax is not False,
            layer_parallax,
            size=_size(size),
        )
        temporal = int(check_range("--temporal", temporal, 0, MAX_NEIGHBORS))
        return cls(render, output, _range(frames), temporal, neighbors_as)

    def check_views(self, rig: Rig) -> None:
        """Raises InputError unless the rig's pictures can be made, and written."""
        self.render.check(rig.views)
        self.output.check(rig.views if self.render.view_format else ())
        if self.render.panorama_format and (size := self.render.asked_size(rig)):
            self._check_size(size, "--size" if self.render.size else f"{rig.path}: panorama.size")

    def _check_size(self, size: tuple[int, int], where: str) -> None:
        where, nearest = f"{where} {size_text(size)}", yuv.video_size(size[1])
        if self.output.is_video and size != nearest:
            limit = "needs an even height" if size < nearest else f"ends at {size_text(nearest)}"
            raise InputError(f"{where}: H.264 {limit}. Give --size {size_text(nearest)}.")
        if not self.output.is_video and (problem := self.output.size_problem(*size)):
            raise InputError(f"{where}: {problem}. Lower it, or choose another --format.")


def _size(size: str | tuple[int, int] | None) -> tuple[int, int] | None:
    try:
        return None if size is None else parse_size(size)
    except ValueError as error:
        raise InputError(f"--size {size!s:.100}: {error}.") from None


def _sigma(noise: str | float) -> float | None:
    if str(noise).strip().lower() == "auto":
        return None
    try:
        sigma = float(noise)
    except ValueError:
        sigma = math.nan
    if not 0 <= sigma <= 1:
        raise InputError(
            f"--noise {noise}: give auto, or a fraction of the black-to-white range from "
            "0 to 1, with a decimal point. σ15 in 8-bit steps is 0.059."
        )
    return sigma


def _range(frames: str | int | None) -> slice:
    found = re.fullmatch(r"(?:([0-9]{0,9}):)?([0-9]{0,9})", "" if frames is None else str(frames))
    start, stop = (int(found[1] or 0), int(found[2]) if found[2] else None) if found else (0, 0)
    if stop is not None and stop <= start:
        raise InputError(
            f"--frames {frames}: give a count, such as 50, or a range, such as 100:200 "
            "or 100:, whose end is past its start."
        )
    return slice(start, stop)


def check_run(rig: Rig, settings: RunSettings) -> list[Sensor]:
    """Returns the rig's sensors, or raises InputError if the run cannot be made."""
    settings.check_views(rig)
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


def check_names_spare_sources(rig: Rig, settings: RunSettings, out: Path) -> None:
    """Refuses to name stills after shots in the shots' own folder, as they may replace some."""
    if settings.output.name_by != "shot":
        return
    views = rig.views if settings.render.view_format else ()
    written = {(out / name).resolve() for name in (layout.PANORAMA, *(v.name for v in views))}
    for source in (sensor.source for sensor in sensors_of(rig)):
        paths = source.paths if isinstance(source, FilesSpec) else ()
        for path in [source.folder] if isinstance(source, WatchSpec) else paths:
            if (folder := (path if path.is_dir() else path.parent).resolve()) in written:
                raise InputError(
                    f"{folder} holds the shots, and stills that are named after them could "
                    "replace them or their JPEGs. Choose another --out."
                )
