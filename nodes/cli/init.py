"""`rigpipe init`: a first rig file from raws or a calibration."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rigpipe.core.errors import InputError


class Views(StrEnum):
    equirect = "equirect"
    cube = "cube"
    pinhole = "pinhole"


def init(
    paths: Annotated[
        list[Path],
        typer.Argument(help="Raws or folders of them, a calibration file, or both."),
    ],
    out: Annotated[Path, typer.Option(help="The rig file to write.")] = Path("rig.toml"),
    views: Annotated[
        Views,
        typer.Option(
            help="A whole-sphere layer for each camera, the faces of a cube, or a flat view along "
            "each camera's axis."
        ),
    ] = Views.equirect,
    lens: Annotated[
        Path | None,
        typer.Option(help="A calibration file: one lens for all cameras, or one for each."),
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
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the file at --out.")
    ] = False,
) -> None:
    """Write a commented rig file from raws or a calibration file.

    Cameras are told apart by folder (front/, back/), by name (front.dng, GPBK0001.dng,
    cam1_0001.dng), or by the two image circles in each frame. What is not known is guessed, and
    `rigpipe align` then refines it.
    """
    from rigpipe.calibration.init.rig_file import first_rig
    from rigpipe.calibration.rig_text import check_out, save_rig

    if fov is not None and not 1 <= fov <= 360:
        raise InputError(f"--fov {fov:g}: give the full angle in degrees, from 1 to 360.")
    check_out(out, overwrite)
    rig = first_rig(paths, out.absolute().parent, Views(views).value, lens, fov)
    save_rig(out, rig.text)
    name = typer.format_filename(out)
    command = "align {}" if rig.cameras > 1 else "run {} --out out"
    first = "" if rig.has_sources else "fill in each camera's source, then "
    for line in rig.report:
        typer.echo(typer.format_filename(line))
    typer.echo(f"Wrote {name}. Next: {first}rigpipe {command.format(shlex.quote(name))}")
