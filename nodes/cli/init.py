"""`rigpipe init`: writes a first rig file from raws or a calibration."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from .options import Overwrite


def init(
    paths: Annotated[
        list[Path],
        typer.Argument(help="Raws or folders of them, a calibration file, or both."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The rig to write.")] = Path("rig.toml"),
    views: Annotated[
        Literal["equirect", "cube", "pinhole"],
        typer.Option(
            help="A whole-sphere layer for each camera, the faces of a cube, or a flat view along "
            "each camera's axis."
        ),
    ] = "equirect",
    lens: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A calibration: one lens for all cameras, or one each."),
    ] = None,
    fov: Annotated[
        float | None,
        typer.Option(
            metavar="DEGREES",
            help="The angle across the image circle, or from corner to corner where there is none. "
            "With a calibration, how much of its field to use.",
            show_default="195 across a circle",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a commented rig file from raws or a calibration file.

    Cameras are told apart by folder (front/, back/), by name (front.dng, GPBK0001.dng,
    cam1_0001.dng), or by the two image circles in each frame. What is not known is guessed, and
    `rigpipe align` then refines it.
    """
    from rigpipe.calibration.init.command import write_first_rig

    for line in write_first_rig(paths, out, views, lens, fov, overwrite):
        typer.echo(typer.format_filename(line))
