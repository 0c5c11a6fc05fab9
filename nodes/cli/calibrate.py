"""`rigpipe calibrate`: writes a lens file from chessboard photographs."""

from pathlib import Path
from typing import Annotated

import typer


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
        typer.Option(metavar="FILE", help="The lens file to write, with NAME-coverage.png."),
    ] = Path("lens.toml"),
) -> None:
    """Fit a lens to photographs of a chessboard.

    Take 15 or more through one lens, with the whole of a flat board in each: close up, tilted,
    and all round the rim. No first guess and no square size is needed.
    """
    from rich.console import Console
    from rich.progress import Progress

    from rigpipe.calibration.chessboard.command import write_calibration

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Finding boards", total=None)
        lines = write_calibration(
            photos, board, out, lambda done, total: bar.update(task, completed=done, total=total)
        )
    typer.echo(typer.format_filename("\n".join(lines)))
