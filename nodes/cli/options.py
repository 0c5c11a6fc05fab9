"""Declares the options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

RigArgument = Annotated[
    Path,
    typer.Argument(
        metavar="RIG", help="A rig file, or the folder of a recording.", show_default=False
    ),
]
Out = Annotated[
    Path,
    typer.Option(
        metavar="DIR",
        help="Where the views go. A run into the same folder resumes.",
        show_default=False,
    ),
]
CollectorAddress = Annotated[
    str, typer.Option("--collector", metavar="ADDRESS", help="Where the collector listens.")
]
Record = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Also keep every live frame, as `DIR/<camera>.mcap`."),
]
HostName = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Which of the launch file's hosts this machine is.",
        show_default="its only host, or this machine's name",
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Log only problems.")]
_NETWORK = "Network"
KeyFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="This node's .key file, from `rigpipe keygen`.",
        rich_help_panel=_NETWORK,
    ),
]
Insecure = Annotated[
    bool,
    typer.Option(
        "--insecure",
        help="Allow addresses beyond this machine without keys.",
        rich_help_panel=_NETWORK,
    ),
]
Metrics = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT", help="Serve Prometheus metrics there.", rich_help_panel=_NETWORK
    ),
]


def expand_options(command: Callable[..., None]) -> Callable[..., None]:
    """Lets a command take a dataclass of options, whose fields typer sees as parameters."""
    signature = inspect.signature(command)
    group: Any
    name, group = next(
        (name, parameter.annotation)
        for name, parameter in signature.parameters.items()
        if dataclasses.is_dataclass(parameter.annotation)
    )
    keyword = inspect.Parameter.KEYWORD_ONLY
    own = [p.replace(kind=keyword) for p in signature.parameters.values() if p.name != name]
    fields = dataclasses.fields(group)
    shared = [
        inspect.Parameter(f.name, keyword, default=f.default, annotation=f.type) for f in fields
    ]

    @functools.wraps(command)
    def with_options(**values: Any) -> None:
        options = group(**{field.name: values.pop(field.name) for field in fields})
        command(**values, **{name: options})

    with_options.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    with_options.__annotations__ = {
        parameter.name: parameter.annotation for parameter in own + shared
    }
    return with_options
