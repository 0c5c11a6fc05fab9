"""Reads the `source` of a rig file's camera, without looking at the files that it names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from rigpipe.core.errors import InputError
from rigpipe.core.names import locate
from rigpipe.core.settings import Model, Settings, check_keys, one_or, suggest, validate
from rigpipe.raw.formats.file_format import FileFormat
from rigpipe.raw.formats.packing import Layout
from rigpipe.sources.checks import Levels
from rigpipe.sources.live.aravis import GenicamTable
from rigpipe.sources.live.command import CommandSpec, CommandTable
from rigpipe.sources.live.custom import PythonSpec, PythonTable
from rigpipe.sources.live.genicam import GenicamSpec
from rigpipe.sources.live.simulated import SimulateSpec, SimulateTable
from rigpipe.sources.live.stream import StreamSpec, StreamTable
from rigpipe.sources.live.watch import WatchSpec, WatchTable
from rigpipe.sources.spec import Name, SourceSpec
from rigpipe.sources.stored.bag import BagSpec
from rigpipe.sources.stored.files import FilesSpec

_Names = Annotated[tuple[Name, ...], one_or(1), Field(min_length=1)]


class _FilesTable(Settings):
    files: _Names


class _BagTable(Levels):
    bag: _Names
    topic: Name | None = None


_TABLES: dict[str, type[Settings]] = {
    "files": _FilesTable,
    "bag": _BagTable,
    "stream": StreamTable,
    "command": CommandTable,
    "watch": WatchTable,
    "genicam": GenicamTable,
    "simulate": SimulateTable,
    "python": PythonTable,
}


def parse_source(value: object, folder: Path, where: str) -> SourceSpec:
    """Parses a `source` value. `folder` is the rig file's, and `where` starts messages."""
    if not where.endswith("source"):
        where = f"{where}: source"
    table = _as_table(value, where)
    folder = folder.absolute()
    match _kind_of(table, where):
        case "files":
            files, layout, file_format = _with_file_keys(_FilesTable, table, where)
            paths = tuple(locate(name, folder) for name in files.files)
            return FilesSpec(where=where, paths=paths, layout=layout, file_format=file_format)
        case "bag":
            bag = validate(_BagTable, table, where)
            paths = tuple(locate(name, folder) for name in bag.bag)
            levels = Levels(black=bag.black, white=bag.white)
            return BagSpec(where=where, paths=paths, topic=bag.topic, levels=levels)
        case "stream":
            stream, layout = _with_layout(StreamTable, table, where)
            path = None if stream.stream == "-" else locate(stream.stream, folder)
            return StreamSpec(
                where=where, layout=_required(layout, where), path=path, reopen=stream.reopen
            )
        case "command":
            command, layout = _with_layout(CommandTable, table, where)
            return CommandSpec(
                where=where, layout=_required(layout, where), table=command, folder=folder
            )
        case "watch":
            watch, layout, file_format = _with_file_keys(WatchTable, table, where)
            return WatchSpec.of(watch, layout, file_format, folder, where)
        case "genicam":
            return GenicamSpec(where=where, table=validate(GenicamTable, table, where))
        case "simulate":
            simulate = validate(SimulateTable, table, where)
            return SimulateSpec(where=where, table=simulate, camera=where)
        case _:
            return PythonSpec(where=where, table=validate(PythonTable, table, where), folder=folder)


def _as_table(value: object, where: str) -> Mapping[str, Any]:
    if isinstance(value, Mapping):
        return value
    if isinstance(value, str | Path):
        return {"files": str(value)}
    if isinstance(value, list | tuple):
        return {"files": value}
    raise InputError(
        f"{where} = {value!r:.80} should be a file, folder or glob in quotes, a list of files, "
        'or a table such as { watch = "incoming" }.'
    )


def _kind_of(table: Mapping[str, Any], where: str) -> str:
    kinds = [key for key in _TABLES if key in table]
    if len(kinds) > 1:
        raise InputError(f'{where}: has both "{kinds[0]}" and "{kinds[1]}". Keep one of them.')
    if kinds:
        return kinds[0]
    models: list[type[Settings]] = [*_TABLES.values(), Layout]
    known = [key for model in models for key in model.model_fields]
    if unknown := [key for key in table if key not in known]:
        raise InputError(f'{where}: unknown key "{unknown[0]}". {suggest(unknown[0], _TABLES)}')
    raise InputError(
        f"{where}: does not say where frames come from. Add one of {', '.join(_TABLES)}."
    )


def _with_layout(
    model: type[Model], table: Mapping[str, Any], where: str
) -> tuple[Model, Layout | None]:
    """Splits a table into its own keys and those that describe headerless data."""
    check_keys(table, [*model.model_fields, *Layout.model_fields], where)
    own = {key: value for key, value in table.items() if key in model.model_fields}
    rest = {key: value for key, value in table.items() if key not in own}
    settings = validate(model, own, where)
    return settings, validate(Layout, rest, where) if rest else None


def _with_file_keys(
    model: type[Model], table: Mapping[str, Any], where: str
) -> tuple[Model, Layout | None, FileFormat]:
    """Splits the table of a source of files. They are headerless if it has a key for only such."""
    described = {key: value for key, value in table.items() if key in FileFormat.model_fields}
    own = {key: value for key, value in table.items() if key not in described}
    if any(key in Layout.model_fields for key in own):
        return *_with_layout(model, table, where), FileFormat()
    return _with_layout(model, own, where)[0], None, validate(FileFormat, described, where)


def _required(layout: Layout | None, where: str) -> Layout:
    if layout is not None:
        return layout
    raise InputError(
        f"{where}: a stream of bytes does not describe its frames. Add size, cfa and packing, "
        'as in size = [1920, 1080], cfa = "RGGB", packing = "u16".'
    )
