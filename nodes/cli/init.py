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
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="A calibration, with one lens for all cameras or one for each. Repeat it to give "
            "each camera a file.",
        ),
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
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The lens model: a calibration's, such as kannala-brandt or pinhole, where its "
            "file names none or a wrong one. With no calibration: equidistant, equisolid, "
            "stereographic or orthographic.",
        ),
    ] = None,
    cfa: Annotated[
        str | None,
        typer.Option(
            metavar="PATTERN",
            help="The Bayer pattern of mosaics in PNG, PGM, TIFF or FITS files that state none: "
            "RGGB, GRBG, GBRG or BGGR.",
        ),
    ] = None,
) -> None:
    """Write a commented rig file from raws or a calibration file.

    Cameras are told apart by folder (front/, back/), by name (front.dng, GPBK0001.dng,
    cam1_0001.dng), or by the image circles in each frame. Shots or shoots may have a folder each,
    and one camera's turns on a panoramic head become cameras. What is not known is guessed, and
    `rigpipe align` then refines it.
    """
    from rigpipe.calibration.init.command import InitInputs, write_first_rig

    lenses = [lens] if isinstance(lens, Path) else lens or []
    for line in write_first_rig(InitInputs(paths, lenses, fov, model, cfa), out, views, overwrite):
        typer.echo(typer.format_filename(line))
