"""Puts the commands together, and runs the one that is asked for."""

import importlib
import sys
from typing import Annotated

import typer

import rigpipe

from ..launch.process import exit_with_supervisor
from ..telemetry.log import start_logging
from .errors import status_of

# By the panel that --help shows them in. Each is a function in its own module, or in _MODULES.
_COMMANDS = {
    "Make views": ("demo", "run", "record", "stitch"),
    "Describe a rig": ("init", "calibrate", "align", "prepare"),
    "Work across machines": ("launch", "ingest", "worker", "collector", "keygen", "doctor"),
}
_MODULES = dict.fromkeys(("collector", "ingest", "worker"), "nodes")


def build_app(only: str | None = None) -> typer.Typer:
    """Builds the command line. If `only` names a command, the others are not imported."""
    app = typer.Typer(
        add_completion=False,
        context_settings={"token_normalize_func": str.lower},  # choices in any letter case
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    app.callback()(_rigpipe)
    known = any(only in names for names in _COMMANDS.values())
    for panel, names in _COMMANDS.items():
        for name in names:
            if name == only or not known:
                module = importlib.import_module(f".{_MODULES.get(name, name)}", __package__)
                app.command(name, rich_help_panel=panel)(getattr(module, name))
    return app


def run_app() -> int:
    exit_with_supervisor()
    start_logging("rigpipe", quiet=True)
    command = sys.argv[1] if sys.argv[1:] else None
    return status_of(lambda: build_app(only=command)(prog_name="rigpipe") or 0)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rigpipe {rigpipe.__version__}")
        raise typer.Exit


def _rigpipe(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Turn the Bayer raws of a fisheye rig into rectified views, ready for a stitcher.

    New here? Try `rigpipe demo`, then `rigpipe init` on your own raws.

    The exit status is 0, or 1 where a frame failed, or 2 for unusable arguments or files.
    """
