"""`rigpipe stitch`: runs Hugin's tools over every set in an output folder."""

from pathlib import Path
from typing import Annotated

import typer

from ..telemetry.status import EXIT_FAILED_FRAMES


def stitch(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder that `rigpipe run --out` wrote.")
    ],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Stitch again the sets that are already stitched.")
    ] = False,
) -> None:
    """Stitch every set of stills in DIR with nona and enblend, into DIR/stitched.

    Each set is placed by DIR/stitch.pto, with any changes you have saved to it in Hugin. A set
    that lacks views is stitched from those it has. Needs Hugin's tools and enblend on PATH.
    """
    from rigpipe.output.export.stitcher import Stitcher, StitchError

    stitcher = Stitcher(folder)
    for warning in stitcher.warnings:
        typer.echo(warning, err=True)
    done = kept = failed = 0
    for frame in stitcher.frames:
        path = stitcher.path_of(frame)
        if not overwrite and stitcher.is_stitched(frame):
            kept += 1
            continue
        try:
            notes = stitcher.stitch(frame)
        except StitchError as error:
            failed += 1
            typer.echo(f"set {frame} failed: {error}", err=True)
        else:
            done += 1
            typer.echo(f"{path}" + "".join(f" ({note})" for note in notes))
    typer.echo(f"{done} stitched, {kept} already there, {failed} failed.")
    if failed:
        raise typer.Exit(EXIT_FAILED_FRAMES)
