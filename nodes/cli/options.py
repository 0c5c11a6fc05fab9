"""Declares the options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

RigArgument = Annotated[
    Path, typer.Argument(metavar="RIG", help="A rig file, or the folder of a recording.")
]
Out = Annotated[
    Path,
    typer.Option(metavar="DIR", help="Where the views go. A run into the same folder resumes."),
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
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file at --out.")]


def expand_options(command: Callable[..., None]) -> Callable[..., None]:
    """Lets a command take dataclasses of options, whose fields typer sees as parameters."""
    signature, keyword = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
    groups: dict[str, Any] = {}
    parameters = []
    for name, parameter in signature.parameters.items():
        if is_dataclass(group := parameter.annotation):
            groups[name] = group
            parameters += [
                inspect.Parameter(f.name, keyword, default=f.default, annotation=f.type)
                for f in fields(group)
            ]
        else:
            parameters.append(parameter.replace(kind=keyword))

    @functools.wraps(command)
    def with_options(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    with_options.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options
