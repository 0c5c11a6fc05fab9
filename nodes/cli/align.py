"""`rigpipe align`: refines a rig file from the overlaps of ordinary frames."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ..telemetry.status import EXIT_FAILED_FRAMES
from .options import Overwrite


def align(
    rig: Annotated[Path, typer.Argument(help="The rig file to start from.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The rig to write.", show_default="NAME-aligned.toml beside RIG"
        ),
    ] = None,
    sets: Annotated[
        int,
        typer.Option(
            min=1, max=32, metavar="N", help="Frame sets to use, from all over the sequence."
        ),
    ] = 4,
    lenses: Annotated[
        Literal["auto", "keep", "center", "curve"],
        typer.Option(
            help="What may change in the lenses: nothing (keep), the centre (center), or the focal "
            "length and radial curve too (curve). auto is curve for ideal models, as `rigpipe "
            "init` guesses them, and center for calibrated ones."
        ),
    ] = "auto",
    recording: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For a live rig: use the frames of this recording."),
    ] = None,
    overwrite: Overwrite = False,
    level: Annotated[
        bool,
        typer.Option(
            "--level",
            help="Also turn the whole rig so that the horizon is level, by the pictures' upright "
            "lines or the raws' gravity tags. The heading is kept. One camera is enough.",
        ),
    ] = False,
) -> None:
    """Refine poses, lenses and brightness from the overlaps of ordinary frames.

    Frames with distant detail along the seams work best. The first camera keeps its gain and,
    without --level, its pose. The exit status is 1 if some camera could not be aligned, and 2,
    with nothing written, if nothing could be aligned or levelled.
    """
    from rich.console import Console

    from rigpipe.calibration.align.command import align_file

    with Console(stderr=True).status("") as status:

        def echo(text: str) -> None:
            status.stop()  # on a terminal, a running spinner sends stdout to stderr
            typer.echo(typer.format_filename(text))

        whole = align_file(rig, out, sets, lenses, recording, overwrite, status.update, echo, level)
    if not whole:
        raise typer.Exit(EXIT_FAILED_FRAMES)
