"""`rigpipe record`."""

from pathlib import Path
from typing import Annotated

import typer

from ..launch.process import on_stop_signals
from .options import RigArgument


def record(
    rig: RigArgument,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="Gets a `<camera>.mcap` for each camera.", show_default=False
        ),
    ],
    camera: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this camera. May be repeated.", show_default="all"),
    ] = None,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    frames: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop each camera after this many.")
    ] = None,
) -> None:
    """Keep a live rig's raw frames losslessly, without making views, until Ctrl-C.

    The files are ROS 2 MCAP bags that hold the rig too: `rigpipe run DIR --out VIEWS` replays them.
    """
    from rigpipe.rig.model import Rig
    from rigpipe.rig.sensors import sensor_named, sensors_of

    from ..ingest.record import record_sensors

    loaded = Rig.load(rig)
    sensors = [sensor_named(loaded, name) for name in camera] if camera else sensors_of(loaded)
    distinct = list({sensor.name: sensor for sensor in sensors}.values())
    raise typer.Exit(record_sensors(loaded, distinct, out, seconds, frames, on_stop_signals))
