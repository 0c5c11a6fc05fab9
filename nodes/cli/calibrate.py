"""`rigpipe calibrate`: a lens file from chessboard photographs."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rigpipe.core.errors import InputError

if TYPE_CHECKING:
    from rigpipe.calibration.chessboard.calibrate import Calibration


def calibrate(
    photos: Annotated[
        list[Path],
        typer.Argument(help="Photographs or raws of a chessboard, or folders of them."),
    ],
    board: Annotated[
        str,
        typer.Option(
            metavar="COLUMNSxROWS",
            help="The board's inner corners, where four squares meet: 8x6 for 9 by 7 squares.",
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(help="The lens file to write. NAME-coverage.png is written beside it."),
    ] = Path("lens.toml"),
) -> None:
    """Fit a lens to photographs of a chessboard.

    Take 15 or more through one lens, with the whole of a flat board in each: close up, tilted,
    and all round the rim. No first guess and no square size is needed.
    """
    import cv2
    from rich.console import Console
    from rich.progress import Progress

    from rigpipe.calibration.chessboard.calibrate import calibrate_lens
    from rigpipe.calibration.chessboard.coverage import coverage_picture
    from rigpipe.calibration.chessboard.photos import find_photos
    from rigpipe.core.atomic import replacing
    from rigpipe.lens_files.lens_file import write_lens

    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)  # the report says it better
    corners = _parse_board(board)
    _check_out(out)
    coverage = out.with_name(f"{out.stem}-coverage.png")
    paths = [path for path in find_photos(photos) if path.resolve() != coverage.resolve()]
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Finding boards", total=len(paths))
        calibration = calibrate_lens(paths, corners, lambda: progress.advance(task))
    summary = _summary(calibration)
    try:
        write_lens(out, calibration.lens, summary)
        with replacing(coverage) as draft:
            draft.write_bytes(cv2.imencode(".png", coverage_picture(calibration))[1].tobytes())
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Change --out.") from None
    for path, error_px in zip(calibration.used, calibration.fit.errors().mean(axis=1), strict=True):
        typer.echo(f"used      {typer.format_filename(path)}: {error_px:.2f} px")
    for path, reason in calibration.rejected.items():
        typer.echo(f"rejected  {typer.format_filename(path)}: {reason}")
    typer.echo("\n".join(["", *summary, *_advice(calibration), f"Wrote {out} and {coverage}."]))


def _parse_board(board: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*([0-9]{1,2})\s*[xX×*,]\s*([0-9]{1,2})\s*", board)
    if not found or min(int(found[1]), int(found[2])) < 3:
        raise InputError(
            f"--board {board:.40}: give the inner corners as COLUMNSxROWS, each from 3 to 99, "
            "such as 8x6."
        )
    return int(found[1]), int(found[2])


def _check_out(out: Path) -> None:
    """An earlier lens file may be replaced, but nothing else."""
    from rigpipe.core.text import read_text
    from rigpipe.lens_files import lens_file

    if os.path.isdir(out):
        raise InputError(f"{out}: this is a folder. Give --out a file name, such as lens.toml.")
    if os.path.exists(out) and out.stat().st_size:
        try:
            lens_file.read(read_text(out), out)
        except InputError:
            raise InputError(f"{out}: it exists and is not a lens file. Change --out.") from None


def _summary(calibration: "Calibration") -> list[str]:
    lens, used = calibration.lens, len(calibration.used)
    circle = f"; the image circle spans {lens.fov:g}°" if lens.fov else ""
    return [
        f"Mean error {calibration.mean_error:.3f} px on {used} of "
        f"{used + len(calibration.rejected)} photographs.",
        f"Centre ({lens.center[0]:.2f}, {lens.center[1]:.2f}); focal {lens.focal[0]:.2f} px.",
        f"The boards reach {calibration.reach:.0f}° off the axis{circle}.",
    ]


def _advice(calibration: "Calibration") -> list[str]:
    advice = []
    if len(calibration.used) < 10:
        advice.append("With so few photographs a small error proves little. Take 15 or more.")
    if calibration.reach < calibration.edge - 10:
        advice.append("The rim is extrapolated, so seams may not meet. Add boards nearer to it.")
    return advice
