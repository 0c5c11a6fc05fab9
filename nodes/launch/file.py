"""Reads a launch file, which says which nodes run on which host."""

import dataclasses
import socket
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, PlainValidator, StrictInt, create_model

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_WORKERS
from rigpipe.core.names import Name, locate
from rigpipe.core.settings import Settings, check_version, one_or, read_toml, suggest, validate
from rigpipe.rig.panorama_size import parse_size, size_text

from ..wire.address import DEFAULT_COLLECTOR, Address
from ..wire.keys import COLLECTOR
from .host import HostPlan, default_workers
from .options import NetworkOptions, RunOptions

FORMAT = 1
_MAX_HOSTS = 4096


def _worker_count(value: object) -> object:
    if value != "auto" and not (type(value) is int and 0 <= value <= MAX_WORKERS):
        raise ValueError(f'give 0 to {MAX_WORKERS}, or "auto"')
    return value


class Host(Settings):
    name: Name
    collector: bool = False
    ingest: Annotated[tuple[str, ...], one_or(1)] = ()
    workers: Annotated[int | Literal["auto"], PlainValidator(_worker_count)] = 0
    record: str | None = None
    ingest_port: Annotated[StrictInt, Field(gt=0, lt=65_400)] | None = None
    metrics: str | None = None


class _LaunchTable(Settings):
    format: int = FORMAT
    rig: str
    out: str
    address: str = DEFAULT_COLLECTOR
    keys: str | None = None
    insecure: bool = False
    run: dict[str, Any] = Field(default_factory=dict)
    host: Annotated[list[dict[str, Any]], Field(min_length=1, max_length=_MAX_HOSTS)]


@dataclass(frozen=True)
class Launch:
    path: Path
    rig: Path
    out: Path
    address: Address
    keys: Path | None
    insecure: bool
    options: RunOptions
    hosts: tuple[Host, ...]

    @classmethod
    def load(cls, path: Path) -> "Launch":
        document = read_toml(path)
        check_version(document.get("format"), FORMAT, str(path))
        table, folder = validate(_LaunchTable, document, str(path)), path.parent
        hosts = tuple(
            _host(entry, f"{path}: host {entry.get('name', '')!r:.80}") for entry in table.host
        )
        try:
            address, options = Address.parse(table.address), _run_options(table.run, folder)
            _check_hosts(hosts, address)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if not (address.is_private or table.keys or table.insecure):
            raise InputError(
                f'{path}: {address} is open to other machines. Add keys = "FOLDER", filled by '
                "`rigpipe keygen`, or insecure = true on a network that you trust."
            )
        keys = None if table.keys is None else locate(table.keys, folder)
        rig, out = locate(table.rig, folder), locate(table.out, folder)
        return cls(path, rig, out, address, keys, table.insecure, options, hosts)

    def host(self, name: str | None) -> Host:
        """Finds a host by name. None means the only one, or the one named as this machine is."""
        name = name or (self.hosts[0].name if len(self.hosts) == 1 else socket.gethostname())
        by_name = {host.name: host for host in self.hosts}
        if name not in by_name:
            raise InputError(f'{self.path}: no host is named "{name}". {suggest(name, by_name)}')
        return by_name[name]

    def plan_of(self, host: Host) -> HostPlan:
        key = self.keys and self.keys / f"{COLLECTOR if host.collector else host.name}.key"
        return HostPlan(
            self.rig,
            self.address,
            self.options,
            NetworkOptions(key, self.insecure, host.metrics),
            out=self.out if host.collector else None,
            cameras=host.ingest,
            workers=default_workers() if host.workers == "auto" else host.workers,
            record=None if host.record is None else locate(host.record, self.path.parent),
            ingest_port=host.ingest_port,
        )

    def check_ingests(self, sensor_of: dict[str, str]) -> None:
        """Raises InputError unless each sensor has exactly one ingest."""
        cameras = [camera for host in self.hosts for camera in host.ingest]
        for camera in cameras:
            if camera not in sensor_of:
                hint = suggest(camera, sensor_of)
                raise InputError(f'{self.path}: {self.rig} has no camera "{camera}". {hint}')
        for sensor in dict.fromkeys(sensor_of.values()):
            count = [sensor_of[camera] for camera in cameras].count(sensor)
            if count != 1:
                raise InputError(
                    f'{self.path}: camera "{sensor}" has {count} ingests. Name it in one host\'s '
                    "ingest list; cameras that share a source need only one of their names there."
                )


def _host(entry: dict[str, Any], where: str) -> Host:
    host = validate(Host, entry, where)
    if not (host.collector or host.ingest or host.workers):
        raise InputError(f"{where}: it runs nothing. Give it collector, ingest or workers.")
    return host


def _check_hosts(hosts: tuple[Host, ...], address: Address) -> None:
    names = [host.name for host in hosts]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f'two hosts are named "{twice[0]}". Rename one.')
    if (collectors := sum(host.collector for host in hosts)) != 1:
        raise InputError(f"{collectors} hosts have collector = true. Give that to exactly one.")
    if not (address.path or address.port):
        raise InputError("address needs a port that the other nodes can know. Give a number.")
    for host in hosts:
        if host.metrics is not None:
            Address.parse(host.metrics)


def _run_options(table: dict[str, Any], folder: Path) -> RunOptions:
    fields: dict[str, Any] = {
        field.name: (get_args(field.type)[0], field.default)
        for field in dataclasses.fields(RunOptions)
    }
    texts: dict[str, Any] = {key: str(table[key]) for key in ("noise", "frames") if key in table}
    for key in ("source", "neighbors_as"):
        if isinstance(table.get(key), str):
            texts[key] = locate(table[key], folder)
    if "size" in table:
        try:
            texts["size"] = size_text(parse_size(table["size"]))
        except ValueError as error:
            raise InputError(f"run: size = {table['size']!r:.120}: {error}.") from None
    checked = validate(create_model("Run", __base__=Settings, **fields), {**table, **texts}, "run")
    if table.get("source") == "":
        raise InputError("run: source is empty. Name the folder of shots, or remove the key.")
    options = RunOptions(**dict(checked))
    options.settings(), options.collector_options()  # each raises for a value out of range
    return options
