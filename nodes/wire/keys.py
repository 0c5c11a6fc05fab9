"""Reads and writes CurveZMQ key files, and decides which addresses need a key."""

import logging
import os
import stat
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import zmq
from pydantic import Field

from rigpipe.core.errors import InputError
from rigpipe.core.settings import Settings, check_version, read_toml, validate

from .address import Address

log = logging.getLogger(__name__)

FORMAT = 1
COLLECTOR = "collector"
_Z85 = Annotated[str, Field(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}$")]


class _KeyFile(Settings):
    format: int
    public: _Z85
    secret: str | None = None  # checked by use, so that no message can ever quote it
    collector: _Z85 | None = None


@dataclass(frozen=True)
class Key:
    """Holds a node's key pair, and the public key of the collector that it was made for."""

    path: Path
    public: str
    secret: str = field(repr=False)
    collector: str


@dataclass(frozen=True)
class Security:
    """Holds a node's --key and --insecure, and refuses open addresses that have neither."""

    key: Key | None = None
    insecure: bool = False

    @classmethod
    def of(cls, key: Path | None, insecure: bool) -> "Security":
        return cls(None if key is None else read_key(key), insecure)

    def check(self, address: Address) -> None:
        if not (address.is_private or self.key or self.insecure):
            raise InputError(
                f"{address} is open to other machines. Make keys with `rigpipe keygen` and give "
                "this node its own with --key, or pass --insecure on a network that you trust."
            )

    def check_unencrypted(self, address: Address, what: str) -> None:
        if not (address.is_private or self.insecure):
            raise InputError(
                f"{what} at {address.host} would be open to other machines, and keys do not cover "
                "it. Use 127.0.0.1 and an SSH tunnel, or pass --insecure."
            )


def write_key(folder: Path, name: str) -> Path:
    """Writes NAME.key, for that node alone, and NAME.pub, which admits it."""
    path = folder / f"{name}.key"
    public, secret = (key.decode() for key in zmq.curve_keypair())
    collector = public if name == COLLECTOR else _read(folder / f"{COLLECTOR}.pub").public
    common = f"format = {FORMAT}\npublic = '{public}'\n"
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(f"# A rigpipe node's secret key. Keep it on that node alone.\n{common}")
        file.write(f"secret = '{secret}'\ncollector = '{collector}'\n")
    (folder / f"{name}.pub").write_text(
        f"# Beside a collector's key, this admits a node.\n{common}"
    )
    return path


def read_key(path: Path) -> Key:
    table = _read(path)
    if table.secret is None or table.collector is None:
        raise InputError(f"{path}: this is a public key. Give the node's own .key file.")
    if stat.S_IMODE(path.stat().st_mode) & 0o077:
        raise InputError(f"{path}: other users can read this secret key. Run chmod 600 on it.")
    try:
        valid = zmq.curve_public(table.secret.encode()).decode() == table.public
    except (ValueError, zmq.ZMQError):
        valid = False
    if not valid:
        raise InputError(f"{path}: this key is damaged. Make a new one with `rigpipe keygen`.")
    return Key(path, table.public, table.secret, table.collector)


def admitted_keys(folder: Path) -> frozenset[str]:
    """Reads the public keys that are in a folder now, so nodes can be admitted during a run."""
    keys = set()
    for path in sorted(folder.glob("*.pub")):
        try:
            keys.add(_read(path).public)
        except InputError as error:
            log.warning("%s", error)
    return frozenset(keys)


def _read(path: Path) -> _KeyFile:
    if not path.is_file():
        raise InputError(f"{path}: there is no such key file. Make it with `rigpipe keygen`.")
    try:
        table = validate(_KeyFile, read_toml(path), str(path))
    except InputError:
        # The usual message would quote the line, and with it perhaps a secret.
        raise InputError(f"{path}: not a rigpipe key. Make one with `rigpipe keygen`.") from None
    check_version(table.format, FORMAT, str(path))
    return table
