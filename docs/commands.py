"""Prints the command reference from the commands' own help. `make docs` saves it as commands.md."""

import dataclasses
import inspect
import sys
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

import typer.main
from rigpipe.nodes.cli.app import build_app
from rigpipe.nodes.launch.options import RunOptions
from typer.core import TyperArgument

HEAD = """\
<!-- Written by `make docs`. To change it, change the help in nodes/cli/. -->
# Commands

`rigpipe COMMAND --help` says the same. [Conventions](conventions.md#exit-status) lists the exit
statuses.
"""


def choices_of(annotation: Any) -> list[str]:
    """Returns the values of any Literal inside a parameter's annotation."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in choices_of(inner)]


def usage_of(command: Any, parameter: Any) -> str:
    """Returns an argument or an option as it is typed."""
    annotation = inspect.signature(command.callback).parameters[parameter.name].annotation
    value = parameter.metavar or "|".join(choices_of(annotation)) or parameter.name.upper()
    if isinstance(parameter, TyperArgument):
        return value if parameter.required or value.startswith("[") else f"[{value}]"
    flags = ", ".join(parameter.opts + parameter.secondary_opts)
    return flags if parameter.is_flag else f"{flags} {value}"


def default_of(parameter: Any) -> str:
    if parameter.required:
        return "required"
    if isinstance(parameter.show_default, str):
        return parameter.show_default
    unset = parameter.default is None or parameter.default is False
    return "" if unset else f"`{parameter.default}`"


def section(name: str, command: Any) -> Iterator[str]:
    shown = [parameter for parameter in command.params if not parameter.hidden]
    shown.sort(key=lambda parameter: parameter.rich_help_panel == "Network")
    typed = [usage_of(command, p) for p in shown if isinstance(p, TyperArgument) or p.required]
    yield f"## {name}\n\n```sh\n{' '.join(['rigpipe', name, *typed])}\n```\n"
    yield inspect.cleandoc(command.help) + "\n"
    yield "| argument | default | meaning |\n| --- | --- | --- |"
    for parameter in shown:
        cells = f"`{usage_of(command, parameter)}`", default_of(parameter), parameter.help or ""
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
    yield ""


def page() -> Iterator[str]:
    commands = typer.main.get_command(build_app()).commands
    panels: dict[str, list[str]] = {}
    for name, command in commands.items():
        panels.setdefault(command.rich_help_panel, []).append(f"[{name}](#{name})")
    yield HEAD
    yield "".join(f"- {panel}: {', '.join(links)}\n" for panel, links in panels.items())
    for name, command in commands.items():
        yield from section(name, command)
    keys = ", ".join(f"`{field.name}`" for field in dataclasses.fields(RunOptions))
    yield "## In a launch file\n"
    yield f"Its [`[run]`](rig-file.md#the-launch-file) takes these flags of `run`: {keys}.\n"


if __name__ == "__main__":
    sys.stdout.buffer.write("\n".join(page()).encode())
