"""`rigpipe record`: keeps a live rig's raw frames, and makes no views."""

from pathlib import Path
from typing import Annotated

import typer

from ..launch.process import on_stop_signals
from ..telemetry.status import EXIT_FAILED_FRAMES
from .options import RigArgument


def record(
    rig: RigArgument,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Gets a `<camera>.mcap` for each camera.")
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

    from ..ingest.record import Recording

    loaded = Rig.load(rig)
    sensors = [sensor_named(loaded, name) for name in camera] if camera else sensors_of(loaded)
    distinct = list({sensor.name: sensor for sensor in sensors}.values())
    recording = Recording(loaded, distinct, out)
    on_stop_signals(lambda _: recording.stop())
    print(f"Recording to {out}. Ctrl-C ends it.", flush=True)
    raise typer.Exit(0 if recording.run(seconds, frames) else EXIT_FAILED_FRAMES)
