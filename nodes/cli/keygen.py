"""`rigpipe keygen`: writes the keys that admit nodes on other machines."""

from pathlib import Path
from typing import Annotated

import typer

from rigpipe.core.errors import InputError


def keygen(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="A name for each node or host.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder of keys.")] = Path("keys"),
) -> None:
    """Make the keys that let nodes on other machines join, and nobody else.

    Each NAME gets NAME.key, the one file that its machine needs, and NAME.pub, which admits it
    while it lies beside collector.key. The collector's key is made too, unless DIR has one.
    """
    from rigpipe.core.names import check_name

    from ..wire.keys import COLLECTOR, write_key

    first = [] if (out / f"{COLLECTOR}.pub").exists() and names else [COLLECTOR]
    wanted = list(dict.fromkeys([*first, *(names or [])]))
    for name in wanted:
        try:
            check_name(name)
        except ValueError as error:
            raise InputError(f"{name!r}: {error}.") from None
        for path in (out / f"{name}.key", out / f"{name}.pub"):
            if path.exists():
                raise InputError(
                    f"{path} exists. Choose another name, or delete both of its files."
                )
    for name in wanted:
        print(f"Wrote {write_key(out, name)} and {name}.pub")
    print("Keep collector.key and every .pub with the collector. Move each other .key to its node.")
