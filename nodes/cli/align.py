"""`rigpipe align`: a better rig file from the overlaps of ordinary frames."""

import os
import shlex
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rigpipe.core.errors import InputError

from ..telemetry.status import EXIT_FAILED_FRAMES

if TYPE_CHECKING:
    from rigpipe.rig.model import Rig


class Lenses(StrEnum):
    AUTO = "auto"
    KEEP = "keep"
    CENTER = "center"
    CURVE = "curve"


def align(
    rig: Annotated[Path, typer.Argument(help="The rig file to start from.")],
    out: Annotated[
        Path | None,
        typer.Option(help="The rig file to write.", show_default="NAME-aligned.toml beside RIG"),
    ] = None,
    sets: Annotated[
        int,
        typer.Option(min=1, max=32, help="How many frame sets to use, from all over the sequence."),
    ] = 4,
    lenses: Annotated[
        Lenses,
        typer.Option(
            help="What may change in the lenses: nothing (keep), the centre (center), or the focal "
            "length and radial curve too (curve). auto is curve for ideal models, as `rigpipe "
            "init` guesses them, and center for calibrated ones."
        ),
    ] = Lenses.AUTO,
    recording: Annotated[
        Path | None,
        typer.Option(help="For a live rig: take the frames from this folder of `rigpipe record`."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the file at --out.")
    ] = False,
) -> None:
    """Refine poses, lenses and brightness from the overlaps of ordinary frames.

    Frames with distant detail along the seams work best. The first camera keeps its pose and gain.
    The exit status is 1 if some camera could not be aligned, and 2, with nothing written, if none
    could.
    """
    from rich.console import Console

    from rigpipe.calibration.align import report
    from rigpipe.calibration.align.align import align_rig
    from rigpipe.calibration.align.rewrite import aligned_text
    from rigpipe.calibration.rig_text import check_out, save_rig

    start = _load(rig, recording)
    out = out or rig.with_name(f"{rig.stem}-aligned.toml")
    check_out(out, overwrite)
    with Console(stderr=True).status("") as status:
        alignment = align_rig(start, sets, Lenses(lenses).value, status.update)
    overlaps, warnings = report.overlap_lines(alignment), report.warnings(alignment)
    typer.echo("\n".join(overlaps))
    if len(alignment.groups) == len(start.cameras):
        raise InputError(
            f"{rig}: the overlaps have too little to go on, so nothing was written. {report.ADVICE}"
        )
    whole = len(alignment.groups) == 1
    save_rig(out, aligned_text(alignment, overlaps + ([] if whole else warnings), out))
    typer.echo("\n".join([*report.camera_lines(alignment), *warnings]))
    name = typer.format_filename(out)
    if not whole:
        typer.echo(f"Wrote {name}, aligned only in part. {report.ADVICE}")
        raise typer.Exit(EXIT_FAILED_FRAMES)
    typer.echo(f"Wrote {name}. Next: rigpipe run {shlex.quote(name)} --out out --panorama")


def _load(path: Path, recording: Path | None) -> "Rig":
    from rigpipe.rig.model import Rig

    if os.path.isdir(path) or path.suffix.lower() == ".mcap":
        raise InputError(f"{path}: this is no rig file. Name one, and give frames as --recording.")
    rig = Rig.load(path)
    if recording is not None:
        recorded = Rig.load(recording)
        cameras = (replace(c, source=recorded.camera(c.name).source) for c in rig.cameras)
        return replace(rig, cameras=tuple(cameras))
    for camera in rig.cameras:
        if camera.source and camera.source.live:
            raise InputError(
                f'{path}: camera "{camera.name}" is live. Take a few frames with `rigpipe record`, '
                "and pass their folder as --recording."
            )
    return rig
